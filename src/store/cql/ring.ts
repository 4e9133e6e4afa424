/** Reads the postings in the order of their tokens. No request does this. */
import cassandra from 'cassandra-driver'
import type { PostingKey } from './posting-key.js'
import { innermost, type Session } from './session.js'

export const FIRST_TOKEN = -(2n ** 63n)
export const LAST_TOKEN = 2n ** 63n - 1n
export const POSTING_TABLES = ['postings', 'overflow'] as const

const PAGE_ROWS = 1000
const { readFailure, readTimeout } = cassandra.types.responseErrorCodes

export interface PostingRow extends PostingKey {
  number: number
  /** Its write timestamp. */
  written: unknown
}

function isOverwhelmed(error: unknown): boolean {
  const { code } = Object(innermost((error as Error).cause)) as { code?: unknown }
  return code === readFailure || code === readTimeout
}

/** Each posting with a token in the range, at least once. A walk can go on from a page's `token`. */
export async function* walkRing(
  session: Session,
  table: (typeof POSTING_TABLES)[number],
  from: bigint,
  to: bigint
): AsyncIterable<{ rows: PostingRow[]; token: bigint }> {
  const token = table === 'postings' ? 'token(key)' : 'token(key, part)'
  const query = `SELECT ${token} AS at, key, number, rest, WRITETIME(rest) AS written FROM ${session.table(table)} WHERE ${token} >= ? AND ${token} <= ?`
  for (let span = to - from; from <= to;) {
    const end = from + span < to ? from + span : to
    try {
      for await (const page of session.pages<PostingRow & { at: object }>(query, [String(from), String(end)], PAGE_ROWS)) {
        from = BigInt((page[page.length - 1].at as { toString(): string }).toString())
        const rows = page.map(({ key, rest, number, written }) => ({ key, rest, number: Number(number), written }))
        yield { rows: rows.filter(({ number }) => number >= 0), token: from }
      }
      from = end + 1n
      span = span * 2n + 1n
    } catch (error) {
      // After a large removal a range can hold more tombstones than one read may pass over.
      if (span === 0n || !isOverwhelmed(error)) throw error
      span /= 16n
    }
  }
}
