import cassandra, { type QueryOptions } from 'cassandra-driver'
import { distinct } from '../../store.js'
import { flip } from './crowding.js'
import { aliasKey } from './posting-key.js'
import type { Session } from '../session/session.js'
import { SharedReads } from '../session/shared-reads.js'

/** A read with a limit that fits one page needs no pager, which would go through its partitions one after another. */
const PAGE_ROWS = 5000
const RANGES_AT_ONCE = 16

interface Row {
  key: Buffer
  number: { toNumber(): number }
}

/** By the key as text. */
type NumbersByKey = Map<string, number[]>

const textOf = (key: Buffer): string => key.toString('latin1')

function byKey(rows: Row[]): NumbersByKey {
  const numbers: NumbersByKey = new Map()
  for (const { key, number } of rows) {
    const text = textOf(key)
    const earlier = numbers.get(text)
    if (earlier) earlier.push(number.toNumber())
    else numbers.set(text, [number.toNumber()])
  }
  return numbers
}

/** Lookups that arrive together and go to the same host share one request. */
export class PostingReader {
  private readonly options: QueryOptions
  private readonly table: string
  /** A request gives nothing when its rows have reached the limit. */
  private readonly reads: SharedReads<Buffer, NumbersByKey | undefined>

  constructor(private readonly session: Session) {
    this.options = { consistency: cassandra.types.consistencies[session.config.lookupConsistency], fetchSize: PAGE_ROWS }
    this.table = session.table('postings')
    const query = `SELECT key, number FROM ${this.table} WHERE key IN ? LIMIT ${PAGE_ROWS}`
    this.reads = new SharedReads(async (keys) => {
      const different = new Map(keys.map((key) => [textOf(key), key]))
      const rows = await session.read<Row>(query, [[...different.values()]], { ...this.options, routingKey: keys[0] })
      return rows.length < PAGE_ROWS ? byKey(rows) : undefined
    })
  }

  async numbers(key: Buffer): Promise<number[]> {
    const numbersByKey =
      (await this.reads.ask(this.session.hostOf(key), key)) ??
      byKey(await this.session.read<Row>(`SELECT key, number FROM ${this.table} WHERE key = ?`, [key], this.options))
    // Two lookups of one key must not share a list.
    const found = numbersByKey.get(textOf(key))?.slice() ?? []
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
