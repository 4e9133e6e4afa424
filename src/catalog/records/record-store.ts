import { codeOf } from '../../errors.js'
import { type Change, listNumber, type Records, type StoreError } from '../../store/store.js'
import { type Clock, systemClock, type Timer } from '../../util/clock.js'
import { FirstSyncs } from './first-syncs.js'
import type { Edit, RecordForm } from './forms/form.js'
import { JsonForm } from './forms/json-form.js'
import { PackedForm } from './forms/packed-form.js'
import { NextWrite } from './next-write.js'
import { NumberPool } from './number-pool.js'
import { UNSHARED } from '../sharing.js'
import { type Key, keys, type StoredNumber } from './records.js'

export type { Edit }

/**
 * How long edits gather before a write that nobody waits for. Every write of an owner repeats its chain and its claims,
 * and stores advertisements that are half done, so the wait grows with the number of owners that are busy.
 */
const LINGER_MS = { least: 50, most: 1000, forEachOwner: 5 }
/** A remote store makes a transaction of each owner's write, so fewer writes save more. */
const REMOTE_LINGER_MS = { least: 50, most: 6000, forEachOwner: 40 }
/** How long callers of `flushedTogether` gather. A sync to the disk takes as much processor time as several signature checks. */
const GATHER_MS = 10
/** A remote write with pending advertisements lingers up to this many times, so that most are stored only once, as indexed. */
const PENDING_LINGERS = 2
/** Busy owners share this many unwritten pending advertisements: about what a remote store takes in a few seconds. */
const MAX_PENDING = 1600
/** An owner with more unwritten edits than this is made to wait. */
const MAX_UNWRITTEN = 1000

interface OwnerQueue {
  next: NextWrite
  /** The write that is under way. */
  writing?: Promise<void>
  /** Numbers from this one on were given out after the owner's last write began, so the store has no row under them. */
  firstUnstored: number
}

/**
 * Typed records over a store, written behind. A commit is visible at once, and reaches the store soon after, whole and
 * in order with its owner's other commits. So a crash takes an owner back to an earlier state, never to a mixed one.
 * Values are shared, and never changed in place.
 */
export class RecordStore {
  /** Whether a number's record may have a copy of its context. Only the packed form has room for one. */
  readonly copiesContexts: boolean
  /** See `Records.isRemote`. */
  readonly isRemote: boolean
  readonly firstSyncs = new FirstSyncs()
  private readonly form: RecordForm
  private readonly numbers: NumberPool
  private readonly historyNumbers: NumberPool
  /** Committed edits that the store does not have yet, by their key's text. */
  private readonly unwritten = new Map<string, Edit>()
  private readonly queues = new Map<string, OwnerQueue>()
  private readonly listeners = new Set<(edit: Edit) => void>()
  /** One timer serves all owners, so that a local store takes their writes in one batch, with one sync. */
  private lingering?: Timer
  /** How many callers `flushedTogether` has, and the owners whose writes wait for `GATHER_MS` to pass. */
  private flushing = 0
  private readonly gathered = new Set<string>()
  private lingerMs = LINGER_MS.least
  /** `numbers.next` when the latest write began. */
  private firstUnstored = 0

  constructor(
    private readonly records: Records,
    readonly clock: Clock = systemClock,
    readonly sharing = UNSHARED
  ) {
    this.numbers = new NumberPool(records)
    this.historyNumbers = new NumberPool(records)
    this.copiesContexts = records.form === 'packed'
    this.isRemote = records.isRemote === true
    this.form = records.form === 'packed' ? new PackedForm(records) : new JsonForm(records)
  }

  /** Whether new advertisements get numbers that are too high for postings. Their entries then wait, and all else goes on. */
  get isOutOfNumbers(): boolean {
    return this.records.isOutOfNumbers === true
  }

  get isAllWritten(): boolean {
    return this.unwritten.size === 0
  }

  /** Returns the function that ends the listening. */
  onEdit(listener: (edit: Edit) => void): () => void {
    this.listeners.add(listener)
    return () => void this.listeners.delete(listener)
  }

  /** See `Records.get` for `patient`. */
  get<T>(key: Key<T>, patient = false): Promise<T | undefined> {
    const edit = this.unwritten.get(key.text)
    return (edit ? Promise.resolve(edit.value) : this.form.get(key, patient)) as Promise<T | undefined>
  }

  /** The record, if it is committed and the store does not have it yet. */
  unwrittenValue<T>(key: Key<T>): T | undefined {
    return this.unwritten.get(key.text)?.value as T | undefined
  }

  /** Cheaper than `get`, but a record that has a copy of its context may lack that context's name. */
  getNumber(number: number): Promise<StoredNumber | undefined> {
    const key = keys.number(number)
    const edit = this.unwritten.size > 0 ? this.unwritten.get(key.text) : undefined
    return edit ? Promise.resolve(edit.value as StoredNumber | undefined) : this.form.getNumber(key)
  }

  /** Rows of the key's group from its item on. It sees only what is written, so flush first where that matters. */
  scan<T>(key: Omit<Key<T>, 'text'>, limit: number): Promise<[item: string, value: T][]> {
    return this.form.scan(key, limit) as Promise<[string, T][]>
  }

  /**
   * Every written record as a JSON store would hold it, in an order that is the same from call to call.
   * With `onUnreadable` it goes on past a corrupt row.
   */
  async *dump(onUnreadable?: (error: StoreError, row: Change) => unknown): AsyncIterable<Edit> {
    for await (const row of this.records.dump()) {
      const record = await this.form.recordOf(row).catch(async (error: unknown) => {
        if (!onUnreadable || codeOf(error) !== 'ERR_STORE_CORRUPT') throw error
        await onUnreadable(error as StoreError, row)
      })
      if (record) yield record
    }
  }

  /** Every row of the key's group, whatever its item. */
  async *rows<T>(key: Key<T>, page = 256): AsyncIterable<[item: string, value: T]> {
    for (let item = '', last = ''; ; item = last) {
      const rows = await this.scan({ ...key, item }, page)
      for (const row of rows) if (item === '' || row[0] !== item) yield row
      if (rows.length < page) return
      last = rows[rows.length - 1][0]
    }
  }

  /** `owner` is a publisher, or `''` for what any node may write. */
  commit(owner: string, edits: Iterable<Edit>): void {
    let queue = this.queues.get(owner)
    if (!queue) {
      queue = { next: new NextWrite(), writing: undefined, firstUnstored: this.firstUnstored }
      this.queues.set(owner, queue)
    }
    for (const edit of edits) {
      this.firstSyncs.note(owner, edit.key)
      queue.next.add(edit)
      this.unwritten.set(edit.key.text, edit)
      for (const listener of this.listeners) listener(edit)
    }
    if (queue.next.pendingRows === 0) queue.next.wake()
    this.schedule(owner, queue)
  }

  /** Resolves when all that the owner has committed so far would survive a power cut. */
  async flushed(owner: string): Promise<void> {
    const queue = this.queues.get(owner)
    if (!queue) return
    const { next } = queue
    if (next.edits.size === 0) return queue.writing
    next.isAwaited = true
    this.schedule(owner, queue)
    return next.written.promise
  }

  /** Like `flushed`, but calls that overlap wait a moment, and share one sync. A lone call does not wait. */
  async flushedTogether(owner: string): Promise<void> {
    const next = this.queues.get(owner)?.next
    if (!next?.edits.size || this.isRemote) return this.flushed(owner)
    try {
      if (this.flushing++ === 0) return await this.flushed(owner)
      if (this.gathered.size === 0) this.clock.after(GATHER_MS, () => this.flushGathered())
      this.gathered.add(owner)
      await next.written.promise
    } finally {
      this.flushing--
    }
  }

  /** Like `flushed`, but only until the record's latest edit is written, with all that the owner committed before it. */
  async stored(owner: string, key: Key<unknown>): Promise<void> {
    if (!this.unwritten.has(key.text)) return
    const queue = this.queues.get(owner)
    return queue?.next.edits.has(key.text) ? this.flushed(owner) : queue?.writing
  }

  /** `flushed`, for every owner. */
  async durable(): Promise<void> {
    await Promise.all([...this.queues.keys()].map((owner) => this.flushed(owner)))
  }

  /** What an owner with too many unwritten edits must wait for. Absent when it may go on committing. */
  congestion(owner: string): Promise<void> | undefined {
    return (this.queues.get(owner)?.next.edits.size ?? 0) > MAX_UNWRITTEN ? this.flushed(owner) : undefined
  }

  /**
   * With a remote store, what a walk must wait for once its owner has its share of pending advertisements: that they are
   * indexed or written. If it ran ahead, most would be stored as pending, read back, and stored again.
   */
  pendingCongestion(owner: string): Promise<void> | undefined {
    const next = this.isRemote ? this.queues.get(owner)?.next : undefined
    return next && next.pendingRows * this.queues.size >= MAX_PENDING ? next.nonePending() : undefined
  }

  /** A number that nothing else in the store has had or will have. */
  newNumber(): Promise<number> {
    return this.numbers.take()
  }

  /** As `newNumber`, but from other blocks, so that the numbers of postings lie close together, and their slots too. */
  newHistoryNumber(): Promise<number> {
    return this.historyNumbers.take()
  }

  private schedule(owner: string, queue: OwnerQueue): void {
    if (queue.writing) return
    if (this.isDue(queue.next)) this.write(owner, queue)
    else this.lingering ??= this.clock.after(this.lingerMs, () => this.writeLingering())
  }

  private isDue({ isAwaited, overdue, pendingRows }: NextWrite): boolean {
    return isAwaited || overdue >= (this.isRemote && pendingRows > 0 ? PENDING_LINGERS : 1)
  }

  private flushGathered(): void {
    // Each caller hears of a failure from its own write.
    for (const owner of this.gathered) this.flushed(owner).catch(() => {})
    this.gathered.clear()
  }

  private writeLingering(): void {
    const idle = [...this.queues].filter(([, queue]) => !queue.writing)
    this.lingering = undefined
    const { least, most, forEachOwner } = this.isRemote ? REMOTE_LINGER_MS : LINGER_MS
    this.lingerMs = Math.min(most, Math.max(least, this.queues.size * forEachOwner))
    for (const [owner, queue] of idle) {
      queue.next.overdue++
      this.schedule(owner, queue)
    }
  }

  /** Whether the edit deletes a row of `pending` that was never stored. Most of those come and go between two writes. */
  private deletesNothing({ key, value }: Edit, queue: OwnerQueue): boolean {
    return value === undefined && key.table === 'pending' && this.numbers.hasGivenSince(queue.firstUnstored, listNumber(key.item))
  }

  private write(owner: string, queue: OwnerQueue): void {
    const { edits, written } = queue.next
    const changes = this.form.changes([...edits.values()].filter((edit) => !this.deletesNothing(edit, queue)))
    queue.next.wake()
    queue.next = new NextWrite()
    queue.writing = written.promise
    queue.firstUnstored = this.firstUnstored = this.numbers.next
    this.records.write(changes, owner || undefined).then(
      () => {
        this.forget(edits)
        queue.writing = undefined
        if (queue.next.edits.size > 0) this.schedule(owner, queue)
        else this.dropQueue(owner)
        written.resolve()
      },
      (error: unknown) => {
        // Later edits build on these, so they go too.
        this.forget(edits)
        this.forget(queue.next.edits)
        this.dropQueue(owner)
        written.reject(error)
        queue.next.written.reject(error)
        queue.next.wake()
      }
    )
  }

  private dropQueue(owner: string): void {
    this.queues.delete(owner)
    if (this.queues.size > 0) return
    // A timer with nothing to write would keep the process alive after the store has closed.
    this.lingering?.cancel()
    this.lingering = undefined
  }

  private forget(edits: Map<string, Edit>): void {
    for (const [text, edit] of edits) if (this.unwritten.get(text) === edit) this.unwritten.delete(text)
  }
}
