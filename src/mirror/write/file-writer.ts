/**
 * Writes the file of one advertisement of one publisher. A file that is there already stays, unless it lacks entries that are wanted.
 * Its roots are the advertisement and its entries; its blocks the advertisement, then each chunk or HAMT node as served. If the
 * entries are removed, refused, against the policy or not served, it holds the advertisement alone, so that the chain stays whole.
 */
import { isLive } from '../../catalog/garbage/liveness.js'
import { contextOf } from '../../catalog/contexts/numbers.js'
import { type AdRecord, keys } from '../../catalog/records/records.js'
import type { Block } from '../../protocol/ipld/block.js'
import { parseLink } from '../../protocol/ipld/link.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import { startOf } from '../car/read.js'
import { writeCar } from '../car/write.js'
import { carName } from '../names.js'
import { PublisherBlocks } from './publisher-blocks.js'
import type { TeedEntries } from './tee.js'
import { Unavailable } from './unavailable.js'
import type { Writer } from './writer.js'

/** Its methods reject with `Unavailable` when a block cannot be had, and with any other error when the mirror fails. */
export class FileWriter {
  readonly blocks: PublisherBlocks
  /** Advertisements that `write` is working on. */
  private readonly writing = new Set<string>()

  constructor(
    private readonly publisher: string,
    private readonly writer: Writer
  ) {
    this.blocks = new PublisherBlocks(publisher, writer)
  }

  /** Writes a file with the entries that ingest is fetching. Resolves to whether it did. */
  async writeTeed({ advertisement: cid, first, blocks }: TeedEntries): Promise<boolean> {
    if (this.writing.has(cid) || !this.blocks.mayGetBesideIngest(cid)) return false
    if ((await this.recordOf(cid))?.statement?.entries !== first || (await this.storedRoots(cid))?.includes(first)) return false
    await this.put(cid, await this.blocks.advertisement(cid), { root: first, blocks })
    this.writer.written++
    return true
  }

  /** Writes a file with entries from a mirror or the publisher. */
  async write(cid: string): Promise<void> {
    this.writer.signal.throwIfAborted()
    this.writing.add(cid)
    try {
      const record = await this.recordOf(cid)
      if (!record) return
      const root = await this.wantedEntries(record)
      const stored = await this.storedRoots(cid)
      if (stored && (!root || stored.includes(root))) return
      const advertisement = await this.blocks.advertisement(cid)
      try {
        await this.put(cid, advertisement, root ? { root, blocks: this.blocks.entries(cid, root) } : undefined)
      } catch (error) {
        // The chain stays whole, though the entries may never come.
        if (error instanceof Unavailable && error.code === 'ERR_NOT_SERVED' && !stored) await this.put(cid, advertisement)
        throw error
      }
      this.writer.written++
    } finally {
      this.writing.delete(cid)
    }
  }

  recordOf(cid: string): Promise<AdRecord | undefined> {
    return this.writer.deps.catalog.recordStore.get(keys.ad(cid, this.publisher))
  }

  private get isCompressed(): boolean {
    return this.writer.deps.config().mirror.compress === 'gzip'
  }

  /** Nothing if the file is absent. The file itself tells whether it has its entries, as a crash may have lost the progress. */
  private async storedRoots(cid: string): Promise<string[] | undefined> {
    const { signal } = this.writer
    const { config, store } = this.writer.deps
    const name = carName(cid, this.isCompressed)
    if (!(await store.stat(name, signal))) return undefined
    const reading = store.get(name, signal).then((file) => file && startOf(file, config().limits.blockSize))
    return (await unlessAborted(reading, signal))?.roots
  }

  private put(cid: string, advertisement: Block, entries?: { root: string; blocks: AsyncIterable<Block> }): Promise<void> {
    const { isCompressed } = this
    const roots = entries ? [advertisement.cid, parseLink(entries.root)] : [advertisement.cid]
    async function* blocks(): AsyncIterable<Block> {
      yield advertisement
      yield* entries?.blocks ?? []
    }
    return this.writer.deps.store.put(carName(cid, isCompressed), writeCar(roots, blocks(), isCompressed), this.writer.signal)
  }

  /** Entries that are removed, refused or against the policy are not fetched for the mirror either. */
  private async wantedEntries(record: AdRecord): Promise<string | undefined> {
    const { catalog, policy } = this.writer.deps
    const claim = catalog.resident.claims.get(record.claim ?? 0)
    if (!record.statement?.entries || !claim || policy.refusalReason(claim) || record.state === 'skipped' || record.state === 'removed')
      return undefined
    const context = await catalog.recordStore.get(keys.context(contextOf(record), claim.id))
    return isLive(record.position, context, catalog.resident.floorOf(claim)) ? record.statement.entries : undefined
  }
}
