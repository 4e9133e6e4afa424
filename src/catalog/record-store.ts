import { type Change, type Records, StoreError, type Table } from '../store/store.js'
import { type Clock, systemClock, type Timer } from '../util/clock.js'
import type { Key } from './records.js'

/** A value of `undefined` deletes the record. */
export interface Edit {
  key: Key<unknown>
  value: unknown
}

/** How long edits gather before a write that nobody waits for. */
const LINGER_MS = 50
/** An owner with more unwritten edits than this is made to wait. */
const MAX_UNWRITTEN = 1000
const NUMBERS_RESERVED = 4096

interface OwnerQueue {
  edits: Map<string, Edit>
  /** Settles when `edits` are written. */
  next: PromiseWithResolvers<void>
  writing?: Promise<void>
  timer?: Timer
  hurried: boolean
}

function parse<T>(text: string, table: Table, item: string): T {
  try {
    return JSON.parse(text) as T
  } catch (cause) {
    throw new StoreError('ERR_STORE_CORRUPT', `the record ${item} of ${table} is corrupt`, { cause })
  }
}

/**
 * Typed records over a store, written behind. A commit is visible at once, and reaches the store soon after, whole and
 * in order with its owner's other commits. So a crash takes an owner back to an earlier state, never to a mixed one.
 * Values are shared, and never changed in place.
 */
export class RecordStore {
  readonly clock: Clock
  private readonly records: Records
  private readonly unwritten = new Map<string, Edit>()
  private readonly queues = new Map<string, OwnerQueue>()
  private readonly listeners: ((edit: Edit) => void)[] = []
  private nextNumber = 0
  private numbersEnd = 0
  private reserving?: Promise<void>

  constructor(records: Records, clock: Clock = systemClock) {
    this.clock = clock
    this.records = records
  }

  onEdit(listener: (edit: Edit) => void): void {
    this.listeners.push(listener)
  }

  /** See `Records.get` for `patient`. */
  async get<T>(key: Key<T>, patient = false): Promise<T | undefined> {
    const edit = this.unwritten.get(key.text)
    if (edit) return edit.value as T | undefined
    const text = await this.records.get(key.table, key.group, key.item, patient)
    return text === undefined ? undefined : parse<T>(text, key.table, key.group + key.item)
  }

  /** Rows of the key's group from its item on. It sees only what is written, so flush first where that matters. */
  async scan<T>({ table, group, item }: Omit<Key<T>, 'text'>, limit: number): Promise<[item: string, value: T][]> {
    return (await this.records.scan(table, group, item, limit)).map(([name, text]) => [name, parse<T>(text, table, group + name)])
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
    if (!queue) this.queues.set(owner, (queue = { edits: new Map(), next: quietResolvers(), hurried: false }))
    for (const edit of edits) {
      const { text } = edit.key
      queue.edits.set(text, edit)
      this.unwritten.set(text, edit)
      for (const listener of this.listeners) listener(edit)
    }
    this.schedule(owner, queue)
  }

  /** Resolves when all that the owner has committed so far would survive a power cut. */
  async flushed(owner: string): Promise<void> {
    const queue = this.queues.get(owner)
    if (!queue) return
    if (queue.edits.size === 0) return queue.writing
    const { promise } = queue.next
    queue.hurried = true
    this.schedule(owner, queue)
    return promise
  }

  /** `flushed`, for every owner. */
  async durable(): Promise<void> {
    await Promise.all([...this.queues.keys()].map((owner) => this.flushed(owner)))
  }

  /** Absent when the owner may go on committing. */
  congestion(owner: string): Promise<void> | undefined {
    return (this.queues.get(owner)?.edits.size ?? 0) > MAX_UNWRITTEN ? this.flushed(owner) : undefined
  }

  /** A number that nothing else in the store has had or will have. */
  async newNumber(): Promise<number> {
    while (this.nextNumber === this.numbersEnd) {
      await (this.reserving ??= this.records
        .reserve(NUMBERS_RESERVED)
        .then((first) => {
          this.nextNumber = first
          this.numbersEnd = first + NUMBERS_RESERVED
        })
        .finally(() => (this.reserving = undefined)))
    }
    return this.nextNumber++
  }

  private schedule(owner: string, queue: OwnerQueue): void {
    if (queue.writing) return
    if (queue.hurried) this.write(owner, queue)
    else queue.timer ??= this.clock.after(LINGER_MS, () => this.write(owner, queue))
  }

  private write(owner: string, queue: OwnerQueue): void {
    const { edits, next } = queue
    queue.timer?.cancel()
    Object.assign(queue, { edits: new Map(), next: quietResolvers(), writing: next.promise, timer: undefined, hurried: false })
    const changes: Change[] = []
    for (const { key, value } of edits.values()) {
      changes.push({ table: key.table, group: key.group, item: key.item, value: value === undefined ? undefined : JSON.stringify(value) })
    }
    this.records.write(changes, owner || undefined).then(
      () => {
        this.forget(edits)
        queue.writing = undefined
        if (queue.edits.size > 0) this.schedule(owner, queue)
        else this.queues.delete(owner)
        next.resolve()
      },
      (error: unknown) => {
        // Later edits build on these, so they go too.
        this.forget(edits)
        this.forget(queue.edits)
        this.queues.delete(owner)
        next.reject(error)
        queue.next.reject(error)
      }
    )
  }

  private forget(edits: Map<string, Edit>): void {
    for (const [text, edit] of edits) if (this.unwritten.get(text) === edit) this.unwritten.delete(text)
  }
}

/** For an outcome that perhaps nobody waits for. */
function quietResolvers(): PromiseWithResolvers<void> {
  const resolvers = Promise.withResolvers<void>()
  resolvers.promise.catch(() => {})
  return resolvers
}
