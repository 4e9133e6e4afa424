/**
 * What the chain says now, kept beside it so that publishing the same again adds no advertisement.
 *
 *   context/<hex>          a ContextRecord
 *   part/<birth>/<cid>     the context that began with that advertisement has these entries
 *   source/<path>          the context, in hex, that is served from this path
 *   rules/<path>           the patterns and profile that the path last had, also after it was withdrawn
 *   retired/<hex>          the path whose former context this is, and whose removal is yet to be advertised
 *   earlier/<cid>          the other advertisements of the change that ended with this one
 *   provider/<id>          another provider's addresses, as last advertised
 */
import { isDeepStrictEqual } from 'node:util'
import { IpnidError } from '../../errors.js'
import { badArgument } from '../arguments.js'
import { DEFAULT_PROFILE } from '../content/profiles.js'
import type { Rules } from '../content/rules.js'
import type { BlockSets, PendingSet } from './block-sets.js'
import type { Chain, Fields, Update } from './chain.js'
import { keyOf, putJson, readJson, recordsUnder, type Batch, type Database } from './database.js'
import type { EntryList } from './entries-writer.js'
import type { Change } from '../types.js'

/** The key of the extended providers last set for a context, or with an empty ID for the chain. */
export const extendedKey = (contextId: Buffer): string => `extended/${contextId.toString('hex')}`

/** Some of a large folder's blocks. Indexers know it as a context, as they can remove nothing smaller. */
export interface Part {
  /** The ID of its block set. */
  set: string
  entries: number
  /** In hex, as last advertised. */
  metadata?: string
}

export const partId = ({ set }: Pick<Part, 'set'>): Buffer => Buffer.from(`part-${set}`)

export interface Source extends Partial<Rules> {
  path: string
  roots: string[]
  bytes: number
  hidden: boolean
  /** From `scanFiles`, when it was published. Empty for a folder with `parts`, whose manifests have a stamp for each file. */
  stamp: string
  /** Likewise, when its blocks were last known to be whole. Absent if it was published before keys were left out. */
  inodes?: string
  parent?: string
  /** The ID of the block set that has its blocks' locations. */
  set: string
  /** A folder's blocks beyond those of `set`, which has its root. Absent for a folder of format 1. */
  parts?: Part[]
}

export interface ContextRecord {
  /** The context's first advertisement. An ID that is used again after a removal gets a new one. */
  birth: string
  /** The latest that changed it. */
  advertisement: string
  /** In hex. */
  metadata: string
  /** Without those of its sources' parts. */
  entries: number
  sources: Source[]
  /** Absent for the publisher itself. */
  provider?: string
}

export const partsOf = ({ sources }: ContextRecord): Part[] => sources.flatMap(({ parts = [] }) => parts)

/** Blocks that have been read, and are not yet published. */
export interface StagedSet {
  lists: EntryList[]
  locations: PendingSet
}

export interface Addition {
  contextId: Buffer
  /** Absent: that of the context which the path has now. */
  metadata?: Buffer
  lists: EntryList[]
  chunks: PendingSet
  /** `newParts` are those among the source's parts that it did not have before. */
  content?: { source: Source; locations: PendingSet; newParts?: StagedSet[] }
  provider?: { id: string; addresses: string[] }
}

interface Holder {
  contextId: Buffer
  record: ContextRecord
}

interface Edit extends Update {
  /** The block sets that vanish with the update. Their room is freed after it. */
  withdrawn: string[]
  /** The advertisements so far. */
  made: string[]
}

const CONTEXTS = 'context/'
const RETIRED = 'retired/'

const contextKey = (contextId: Buffer): string => CONTEXTS + contextId.toString('hex')

function keepRules(batch: Batch, { path, ignore, profile = DEFAULT_PROFILE }: Source): void {
  if (ignore?.length || profile !== DEFAULT_PROFILE) putJson(batch, `rules/${path}`, { ignore, profile })
  else batch.del(keyOf(`rules/${path}`))
}

export class ContextStore {
  constructor(
    private readonly db: Database,
    private readonly chain: Chain,
    private readonly content: BlockSets
  ) {}

  async *contexts(): AsyncGenerator<[contextId: Buffer, record: ContextRecord]> {
    for await (const [hex, record] of recordsUnder<ContextRecord>(this.db, CONTEXTS)) yield [Buffer.from(hex, 'hex'), record]
  }

  has(contextId: Buffer): boolean {
    return readJson(this.db, contextKey(contextId)) !== undefined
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

  /** The context that is served from `path`. */
  holderOf(path: string): Holder | undefined {
    const hex = readJson<string>(this.db, `source/${path}`)
    if (hex === undefined) return undefined
    const contextId = Buffer.from(hex, 'hex')
    return { contextId, record: this.existing(contextId) }
  }

  sourceOf(path: string): Source | undefined {
    return this.holderOf(path)?.record.sources.find((source) => source.path === path)
  }

  formerRules(path: string): Partial<Rules> | undefined {
    return readJson(this.db, `rules/${path}`)
  }

  /** The other paths that hold what `path` does. */
  copiesOf(path: string): Source[] {
    return this.holderOf(path)?.record.sources.filter((source) => source.path !== path) ?? []
  }

  /** All that an indexer must have for the change that ended with `advertisement`. */
  advertisementsUpTo(advertisement: string): string[] {
    return [...(readJson<string[]>(this.db, `earlier/${advertisement}`) ?? []), advertisement]
  }

  /**
   * A path is the source of one context, so what it held before is removed unless another path holds it too.
   * A folder's former contexts are only retired: see `removeRetired`.
   */
  put({ contextId, metadata: given, lists, chunks, content, provider }: Addition): Promise<Change> {
    return this.#update(async (edit) => {
      const { batch, made } = edit
      const before = readJson<ContextRecord>(this.db, contextKey(contextId))
      const holder = content && this.holderOf(content.source.path)
      const metadata = given ?? Buffer.from(holder!.record.metadata, 'hex')
      const record = { birth: '', advertisement: '', metadata: '', entries: 0, sources: [], provider: provider?.id, ...before }
      if (record.provider !== provider?.id) {
        const owner = record.provider ?? 'this publisher'
        throw badArgument(
          `the context ${contextId.toString('base64')} (base64) is provided by ${owner}: use another ID, or remove it first`
        )
      }
      const advertise = (fields: Fields): Promise<string> => this.#advertise(edit, { contextId, metadata, ...fields }, provider)

      for (const part of content?.newParts ?? []) {
        for (const { cid } of part.lists) await advertise({ contextId: partId({ set: part.locations.id }), entries: cid })
        part.locations.publish(batch, content!.source.path)
      }
      for (const part of content?.source.parts ?? []) part.metadata ??= metadata.toString('hex')
      for (const { cid, count } of lists) {
        if (before && readJson(this.db, `part/${before.birth}/${cid.toString()}`)) continue
        const advertisement = await advertise({ entries: cid })
        record.birth ||= advertisement
        record.metadata = metadata.toString('hex')
        record.entries += count
        putJson(batch, `part/${record.birth}/${cid.toString()}`, true)
      }
      if (made.length > 0) chunks.publish(batch)
      // Empty metadata makes `#setMetadata` advertise, which gives the new addresses.
      else if (provider && !isDeepStrictEqual(provider, this.#providerOf(record))) record.metadata = ''
      batch.del(keyOf(RETIRED + contextId.toString('hex')))

      const isOwn = holder?.contextId.equals(contextId)
      if (content) {
        if (isOwn) await this.#withdraw(edit, record, content.source.path, content.source)
        record.sources = [...record.sources, content.source]
      }
      await this.#setMetadata(edit, contextId, record, metadata, provider)
      const change = this.#store(edit, contextId, record)
      if (content) {
        const { source, locations } = content
        if (holder && !isOwn) await this.#removeSource(edit, holder, source.path, source)
        locations.publish(batch, source.path)
        keepRules(batch, source)
        putJson(batch, `source/${source.path}`, contextId.toString('hex'))
      }
      return change
    })
  }

  setMetadata(contextId: Buffer, metadata: Buffer): Promise<Change> {
    return this.#update(async (edit) => {
      const record = this.existing(contextId)
      await this.#setMetadata(edit, contextId, record, metadata, this.#providerOf(record))
      return this.#store(edit, contextId, record)
    })
  }

  remove(contextId: Buffer): Promise<Change> {
    return this.#update(async (edit) => {
      const record = this.existing(contextId)
      for (const { path } of record.sources) await this.#withdraw(edit, record, path)
      edit.batch.del(keyOf(contextKey(contextId)))
      await this.#remove(edit, contextId, this.#providerOf(record))
      return this.#conclude(edit, record)
    })
  }

  /** The context goes with its last path. Undefined unless `path` is published. */
  removeSource(path: string): Promise<Change | undefined> {
    return this.#update(async (edit) => {
      const holder = this.holderOf(path)
      if (!holder) return undefined
      await this.#removeSource(edit, holder, path)
      return { ...this.#conclude(edit, holder.record), changed: holder.record.sources.length === 0 }
    })
  }

  /** Stores what is known of a published path whose blocks are the same. */
  replaceSource(source: Source): Promise<void> {
    return this.#update(async ({ batch }) => {
      const { contextId, record } = this.holderOf(source.path)!
      keepRules(batch, source)
      putJson(batch, contextKey(contextId), { ...record, sources: record.sources.map((each) => (each.set === source.set ? source : each)) })
    })
  }

  /** The IDs of the retired contexts of `paths`, by default of all. */
  async retired(paths?: string[]): Promise<Buffer[]> {
    const ids: Buffer[] = []
    for await (const [hex, path] of recordsUnder<string>(this.db, RETIRED))
      if (paths?.includes(path) ?? true) ids.push(Buffer.from(hex, 'hex'))
    return ids
  }

  /** An indexer may apply a removal before it has the entries that replace it, and would miss files that have not changed. */
  removeRetired(paths?: string[]): Promise<void> {
    return this.#update(async (edit) => {
      for (const contextId of await this.retired(paths)) {
        edit.batch.del(keyOf(RETIRED + contextId.toString('hex')))
        await this.#remove(edit, contextId)
      }
    })
  }

  #providerOf({ provider: id }: ContextRecord): Addition['provider'] {
    return id === undefined ? undefined : { id, addresses: readJson<string[]>(this.db, `provider/${id}`)! }
  }

  async #advertise(edit: Edit, fields: Fields, provider?: Addition['provider']): Promise<string> {
    if (provider) putJson(edit.batch, `provider/${provider.id}`, provider.addresses)
    edit.made.push(await (provider ? edit.appendFor(provider.id, { ...fields, addresses: provider.addresses }) : edit.append(fields)))
    return edit.made.at(-1)!
  }

  #conclude({ batch, made }: Edit, record: ContextRecord): Change {
    if (made.length > 1) putJson(batch, `earlier/${made.at(-1)}`, made.slice(0, -1))
    return { advertisement: made.at(-1) ?? record.advertisement, changed: made.length > 0 }
  }

  #store(edit: Edit, contextId: Buffer, record: ContextRecord): Change {
    const change = this.#conclude(edit, record)
    putJson(edit.batch, contextKey(contextId), { ...record, advertisement: change.advertisement })
    return change
  }

  async #setMetadata(
    edit: Edit,
    contextId: Buffer,
    record: ContextRecord,
    metadata: Buffer,
    provider: Addition['provider']
  ): Promise<void> {
    const hex = metadata.toString('hex')
    for (const part of partsOf(record)) {
      if (part.metadata !== hex) await this.#advertise(edit, { contextId: partId(part), metadata })
      part.metadata = hex
    }
    if (record.metadata !== hex) await this.#advertise(edit, { contextId, metadata }, provider)
    record.metadata = hex
  }

  /** Takes a source from a record, with the parts that its `successor` lacks. */
  async #withdraw(edit: Edit, record: ContextRecord, path: string, successor?: Source): Promise<void> {
    const source = record.sources.find((each) => each.path === path)!
    record.sources = record.sources.filter((each) => each !== source)
    edit.batch.del(keyOf(`source/${path}`))
    const kept = new Set(successor?.parts?.map(({ set }) => set))
    const dropped = source.parts?.filter(({ set }) => !kept.has(set)) ?? []
    for (const part of dropped) await this.#retire(edit, partId(part), successor)
    for (const { set } of [source, ...dropped]) {
      this.content.withdraw(edit.batch, set)
      edit.withdrawn.push(set)
    }
  }

  async #removeSource(edit: Edit, { contextId, record }: Holder, path: string, successor?: Source): Promise<void> {
    await this.#withdraw(edit, record, path, successor)
    if (record.sources.length > 0) return putJson(edit.batch, contextKey(contextId), record)
    edit.batch.del(keyOf(contextKey(contextId)))
    await this.#retire(edit, contextId, successor)
  }

  /** Removes a context at once, unless a folder takes its place. */
  async #retire(edit: Edit, contextId: Buffer, successor: Source | undefined): Promise<void> {
    if (successor?.parts) putJson(edit.batch, RETIRED + contextId.toString('hex'), successor.path)
    else await this.#remove(edit, contextId)
  }

  async #remove(edit: Edit, contextId: Buffer, provider?: Addition['provider']): Promise<void> {
    // The ID may be used again, and its extended providers must then be said again. The empty ID's are the whole chain's.
    if (contextId.length > 0) edit.batch.del(keyOf(extendedKey(contextId)))
    await this.#advertise(edit, { contextId, isRm: true }, provider)
  }

  async #update<T>(change: (edit: Edit) => Promise<T>): Promise<T> {
    const withdrawn: string[] = []
    const result = await this.chain.update((update) => change({ ...update, withdrawn, made: [] }))
    for (const set of withdrawn) await this.content.purge(set)
    return result
  }
}
