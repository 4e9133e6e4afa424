import { type Change, type Records, type Table, TABLES } from '../../store.js'
import type { RecordDatabase } from './database.js'
import { MAX_NUMBER } from '../postings/posting.js'
import { NEXT_NUMBER } from './recovery/records-copy.js'

const DUMP_ROWS = 1000

/** Keys are `table group item`. The store's own keys start with `!`. */
export class LevelRecords implements Records {
  readonly form: Records['form']
  /** The first number that has not been reserved. */
  nextNumber: number

  constructor(private readonly database: RecordDatabase) {
    this.form = database.get('!form') === 'packed' ? 'packed' : 'json'
    this.nextNumber = Number(database.get(NEXT_NUMBER) ?? 1)
  }

  get isOutOfNumbers(): boolean {
    return this.nextNumber - 1 > MAX_NUMBER
  }

  get(table: Table, group: string, item: string): Promise<string | undefined> {
    return this.database.read(`${table} ${group} ${item}`)
  }

  async scan(table: Table, group: string, from: string, limit: number): Promise<[string, string][]> {
    const prefix = `${table} ${group} `
    const rows = await this.database.range(prefix + from, `${table} ${group}!`, limit)
    return rows.map(([key, value]) => [key.slice(prefix.length), value])
  }

  write(changes: Change[]): Promise<void> {
    return this.database.write(changes.map(({ table, group, item, value }) => [`${table} ${group} ${item}`, value]))
  }

  async reserve(count: number): Promise<number> {
    const first = this.nextNumber
    this.nextNumber += count
    await this.database.write([[NEXT_NUMBER, String(this.nextNumber)]])
    return first
  }

  async *dump(): AsyncIterable<Change> {
    for (const table of Object.keys(TABLES) as Table[]) {
      for (let from = `${table} `; ;) {
        const rows = await this.database.range(from, `${table}!`, DUMP_ROWS)
        for (const [key, value] of rows) {
          const [, group, item] = key.split(' ')
          yield { table, group, item, value }
          from = `${key}\0`
        }
        if (rows.length < DUMP_ROWS) break
      }
    }
  }
}
