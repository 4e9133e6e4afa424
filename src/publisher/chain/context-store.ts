/**
 * What the chain says now, kept beside it so that publishing the same again adds no advertisement.
 *
 *   context/<hex>          a ContextRecord
 *   part/<birth>/<cid>     the context that began with that advertisement has these entries
 *   source/<path>          the context, in hex, that is served from this path
 */
import { IpnidError } from '../../errors.js'
import type { BlockSets, PendingSet } from './block-sets.js'
import type { Chain, Update } from './chain.js'
import { keyOf, putJson, readJson, recordsUnder, type Database } from './database.js'
import type { EntryList } from './entries-writer.js'
import type { Change } from '../types.js'

/** The key of the extended providers last set for a context, or with an empty ID for the chain. */
export const extendedKey = (contextId: Buffer): string => `extended/${contextId.toString('hex')}`

export interface Source {
  path: string
  roots: string[]
  bytes: number
  hidden: boolean
  /** From `scanFiles`, when it was published. */
  stamp: string
  /** From `scanFiles`, when its blocks were last known to be whole. Absent if it was published before keys were left out. */
  inodes?: string
  parent?: string
  /** The ID of the block set that has its blocks' locations. */
  set: string
}

export interface ContextRecord {
  /** The context's first advertisement. An ID that is used again after a removal gets a new one. */
  birth: string
  /** The latest that changed it. */
  advertisement: string
  /** In hex. */
  metadata: string
  entries: number
  sources: Source[]
}

export interface Addition {
  contextId: Buffer
  metadata: Buffer
  lists: EntryList[]
  chunks: PendingSet
  content?: { source: Source; locations: PendingSet }
}

interface Holder {
  contextId: Buffer
  record: ContextRecord
}

/** Takes a source from a record. Its blocks vanish with the update, and their room is freed after it. */
type Withdraw = (record: ContextRecord, path: string) => void

const CONTEXTS = 'context/'

const contextKey = (contextId: Buffer): string => CONTEXTS + contextId.toString('hex')

export class ContextStore {
  constructor(
    private readonly db: Database,
    private readonly chain: Chain,
    private readonly content: BlockSets
  ) {}

  async *contexts(): AsyncGenerator<[contextId: Buffer, record: ContextRecord]> {
    for await (const [hex, record] of recordsUnder<ContextRecord>(this.db, CONTEXTS)) yield [Buffer.from(hex, 'hex'), record]
  }

  /** Rejects with `ERR_NOT_FOUND`. */
  existing(contextId: Buffer): ContextRecord {
    const record = readJson<ContextRecord>(this.db, contextKey(contextId))
    if (!record) throw new IpnidError('ERR_NOT_FOUND', `no context is published with the ID ${contextId.toString('base64')} (base64)`)
    return record
  }

  async *sources(): AsyncGenerator<Source> {
    for await (const [, record] of this.contexts()) yield* record.sources
  }

  /** The context that is served from `path`, with the block set `set` if that is given. */
  holderOf(path: string, set?: string): Holder | undefined {
    const hex = readJson<string>(this.db, `source/${path}`)
    if (hex === undefined) return undefined
    const contextId = Buffer.from(hex, 'hex')
    const record = this.existing(contextId)
    return set === undefined || record.sources.some((source) => source.set === set) ? { contextId, record } : undefined
  }

  /** A path is the source of one context, so what it held before is removed unless another path holds it too. */
  put(addition: Addition): Promise<Change> {
    return this.#update((update, withdraw) => this.#put(update, withdraw, addition))
  }

  /** As `put`, under the path's metadata. Does nothing if the path has been removed or published again since `source` was read. */
  replaceContent({ path, set }: Source, addition: Omit<Addition, 'metadata'>): Promise<void> {
    return this.#update(async (update, withdraw) => {
      const holder = this.holderOf(path, set)
      if (holder) await this.#put(update, withdraw, { ...addition, metadata: Buffer.from(holder.record.metadata, 'hex') })
    })
  }

  setMetadata(contextId: Buffer, metadata: Buffer): Promise<Change> {
    return this.#update(async (update) => {
      const record = this.existing(contextId)
      const changed = await this.#setMetadata(update, contextId, record, metadata)
      putJson(update.batch, contextKey(contextId), record)
      return { advertisement: record.advertisement, changed }
    })
  }

  remove(contextId: Buffer): Promise<Change> {
    return this.#update(async (update, withdraw) => {
      const record = this.existing(contextId)
      for (const { path } of record.sources) withdraw(record, path)
      return { advertisement: await this.#remove(update, contextId), changed: true }
    })
  }

  /** The other paths that hold what `path` does. */
  copiesOf(path: string): Source[] {
    return this.holderOf(path)?.record.sources.filter((source) => source.path !== path) ?? []
  }

  /** The context goes with its last path. Undefined unless `path` is published, with the block set `set` if that is given. */
  removeSource(path: string, set?: string): Promise<Change | undefined> {
    return this.#update(async (update, withdraw) => {
      const holder = this.holderOf(path, set)
      return holder && this.#removeSource(update, withdraw, holder, path)
    })
  }

  /** Does nothing if the path has been removed or published again since `source` was read. */
  replaceSource(source: Source): Promise<void> {
    return this.#update(async ({ batch }) => {
      const holder = this.holderOf(source.path)
      if (!holder) return
      const sources = holder.record.sources.map((each) => (each.set === source.set ? source : each))
      putJson(batch, contextKey(holder.contextId), { ...holder.record, sources })
    })
  }

  async #put(update: Update, withdraw: Withdraw, { contextId, metadata, lists, chunks, content }: Addition): Promise<Change> {
    const { batch } = update
    const before = readJson<ContextRecord>(this.db, contextKey(contextId))
    const record = { birth: '', advertisement: '', metadata: '', entries: 0, sources: [], ...before }
    const fresh = lists.filter(({ cid }) => !before || !readJson(this.db, `part/${before.birth}/${cid.toString()}`))
    if (fresh.length > 0) chunks.publish(batch)
    for (const { cid, count } of fresh) {
      record.advertisement = await update.append({ contextId, metadata, entries: cid })
      record.birth ||= record.advertisement
      record.metadata = metadata.toString('hex')
      record.entries += count
      putJson(batch, `part/${record.birth}/${cid.toString()}`, true)
    }
    await this.#setMetadata(update, contextId, record, metadata)

    if (content) {
      const { source, locations } = content
      const holder = this.holderOf(source.path)
      if (holder?.contextId.equals(contextId)) withdraw(record, source.path)
      else if (holder) await this.#removeSource(update, withdraw, holder, source.path)
      locations.publish(batch, source.path)
      record.sources = [...record.sources, source]
      putJson(batch, `source/${source.path}`, contextId.toString('hex'))
    }
    putJson(batch, contextKey(contextId), record)
    return { advertisement: record.advertisement, changed: record.advertisement !== before?.advertisement }
  }

  async #removeSource(update: Update, withdraw: Withdraw, { contextId, record }: Holder, path: string): Promise<Change> {
    withdraw(record, path)
    if (record.sources.length === 0) return { advertisement: await this.#remove(update, contextId), changed: true }
    putJson(update.batch, contextKey(contextId), record)
    return { advertisement: record.advertisement, changed: false }
  }

  async #setMetadata(update: Update, contextId: Buffer, record: ContextRecord, metadata: Buffer): Promise<boolean> {
    if (record.metadata === metadata.toString('hex')) return false
    record.metadata = metadata.toString('hex')
    record.advertisement = await update.append({ contextId, metadata })
    return true
  }

  #remove(update: Update, contextId: Buffer): Promise<string> {
    update.batch.del(keyOf(contextKey(contextId)))
    // The ID may be used again, and its extended providers must then be said again. The empty ID's are the whole chain's.
    if (contextId.length > 0) update.batch.del(keyOf(extendedKey(contextId)))
    return update.append({ contextId, isRm: true })
  }

  async #update<T>(change: (update: Update, withdraw: Withdraw) => Promise<T>): Promise<T> {
    const withdrawn: string[] = []
    const result = await this.chain.update((update) =>
      change(update, (record, path) => {
        const { set } = record.sources.find((source) => source.path === path)!
        record.sources = record.sources.filter((source) => source.set !== set)
        this.content.withdraw(update.batch.del(keyOf(`source/${path}`)), set)
        withdrawn.push(set)
      })
    )
    for (const set of withdrawn) await this.content.purge(set)
    return result
  }
}
