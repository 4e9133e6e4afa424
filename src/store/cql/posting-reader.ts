import cassandra, { type QueryOptions } from 'cassandra-driver'
import { distinct } from '../store.js'
import { flip } from './crowding.js'
import { aliasKey } from './posting-key.js'
import type { Session } from './session.js'
import { SharedReads } from './shared-reads.js'

/** A read with a limit that fits one page needs no pager, which would go through its partitions one after another. */
const PAGE_ROWS = 5000
const RANGES_AT_ONCE = 16

interface Row {
  key: Buffer
  number: { toNumber(): number }
}

/** Lookups that arrive together and go to the same host share one request. */
export class PostingReader {
  private readonly session: Session
  private readonly options: QueryOptions
  private readonly table: string
  private readonly reads: SharedReads<Buffer, Row>

  constructor(session: Session) {
    this.session = session
    this.options = { consistency: cassandra.types.consistencies[session.config.lookupConsistency], fetchSize: PAGE_ROWS }
    this.table = session.table('postings')
    const query = `SELECT key, number FROM ${this.table} WHERE key IN ? LIMIT ${PAGE_ROWS}`
    this.reads = new SharedReads((keys) => {
      const different = keys.filter((key, index) => keys.findIndex((each) => each.equals(key)) === index)
      return session.read<Row>(query, [different], { ...this.options, routingKey: keys[0] })
    })
  }

  async numbers(key: Buffer): Promise<number[]> {
    const found: number[] = []
    let rows = await this.reads.ask(this.session.hostOf(key), key)
    if (rows.length === PAGE_ROWS)
      rows = await this.session.read<Row>(`SELECT key, number FROM ${this.table} WHERE key = ?`, [key], this.options)
    for (const row of rows) if (row.key.equals(key)) found.push(row.number.toNumber())
    if (found.length === 0 || found[0] >= 0) return found
    const numbers = found.filter((number) => number >= 0)
    const query = `SELECT number FROM ${this.session.table('overflow')} WHERE key = ? AND part = ?`
    for (const pointers = found.filter((number) => number < 0); pointers.length > 0;) {
      const ranges = pointers.splice(0, RANGES_AT_ONCE).map((pointer) => this.session.read<Row>(query, [key, flip(pointer)], this.options))
      for (const { number } of (await Promise.all(ranges)).flat()) numbers.push(number.toNumber())
    }
    return distinct(numbers)
  }

  async originals(digest: Uint8Array): Promise<Uint8Array[]> {
    const rows = await this.session.read<{ rest: Buffer }>(
      `SELECT rest FROM ${this.table} WHERE key = ? LIMIT 1`,
      [aliasKey(digest)],
      this.options
    )
    return rows.map(({ rest }) => rest)
  }
}
