/**
 * Records as rows. A partition is (table, group, part), where the part is
 * - empty in a `point` table;
 * - one of a few shards in a `directory`;
 * - in a `list`, the item without its last three digits. The partition with the part `*` names the parts in use.
 */
import { crc32 } from 'node:zlib'
import { type Change, type RecordKey, type Table, TABLES } from '../../store.js'
import type { Batcher, Statement } from '../session/batcher.js'
import { isPointer, LongValues } from './long-values.js'
import { RecordReader } from './record-reader.js'
import type { Session } from '../session/session.js'
import { SharedWrites } from '../session/shared-writes.js'

const SHARDS = ['0', '1', '2', '3', '4', '5', '6', '7']
const PARTS = '*'
const LIST_PART_LENGTH = 11
const PARTS_AT_ONCE = 64
const DUMP_ROWS = 500
/** The database refuses a key of 64 KiB, even to read by it. A CID in an announce or a link can be longer. */
const LONGEST_KEY = 60_000
/** The timestamp of `writeBeneath`: below that of every other record, a migrated one too. */
const LOWEST_TIMESTAMP = 0
const PARTITION = 'name = ? AND grp = ? AND part = ?'

type Row = [item: string, value: string]

function partOf(table: Table, item: string): string {
  if (TABLES[table] === 'point') return ''
  return TABLES[table] === 'list' ? item.slice(0, LIST_PART_LENGTH) : SHARDS[crc32(item) % SHARDS.length]
}

/** The order in which the contract lets readers see a write. */
function stepOf({ table, value }: Change): number {
  if (table === 'numbers') return value === undefined ? 2 : 1
  return table === 'claims' && value !== undefined ? 0 : 3
}

const byTable = (a: Change, b: Change): number => (a.table === b.table ? 0 : a.table < b.table ? -1 : 1)

export class RecordRows {
  private readonly reader: RecordReader
  private readonly longValues: LongValues
  private readonly beneath: SharedWrites

  constructor(
    private readonly session: Session,
    private readonly batcher: Batcher
  ) {
    this.reader = new RecordReader(session)
    this.longValues = new LongValues(session, batcher, (key) => this.readCell(key))
    this.beneath = new SharedWrites((statements) => batcher.write(statements, LOWEST_TIMESTAMP))
  }

  async get(table: Table, group: string, item: string): Promise<string | undefined> {
    if (group.length + item.length > LONGEST_KEY) return undefined
    const key = { table, group, item }
    const cell = await this.readCell(key)
    return isPointer(cell) ? this.longValues.resolve(key, cell) : cell
  }

  /** The timestamp of a record, or 0. */
  async writtenAt(key: RecordKey): Promise<number> {
    return Number((await this.select('WRITETIME(value)', key)).at(0)?.cell ?? 0)
  }

  /** With `settled`, the timestamp up to which every write to this group is applied, a list forgets the parts that it finds empty. */
  async scan(table: Table, group: string, from: string, limit: number, settled?: number): Promise<Row[]> {
    if (limit < 1) return []
    if (TABLES[table] === 'list') return this.scanList(table, group, from, limit, settled)
    const parts = await Promise.all((TABLES[table] === 'point' ? [''] : SHARDS).map((part) => this.slice(table, group, part, from, limit)))
    return parts
      .flat()
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .slice(0, limit)
  }

  /** With the same timestamp it can be repeated at any time, and undoes nothing that came after. */
  apply(changes: Change[], timestamp: number): Promise<void> {
    return this.longValues.write(changes, timestamp, (cells) => this.writeCells(cells, timestamp))
  }

  /** See `Cluster.writeBeneath`. */
  writeBeneath({ table, group, item, value }: Change): Promise<void> {
    return this.beneath.add(this.statement(table, group, partOf(table, item), item, value))
  }

  async *dump(): AsyncIterable<Change> {
    for (const source of ['records', 'orders']) {
      const query = `SELECT name, grp, part, item, value FROM ${this.session.table(source)}`
      for await (const rows of this.session.pages<{ name: Table; grp: string; part: string; item: string; value: string }>(
        query,
        [],
        DUMP_ROWS
      )) {
        for (const { name, grp, part, item, value: cell } of rows) {
          const key = { table: name, group: grp, item }
          const value = part !== PARTS && name in TABLES ? await this.longValues.resolve(key, cell) : undefined
          if (value !== undefined) yield { ...key, value }
        }
      }
    }
  }

  private async writeCells(changes: Change[], timestamp: number): Promise<void> {
    const steps: Statement[][] = [[], [], [], []]
    const parts = new Map<string, Statement>()
    // Rows of one partition are one mutation if they share a batch.
    for (const change of changes.toSorted(byTable)) {
      const { table, group, item, value } = change
      const part = partOf(table, item)
      steps[stepOf(change)].push(this.statement(table, group, part, item, value))
      if (TABLES[table] === 'list' && value !== undefined)
        parts.set(`${table} ${group} ${part}`, this.statement(table, group, PARTS, part, ''))
    }
    steps[3].unshift(...parts.values())
    for (const statements of steps) await this.batcher.write(statements, timestamp)
  }

  private async scanList(table: Table, group: string, from: string, limit: number, settled: number | undefined): Promise<Row[]> {
    const found: Row[] = []
    const empty: { first: string; last: string }[] = []
    let isRun = false
    for (let next: string | undefined = partOf(table, from); next !== undefined && found.length < limit;) {
      const parts: string[] = (await this.slice(table, group, PARTS, next, PARTS_AT_ONCE)).map(([part]) => part)
      next = parts.length === PARTS_AT_ONCE ? `${parts[parts.length - 1]}!` : undefined
      for (const part of parts) {
        const rows = await this.slice(table, group, part, from, limit - found.length)
        for (const row of rows) found.push(row)
        if (found.length >= limit) break
        const isEmpty = rows.length === 0 && from <= `${part}000`
        if (isEmpty && isRun) empty[empty.length - 1].last = part
        else if (isEmpty) empty.push({ first: part, last: part })
        isRun = isEmpty
      }
    }
    // A later write names its part again, at a higher timestamp.
    const forget = `DELETE FROM ${this.tableOf(table)} WHERE ${PARTITION} AND item >= ? AND item <= ?`
    if (settled)
      for (const { first, last } of empty) await this.session.execute(forget, [table, group, PARTS, first, last], { timestamp: settled })
    return found
  }

  private async slice(table: Table, group: string, part: string, from: string, limit: number): Promise<Row[]> {
    const query = `SELECT item, value FROM ${this.tableOf(table)} WHERE ${PARTITION} AND item >= ? LIMIT ?`
    const rows = await this.session.read<{ item: string; value: string }>(query, [table, group, part, from, Math.min(limit, 2 ** 31 - 1)])
    const found: Row[] = []
    for (const { item, value: cell } of rows) {
      const value = isPointer(cell) ? await this.longValues.resolve({ table, group, item }, cell) : cell
      // A long record has gone meanwhile, and a slice that is short by one would pass for the last.
      if (value === undefined) return this.slice(table, group, part, from, limit)
      found.push([item, value])
    }
    return found
  }

  private async readCell(key: RecordKey): Promise<string | undefined> {
    if (TABLES[key.table] === 'point') return this.reader.cell(key)
    return (await this.select<string>('value', key)).at(0)?.cell
  }

  private select<T>(selector: string, { table, group, item }: RecordKey): Promise<{ cell: T }[]> {
    return this.session.read(`SELECT ${selector} AS cell FROM ${this.tableOf(table)} WHERE ${PARTITION} AND item = ?`, [
      table,
      group,
      partOf(table, item),
      item
    ])
  }

  private statement(table: Table, group: string, part: string, item: string, value: string | undefined): Statement {
    const size = 64 + group.length + item.length + Buffer.byteLength(value ?? '')
    return value === undefined
      ? { query: `DELETE FROM ${this.tableOf(table)} WHERE ${PARTITION} AND item = ?`, params: [table, group, part, item], size }
      : {
          query: `INSERT INTO ${this.tableOf(table)} (name, grp, part, item, value) VALUES (?, ?, ?, ?, ?)`,
          params: [table, group, part, item, value],
          size
        }
  }

  private tableOf(table: Table): string {
    return this.session.table(table === 'orders' ? 'orders' : 'records')
  }
}
