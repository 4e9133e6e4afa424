/**
 * Packs a folder's items into block sets, each of which indexers know as a context. They can remove only a whole context,
 * so a set that loses an item is dissolved, and its other items are packed again. That bounds the cost of a change.
 */
import type { BlockSets, PendingSet } from '../chain/block-sets.js'
import type { Addition, Source, StagedSet } from '../chain/context-store.js'
import { commit } from '../chain/database.js'
import { contextIdOf, entriesIn, EntriesWriter } from '../chain/entries-writer.js'
import { encodeLocation } from '../content/locations.js'
import { nameOf } from '../content/source.js'
import type { OpenChain } from '../open-chain.js'
import { blocksOf, cidOfItem, encodeItems, type Item, type LocatedBlock, type Manifest, targetOf } from './manifest.js'
import type { ItemSink } from './reader.js'

/** Fewer would make a change cheaper, and the first publishing longer, by its advertisements. */
export const PART_BLOCKS = 512

interface Packed {
  item: Item
  blocks: LocatedBlock[]
}

export class Packer implements ItemSink {
  readonly #chunks: PendingSet
  readonly #parts: StagedSet[] = []
  readonly #dropped = new Set<Item>()
  readonly #dissolved = new Set<string>()
  readonly #restamped = new Set<string>()
  #waiting: Packed[] = []
  #waitingBlocks = 0
  /** It goes last, into the set whose context stands for the folder. */
  #root: Packed | undefined
  #isChanged = false
  #bytes: number

  /** `former` is the source that `manifest` was loaded from, if any. */
  constructor(
    private readonly stores: OpenChain,
    private readonly begin: (sets: BlockSets) => PendingSet,
    private readonly manifest: Manifest,
    private readonly former: Source | undefined
  ) {
    this.#chunks = begin(stores.chain.chunks)
    this.#bytes = former?.bytes ?? 0
  }

  add(item: Item, blocks: LocatedBlock[]): Promise<void> {
    this.#isChanged = true
    this.#bytes += item.bytes ?? 0
    return this.#pack({ item, blocks })
  }

  drop(item: Item): void {
    this.#isChanged = true
    this.#bytes -= item.bytes ?? 0
    this.#dropped.add(item)
    this.#dissolved.add(item.set!)
  }

  restamp(item: Item): void {
    this.#restamped.add(item.set!)
  }

  blocksOf(item: Item): LocatedBlock[] {
    return blocksOf(this.stores.content, item)
  }

  /** What is to be put in the place of `former`; undefined if its blocks are the same. */
  async finish(source: Pick<Source, 'path' | 'hidden'> & Partial<Source>): Promise<Addition | undefined> {
    const { former, manifest } = this
    const { db, content } = this.stores
    if (former && this.#isChanged) this.#dissolved.add(former.set)
    const restamped = [...this.#restamped].filter((set) => !this.#dissolved.has(set))
    if (restamped.length > 0)
      await commit(db, (batch) => restamped.forEach((set) => content.setManifest(batch, set, encodeItems(manifest.sets.get(set)!))))
    if (!this.#isChanged) return undefined

    for (const set of this.#dissolved) {
      for (const item of manifest.sets.get(set)!) if (!this.#dropped.has(item)) await this.#pack({ item, blocks: this.blocksOf(item) })
      manifest.sets.delete(set)
    }
    const { lists, locations } = await this.#write([...this.#waiting, this.#root!])
    const parts = [
      ...(former?.parts?.filter(({ set }) => !this.#dissolved.has(set)) ?? []),
      ...this.#parts.map((part) => ({ set: part.locations.id, entries: entriesIn(part.lists) }))
    ]
    const roots = [cidOfItem(targetOf(manifest.top)).toString()]
    const whole = { ...source, roots, bytes: this.#bytes, stamp: '', inodes: '', set: locations.id, parts }
    return { contextId: contextIdOf(lists), lists, chunks: this.#chunks, content: { source: whole, locations, newParts: this.#parts } }
  }

  async #pack(packed: Packed): Promise<void> {
    const { item, blocks } = packed
    if (item.path === '' && item.shard === '') this.#root = packed
    // A large file has a set to itself, which no neighbour's change dissolves.
    else if (blocks.length >= PART_BLOCKS) this.#parts.push(await this.#write([packed]))
    else {
      this.#waiting.push(packed)
      this.#waitingBlocks += blocks.length
      if (this.#waitingBlocks < PART_BLOCKS) return
      this.#parts.push(await this.#write(this.#waiting))
      this.#waiting = []
      this.#waitingBlocks = 0
    }
  }

  async #write(list: Packed[]): Promise<StagedSet> {
    const locations = this.begin(this.stores.content)
    const writer = new EntriesWriter(this.#chunks)
    const seen = new Set<string>()
    for (const { cid, location } of list.flatMap(({ blocks }) => blocks)) {
      const { bytes } = cid.multihash
      const isNew = seen.size < seen.add(nameOf(bytes)).size
      // A file may hold the very bytes of a node, which `blocksOf` must still find as one.
      if (isNew || 'bytes' in location) await locations.add(bytes, encodeLocation(location))
      if (isNew) await writer.add(bytes)
    }
    const items = list.map(({ item }) => Object.assign(item, { set: locations.id }))
    this.manifest.sets.set(locations.id, items)
    await locations.seal(encodeItems(items))
    return { lists: await writer.finish(), locations }
  }
}
