import { LRUCache } from 'lru-cache'
import type { RecordStore } from '../catalog/record-store.js'
import { type ContextRecord, type Key, keys, type NumberRecord } from '../catalog/records.js'

/** A posting's two records. */
export interface Resolved {
  number: NumberRecord
  context: ContextRecord
}

/** The cache holds reads and not their results, so that a read which an edit overtakes is not kept. */
interface Read<T = unknown> {
  record: Promise<T | undefined>
  /** Until when it holds. 0 once it has left the cache. */
  expires: number
  /** Of a number: the last result, and the read of its context that went into that. */
  last?: { resolved: Resolved; context: Read }
}

/** The records that lookups read. An edit on this node takes effect at once; one on another node, within `maxAge`. */
export class RecordCache {
  private readonly recordStore: RecordStore
  private readonly maxAge: number
  /** Numbers by their value, contexts by their key's text. */
  private readonly reads: LRUCache<number | string, Read>

  constructor(recordStore: RecordStore, size: number, maxAge: number) {
    this.recordStore = recordStore
    this.maxAge = maxAge
    this.reads = new LRUCache({ max: size, dispose: (read) => void (read.expires = 0) })
    recordStore.onEdit(({ key }) => {
      if (key.table === 'numbers') this.reads.delete(Number(key.group))
      else if (key.table === 'contexts') this.reads.delete(key.text)
    })
  }

  /** What `resolve` would give, if that is known without a read. */
  known(id: number): Resolved | undefined {
    const read = this.reads.get(id)
    return read?.last && this.holds(Math.min(read.expires, read.last.context.expires)) ? read.last.resolved : undefined
  }

  async resolve(id: number): Promise<Resolved | undefined> {
    const first = this.read(id, keys.number(id))
    const number = await first.record
    if (!number) return undefined
    const key = keys.context(number.context, number.claim)
    const second = this.read(key.text, key)
    const context = await second.record
    return context && (first.last = { resolved: { number, context }, context: second }).resolved
  }

  private holds(expires: number): boolean {
    return expires === Infinity || performance.now() < expires
  }

  private read<T>(name: number | string, key: Key<T>): Read<T> {
    const cached = this.reads.get(name)
    if (cached && this.holds(cached.expires)) return cached as Read<T>
    const read: Read<T> = { record: this.recordStore.get(key), expires: performance.now() + this.maxAge, last: undefined }
    const forget = (): unknown => this.reads.peek(name) === read && this.reads.delete(name)
    this.reads.set(name, read)
    read.record.then((record) => record ?? forget(), forget)
    return read
  }
}
