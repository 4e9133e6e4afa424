import { LRUCache } from 'lru-cache'
import type { Ledger } from '../catalog/ledger.js'
import { type ContextRecord, type Key, keys, type NumberRecord } from '../catalog/records.js'

/** A posting's two records. */
export interface Resolved {
  number: NumberRecord
  context: ContextRecord
}

/** The records that lookups read. An edit on this node takes effect at once; one on another node, within `maxAge`. */
export class RecordCache {
  private readonly ledger: Ledger
  /** It holds the reads, so that one which an edit overtakes is not kept. */
  private readonly reads: LRUCache<string, Promise<unknown>>

  constructor(ledger: Ledger, size: number, maxAge: number | undefined) {
    this.ledger = ledger
    this.reads = new LRUCache({ max: size, ttl: maxAge })
    ledger.onEdit(({ key }) => {
      if (key.table === 'numbers' || key.table === 'contexts') this.reads.delete(key.group + key.item)
    })
  }

  async resolve(id: number): Promise<Resolved | undefined> {
    const number = await this.read(keys.number(id))
    const context = number && (await this.read(keys.context(number.context, number.claim)))
    return context && { number, context }
  }

  private read<T>(key: Key<T>): Promise<T | undefined> {
    const name = key.group + key.item
    const cached = this.reads.get(name) as Promise<T | undefined> | undefined
    if (cached) return cached
    const reading = this.ledger.get(key)
    const forget = (): unknown => this.reads.peek(name) === reading && this.reads.delete(name)
    this.reads.set(name, reading)
    reading.then((record) => record ?? forget(), forget)
    return reading
  }
}
