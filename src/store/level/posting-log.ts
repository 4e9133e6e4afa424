import type { MultihashBatch } from '../../protocol/multihash.js'
import { Serial } from '../../util/serial.js'
import { listItem, listNumber } from '../store.js'
import type { RecordDatabase } from './database.js'
import type { Flusher } from './flusher.js'
import { Memtable } from './memtable.js'
import type { Probe } from './probe.js'

const PREFIX = '!log '
const HEADER_BYTES = 8

/**
 * The postings of small advertisements: findable at once from memory, and logged among the records, ahead of
 * the record that calls them indexed. A log record is the number, the count, then the multihashes.
 */
export class PostingLog {
  private readonly database: RecordDatabase
  private readonly flusher: Flusher
  private readonly seed: Int32Array
  private readonly limit: number
  private readonly flushes = new Serial()
  /** The last one takes new postings; any others are on their way into a run. */
  private tables: Memtable[]
  private spare?: Memtable
  private nextKey = 0
  private flushing?: Promise<void>

  constructor(database: RecordDatabase, flusher: Flusher, seed: Int32Array, limit: number) {
    this.database = database
    this.flusher = flusher
    this.seed = seed
    this.limit = limit
    this.tables = [this.newTable()]
  }

  get postings(): number {
    return this.tables.reduce((sum, table) => sum + table.buffer.count, 0)
  }

  private get active(): Memtable {
    return this.tables[this.tables.length - 1]
  }

  async replay(): Promise<void> {
    for await (const [key, value] of this.database.rows(PREFIX, '!log!')) {
      this.active.add(value.readInt32LE(0), { count: value.readInt32LE(4), bytes: value.subarray(HEADER_BYTES) }, key)
      this.nextKey = listNumber(key.slice(PREFIX.length)) + 1
    }
  }

  async add(number: number, batch: MultihashBatch): Promise<void> {
    while (this.flushing && this.active.buffer.used * 4 >= this.limit) await this.flushing
    const key = PREFIX + listItem(this.nextKey++)
    const value = Buffer.allocUnsafe(HEADER_BYTES + batch.bytes.length)
    value.writeInt32LE(number, 0)
    value.writeInt32LE(batch.count, 4)
    value.set(batch.bytes, HEADER_BYTES)
    this.database.stage([key, value])
    this.active.add(number, batch, key)
    if (this.flushing || this.active.buffer.used * 4 < this.limit) return
    this.flushing = this.flush().finally(() => (this.flushing = undefined))
    // The postings stay in the log; an `add` that finds no room hears of the failure.
    this.flushing.catch(() => {})
  }

  search(probe: Probe<unknown>): void {
    for (const table of this.tables) table.search(probe)
  }

  entries(): Int32Array[] {
    return this.tables.map((table) => table.entries())
  }

  /** Moves what is logged into a run. */
  flush(): Promise<void> {
    return this.flushes.run(async () => {
      if (this.tables.length === 1 && this.active.buffer.count > 0) this.tables.push(this.newTable())
      if (this.tables.length === 1) return
      const [table] = this.tables
      await this.flusher.addEntries(
        table.entries(),
        table.counts,
        table.logKeys.map((key) => [key, undefined])
      )
      this.spare = this.tables.shift()
    })
  }

  drained(): Promise<void> {
    return this.flushes.drained()
  }

  private newTable(): Memtable {
    const { spare } = this
    this.spare = undefined
    // The batch that fills a table runs over its limit.
    return spare?.clear() ?? new Memtable(this.seed, this.limit * 1.25)
  }
}
