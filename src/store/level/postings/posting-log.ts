import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { Serial } from '../../../util/serial.js'
import type { RecordDatabase } from '../records/database.js'
import type { Flusher } from './flusher.js'
import { LogRows } from './log-rows.js'
import { Memtable } from './memtable.js'
import type { Probe } from '../runs/probe.js'

/** The postings of small advertisements: findable at once from memory, and logged among the records, ahead of the record that calls them indexed. */
export class PostingLog {
  private readonly rows: LogRows
  private readonly flushes = new Serial()
  /** The last one takes new postings; any others are on their way into a run. */
  private tables: Memtable[]
  private spare?: Memtable
  private flushing?: Promise<void>

  constructor(
    database: RecordDatabase,
    private readonly flusher: Flusher,
    private readonly seed: Int32Array,
    private readonly limit: number
  ) {
    this.rows = new LogRows(database)
    this.tables = [this.newTable()]
  }

  get postings(): number {
    return this.tables.reduce((sum, table) => sum + table.buffer.count, 0)
  }

  private get active(): Memtable {
    return this.tables[this.tables.length - 1]
  }

  async replay(): Promise<void> {
    for await (const [key, batches] of this.rows.stored()) {
      for (const { number, multihashes } of batches) this.active.add(number, multihashes, key)
    }
  }

  async add(number: number, batch: MultihashBatch): Promise<void> {
    while (this.flushing && this.active.buffer.used * 4 >= this.limit) await this.flushing
    this.active.add(number, batch, this.rows.append(number, batch))
    if (this.flushing || this.active.buffer.used * 4 < this.limit) return
    this.flushing = this.flush().finally(() => (this.flushing = undefined))
    // The postings stay in the log; an `add` that finds no room hears of the failure.
    this.flushing.catch(() => {})
  }

  search(probe: Probe<unknown>): void {
    for (const table of this.tables) table.search(probe)
  }

  words(): Int32Array[] {
    return this.tables.map((table) => table.words())
  }

  /** Moves what is logged into a run. */
  flush(): Promise<void> {
    return this.flushes.run(async () => {
      // A table is left over when its run could not be written.
      if (this.tables.length > 1) await this.writeOldest()
      if (this.active.buffer.count === 0) return
      // A row is deleted with one table, so it must hold nothing of the next.
      this.rows.endRow()
      this.tables.push(this.newTable())
      await this.writeOldest()
    })
  }

  /** Resolves when no flush is under way. */
  close(): Promise<void> {
    this.rows.close()
    return this.flushes.drained()
  }

  private async writeOldest(): Promise<void> {
    const [table] = this.tables
    await this.flusher.addWords(
      table.words(),
      table.counts,
      table.logKeys.map((key) => [key, undefined])
    )
    this.spare = this.tables.shift()
  }

  private newTable(): Memtable {
    const { spare } = this
    this.spare = undefined
    // The batch that fills a table runs over its limit.
    return spare?.clear() ?? new Memtable(this.seed, this.limit * 1.25)
  }
}
