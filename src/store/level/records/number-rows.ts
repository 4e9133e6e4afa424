import type { Change, Table } from '../../store.js'
import type { RecordDatabase } from './database.js'
import { ReadPlace } from './read-place.js'
import { RowCache } from './row-cache.js'

export function isNumberRow(table: Table, group: string, item: string): boolean {
  return table === 'numbers' && item === '' && /^[1-9]\d{0,8}$/.test(group)
}

/** The rows of the table `numbers`, of which every hit needs one. Those last written or read are kept in memory. */
export class NumberRows {
  private readonly database: RecordDatabase
  private readonly cache: RowCache
  private readonly place = new ReadPlace()
  /** The database's `opening` when the cache was filled. Once a damaged file is left out, its rows must leave the cache too. */
  private source: unknown
  private writes = 0

  constructor(database: RecordDatabase, cacheBytes: number) {
    this.database = database
    this.cache = new RowCache(cacheBytes)
  }

  get(number: number): Promise<string | undefined> {
    const text = this.isCurrent() ? this.cache.get(number) : undefined
    return text === undefined ? this.read(number) : Promise.resolve(text)
  }

  /** Call it once the changes are written. */
  wrote(changes: Change[]): void {
    this.writes++
    if (!this.isCurrent()) return
    for (const { table, group, item, value } of changes) if (isNumberRow(table, group, item)) this.cache.set(Number(group), value)
  }

  private async read(number: number): Promise<string | undefined> {
    const { database, place, source, writes } = this
    const isPooled = place.takePool()
    const start = performance.now()
    const reading = database.read(`numbers ${number} `, isPooled)
    if (!isPooled) place.readAtOnce(start)
    const text = await reading
    if (this.isCurrent() && source === this.source && writes === this.writes) this.cache.set(number, text)
    return text
  }

  private isCurrent(): boolean {
    const { opening } = this.database
    if (opening !== this.source) this.cache.clear()
    this.source = opening
    return opening !== undefined
  }
}
