import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { Serial } from '../../../util/serial.js'
import type { RecordDatabase } from '../records/database.js'
import type { Flusher } from './flusher.js'
import { LogRows } from './log-rows.js'
import { type HashChains, Memtable, searchChains } from './memtable.js'
import { wordsFor } from './posting-buffer.js'
import type { Probe } from '../runs/probe.js'

/** A lone batch up to this size is logged. Anything larger skips the log, and is settled by writing its run. */
export const MAX_LOGGED_BYTES = 2 ** 20

/** The postings of small advertisements: findable at once from memory, and logged among the records, ahead of the record that calls them indexed. */
export class PostingLog {
  /** Hears of each change of `chains`, before the memory of a table that has gone is used again. */
  onChange?: () => void
  private readonly rows: LogRows
  private readonly flushes = new Serial()
  /** The last one takes new postings; any others are on their way into a run. */
  private readonly tables: Memtable[] = []
  private spare?: Memtable
  private flushing?: Promise<void>

  constructor(
    database: RecordDatabase,
    private readonly flusher: Flusher,
    private readonly seed: Int32Array,
    private readonly limit: number
  ) {
    this.rows = new LogRows(database)
    this.addTable()
  }

  get postings(): number {
    return this.tables.reduce((sum, table) => sum + table.buffer.count, 0)
  }

  get chains(): HashChains[] {
    return this.tables.map((table) => table.chains)
  }

  private get active(): Memtable {
    return this.tables[this.tables.length - 1]
  }

  async replay(): Promise<void> {
    for await (const [key, stored] of this.rows.stored()) {
      const batches = [...stored]
      this.makeRoom(batches.reduce((sum, { multihashes }) => sum + wordsFor(multihashes), 0))
      for (const { number, multihashes } of batches) this.active.add(number, multihashes, key)
    }
  }

  async add(number: number, batch: MultihashBatch): Promise<void> {
    while (this.flushing && this.active.buffer.used * 4 >= this.limit) await this.flushing
    this.makeRoom(wordsFor(batch))
    this.active.add(number, batch, this.rows.append(number, batch))
    if (this.flushing || (this.tables.length === 1 && this.active.buffer.used * 4 < this.limit)) return
    this.flushing = this.flush().finally(() => (this.flushing = undefined))
    // The postings stay in the log; an `add` that finds no room hears of the failure.
    this.flushing.catch(() => {})
  }

  search(probe: Probe<unknown>): void {
    for (const table of this.tables) searchChains(table.chains, probe)
  }

  words(): Int32Array[] {
    return this.tables.map((table) => table.words())
  }

  /** Moves what is logged into a run. */
  flush(): Promise<void> {
    return this.flushes.run(async () => {
      // A table is left over when its run could not be written.
      while (this.tables.length > 1) await this.writeOldest()
      if (this.active.buffer.count === 0) return
      this.addTable()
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
    if (table.buffer.count > 0)
      await this.flusher.addWords(
        table.words(),
        table.counts,
        table.logKeys.map((key) => [key, undefined])
      )
    this.spare = this.tables.shift()
    this.onChange?.()
  }

  private makeRoom(words: number): void {
    if (words > this.active.room) this.addTable(words)
  }

  private addTable(words = 0): void {
    // A row is deleted with one table, so it must hold nothing of the next.
    this.rows.endRow()
    const spare = this.spare?.clear()
    this.spare = undefined
    // The batch that fills a table runs over its limit.
    const usual = Math.ceil(this.limit / 4) + MAX_LOGGED_BYTES / 2
    this.tables.push(spare && spare.room >= words ? spare : new Memtable(this.seed, Math.max(usual, words)))
    this.onChange?.()
  }
}
