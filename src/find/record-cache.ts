import { LRUCache } from 'lru-cache'
import type { RecordStore } from '../catalog/records/record-store.js'
import { type ContextCopy, keys, type StoredNumber } from '../catalog/records/records.js'
import { readNumber } from '../catalog/records/slots.js'
import type { SlotFile } from '../store/level/slots/slot-file.js'
import type { Lines } from './provider-records.js'

/** How many of the latest numbers are remembered as asked for. A power of two. */
const RECENT_NUMBERS = 1024

const EVICTED = -1

/** Tells whether a cached record may still answer. This node's own edits evict a record anyway. */
export interface Freshness {
  /** `readAt` is when its read began, by `performance.now`. `claim` is the record's, where that is known. */
  isCurrent(readAt: number, claim: number | undefined): boolean
}

/** For a node that has its store to itself. */
const ALWAYS_CURRENT: Freshness = { isCurrent: () => true }

/** A posting's number, and its context. */
export interface Resolved {
  number: StoredNumber
  context: ContextCopy
  /** Its lines in the last answer, for reuse. */
  lines: Lines | undefined
}

/** The cache holds reads and not their results, so that a read which an edit overtakes is not kept. */
interface Read<T = unknown> {
  record: Promise<T | undefined>
  /** When it began, by `performance.now`. `EVICTED` once it has left the cache. */
  began: number
  /** Of a number: the last result, and the read that its context came from. */
  last?: { resolved: Resolved; context: Read }
}

/** The records that lookups read. An edit on this node takes effect at once. */
export class RecordCache {
  /** Numbers by their value, contexts by their key's text. */
  private readonly reads: LRUCache<number | string, Read>
  private readonly recent = new Float64Array(RECENT_NUMBERS)

  constructor(
    private readonly recordStore: RecordStore,
    size: number,
    private readonly freshness = ALWAYS_CURRENT,
    private readonly slots?: SlotFile
  ) {
    // With `max` it would fill its arrays at the start.
    this.reads = new LRUCache({ maxSize: size, sizeCalculation: () => 1, dispose: (read) => void (read.began = EVICTED) })
    recordStore.onEdit(({ key }) => {
      if (this.reads.size === 0) return
      if (key.table === 'numbers') this.reads.delete(Number(key.group))
      else if (key.table === 'contexts') this.reads.delete(key.text)
    })
  }

  /** What `resolve` would give, if that is known without a read. */
  known(id: number): Resolved | undefined {
    const read = this.reads.get(id)
    if (!read?.last) return undefined
    const { resolved, context } = read.last
    return this.holds(Math.min(read.began, context.began), resolved.number.claim) ? resolved : undefined
  }

  async resolve(id: number): Promise<Resolved | undefined> {
    // A provisional record counts as missing, and so is not kept.
    const first = this.read(id, () =>
      this.getNumber(id).then((record) => (record && this.recordStore.sharing.isProvisional(record) ? undefined : record))
    )
    const number = await first.record
    if (!number) return undefined
    const second = number.copy ? first : this.readContext(number)
    const context = number.copy ?? (await (second as Read<ContextCopy>).record)
    return context && (first.last = { resolved: { number, context, lines: undefined }, context: second }).resolved
  }

  /**
   * Like `resolve`, but a packed store's number enters the cache only when it is asked for twice in a short while.
   * Keeping a record costs the garbage collector more than a second read would, and scattered lookups push out the popular ones.
   */
  async resolveLone(id: number): Promise<Resolved | undefined> {
    const slot = id & (RECENT_NUMBERS - 1)
    if (this.recent[slot] === id || !this.recordStore.copiesContexts) return this.resolve(id)
    this.recent[slot] = id
    return this.resolveOnce(id)
  }

  /** Like `resolve`, but leaves the number out of the cache. */
  async resolveOnce(id: number): Promise<Resolved | undefined> {
    const number = await this.getNumber(id)
    if (!number || this.recordStore.sharing.isProvisional(number)) return undefined
    const context = number.copy ?? (await this.readContext(number).record)
    return context && { number, context, lines: undefined }
  }

  private getNumber(id: number): Promise<StoredNumber | undefined> {
    return this.slots ? readNumber(this.slots, this.recordStore, id) : this.recordStore.getNumber(id)
  }

  private readContext({ context, claim }: StoredNumber): Read<ContextCopy> {
    const key = keys.context(context as string, claim)
    return this.read(key.text, () => this.recordStore.get(key), claim)
  }

  private holds(began: number, claim: number | undefined): boolean {
    return began !== EVICTED && this.freshness.isCurrent(began, claim)
  }

  private read<T>(name: number | string, get: () => Promise<T | undefined>, claim?: number): Read<T> {
    const cached = this.reads.get(name)
    if (cached && this.holds(cached.began, claim)) return cached as Read<T>
    const read: Read<T> = { record: get(), began: performance.now(), last: undefined }
    const forget = (): unknown => this.reads.peek(name) === read && this.reads.delete(name)
    this.reads.set(name, read)
    read.record.then((record) => record ?? forget(), forget)
    return read
  }
}
