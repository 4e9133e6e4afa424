import cassandra, { type QueryOptions } from 'cassandra-driver'
import { distinct } from '../store.js'
import { flip } from './crowding.js'
import { aliasKey } from './posting-key.js'
import type { Session } from './session.js'

/** The database reads a request's partitions in one thread, and a slow one holds up the rest. More are no cheaper, and Scylla refuses over 100. */
const KEYS_AT_ONCE = 8
/** A read with a limit that fits one page needs no pager, which would go through its partitions one after another. */
const PAGE_ROWS = 5000
const RANGES_AT_ONCE = 16

interface Row {
  key: Buffer
  number: { toNumber(): number }
}

interface Question {
  keys: Buffer[]
  rows: PromiseWithResolvers<Row[]>
}

/** Lookups that arrive together and go to the same host share one request, which costs little more than one of them alone. */
export class PostingReader {
  private readonly session: Session
  private readonly options: QueryOptions
  private readonly table: string
  private readonly query: string
  private readonly open = new Map<unknown, Question>()

  constructor(session: Session) {
    this.session = session
    this.options = { consistency: cassandra.types.consistencies[session.config.lookupConsistency], fetchSize: PAGE_ROWS }
    this.table = session.table('postings')
    this.query = `SELECT key, number FROM ${this.table} WHERE key IN ? LIMIT ${PAGE_ROWS}`
  }

  async numbers(key: Buffer): Promise<number[]> {
    const found: number[] = []
    let rows = await this.ask(key)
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

  /** The rows of this key, among those of others. A question goes out when it is full, or at the end of this turn of the event loop. */
  private ask(key: Buffer): Promise<Row[]> {
    const host = this.session.hostOf(key)
    let question = this.open.get(host)
    if (!question) {
      if (this.open.size === 0) setImmediate(() => this.open.forEach((each, to) => this.send(to, each)))
      this.open.set(host, (question = { keys: [], rows: Promise.withResolvers() }))
    }
    if (!question.keys.some((each) => each.equals(key)) && question.keys.push(key) === KEYS_AT_ONCE) this.send(host, question)
    return question.rows.promise
  }

  private send(host: unknown, { keys, rows }: Question): void {
    this.open.delete(host)
    rows.resolve(this.session.read<Row>(this.query, [keys], { ...this.options, routingKey: keys[0] }))
  }
}
