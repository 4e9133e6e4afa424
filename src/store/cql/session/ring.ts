/** Reads the postings in the order of their tokens. Only the collector and a copy of the whole index do this. */
import type { PostingKey } from '../postings/posting-key.js'
import type { Session } from './session.js'

export const FIRST_TOKEN = -(2n ** 63n)
export const LAST_TOKEN = 2n ** 63n - 1n
export const POSTING_TABLES = ['postings', 'overflow'] as const

const PAGE_ROWS = 1000
const NARROWING = 16n

export interface PostingRow extends PostingKey {
  number: number
  /** Its write timestamp. */
  written: unknown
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
  let span = to - from
  let reached = from
  let pageState: string | undefined
  for (let start = from; start <= to;) {
    const end = start + span < to ? start + span : to
    // Not marked as safe to repeat, or the driver would put a read that is too heavy to every host.
    const options = { fetchSize: PAGE_ROWS, pageState, isIdempotent: false }
    const page = await session.execute(query, [String(start), String(end)], options).catch((error: unknown) => {
      if (span === 0n) throw error
    })
    pageState = page?.pageState
    if (!page) {
      // After a large removal a range can hold more tombstones than one read may pass over, or can in time. That shows
      // as the host's error or as this node's time-out, whichever comes first; so any failure narrows the range.
      start = reached
      span /= NARROWING
      continue
    }
    if (page.rows.length > 0) {
      reached = BigInt(String(page.rows[page.rows.length - 1].at))
      const rows = (page.rows as unknown as PostingRow[]).map(({ key, rest, number, written }) => ({
        key,
        rest,
        number: Number(number),
        written
      }))
      yield { rows: rows.filter(({ number }) => number >= 0), token: reached }
    }
    if (pageState) continue
    start = reached = end + 1n
    span = span * 2n + 1n
  }
}
