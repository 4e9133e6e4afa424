import { closeSync, openSync, readSync } from 'node:fs'
import { join } from 'node:path'
import { LRUCache } from 'lru-cache'
import { lowerBound } from '../../../../util/lower-bound.js'
import type { Row } from './batch.js'
import { tableName } from './coding.js'
import { type IndexEntry, type ReadAt, readIndex, readRows } from './rows.js'
import { Corruption } from './table.js'
import { type TableInfo, untagged } from './version.js'

const KEPT_INDEXES = 256
const KEPT_BLOCKS = 256

type RangedTable = TableInfo & { first: string; last: string }

const byKey = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0)

/** The index of the first item whose key is `key` or above. */
function firstFrom<T>(items: readonly T[], key: string, keyOf: (item: T) => string): number {
  return lowerBound(items.length, (at) => keyOf(items[at]) < key)
}

/** Reads a LevelDB that is not open. LevelDB cannot open one without writing to it; this writes nothing, and keeps no file open. */
export class View {
  private loggedInOrder?: Row[]
  /** Each is tables that do not overlap, in the order of their keys. */
  private readonly sequences: RangedTable[][]
  private readonly indexes = new LRUCache<number, IndexEntry[]>({ max: KEPT_INDEXES })
  private readonly blocks = new LRUCache<string, Row[]>({ max: KEPT_BLOCKS })

  /** `logged` has the rows of the logs, which are newer than those of any table. */
  constructor(
    private readonly folder: string,
    tables: readonly TableInfo[],
    private readonly logged: ReadonlyMap<string, Row>
  ) {
    const ranged = tables.map((table) => ({ ...table, first: untagged(table.smallest), last: untagged(table.largest) }))
    const levels = [...new Set(ranged.map(({ level }) => level))].sort((a, b) => a - b)
    this.sequences = levels.flatMap((level) => {
      const own = ranged.filter((table) => table.level === level).sort((a, b) => byKey(a.first, b.first) || byKey(a.last, b.last))
      return level === 0 ? own.map((table) => [table]) : [own]
    })
  }

  /** The newest version of a key, which may be its deletion. */
  get(key: string): Row | undefined {
    let newest = this.logged.get(key)
    if (newest) return newest
    for (const tables of this.sequences) {
      if (newest && tables[0].level > 0) break
      for (const row of this.rowsOf(tables, key, `${key}\0`)) if (!newest || row.sequence > newest.sequence) newest = row
    }
    return newest
  }

  /** The newest version of each key from `from` and below `below`, deletions included. */
  *range(from: string, below: string): Generator<Row> {
    const sources = [this.loggedRows(from, below), ...this.sequences.map((tables) => this.rowsOf(tables, from, below))]
    const step = (source: Generator<Row>): Row | undefined => source.next().value as Row | undefined
    const heads = sources.map(step)
    for (;;) {
      let next: Row | undefined
      for (const row of heads)
        if (row && (!next || row.key < next.key || (row.key === next.key && row.sequence > next.sequence))) next = row
      if (!next) return
      yield this.logged.get(next.key) ?? next
      for (const [index, source] of sources.entries()) while (heads[index]?.key === next.key) heads[index] = step(source)
    }
  }

  private *loggedRows(from: string, below: string): Generator<Row> {
    const rows = (this.loggedInOrder ??= [...this.logged.values()].sort((a, b) => byKey(a.key, b.key)))
    for (let at = firstFrom(rows, from, ({ key }) => key); at < rows.length && rows[at].key < below; at++) yield rows[at]
  }

  private *rowsOf(tables: RangedTable[], from: string, below: string): Generator<Row> {
    for (let at = firstFrom(tables, from, ({ last }) => last); at < tables.length && tables[at].first < below; at++) {
      const table = tables[at]
      const index = this.cached(this.indexes, table.number, table, (read) => readIndex(read, table.bytes))
      for (let block = firstFrom(index, from, ({ limit }) => limit); block < index.length; block++) {
        for (const row of this.cached(this.blocks, `${table.number} ${block}`, table, (read) => readRows(read, index[block]))) {
          if (row.key >= below) return
          if (row.key >= from) yield row
        }
      }
    }
  }

  private cached<K extends {}, V extends {}>(cache: LRUCache<K, V>, key: K, { number }: TableInfo, load: (read: ReadAt) => V): V {
    let value = cache.get(key)
    if (value) return value
    const file = openSync(join(this.folder, tableName(number)), 'r')
    try {
      value = load((position, length) => {
        const bytes = Buffer.allocUnsafe(length)
        return bytes.subarray(0, readSync(file, bytes, 0, length, position))
      })
    } catch (error) {
      throw error instanceof Corruption ? new Corruption(`${tableName(number)} ${error.message}`) : error
    } finally {
      closeSync(file)
    }
    cache.set(key, value)
    return value
  }
}
