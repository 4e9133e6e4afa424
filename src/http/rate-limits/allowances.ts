/**
 * The clients' token buckets, in memory that all threads share. A bucket is one number: the time at which it will be full again
 * (the generic cell rate algorithm). There is no lock, so two threads that spend at the same instant may count only once.
 *
 *   a row:  | hash of the client's key | lookups | announces | heavy | connections | refusals |
 */
import { randomInt } from 'node:crypto'

const COLUMNS = { lookups: 1, announces: 2, heavy: 3, connections: 4, refusals: 5 }
const ROW_LENGTH = 6
const ROWS = 2 ** 17
/** A client has one of this many rows. A new one takes that of the client whose buckets are fullest, which is never one that floods. */
const CHOICES = 8

export type Bucket = keyof typeof COLUMNS

export interface Rate {
  perSecond: number
  /** Milliseconds. */
  burst: number
}

const clockOffset = Number(process.hrtime.bigint()) / 1e6 - performance.now()

/** Milliseconds on a clock that all threads share. */
export const processTime = (): number => clockOffset + performance.now()

function hashOf(key: string, seed: number): number {
  let hash = seed
  for (let at = 0; at < key.length; at++) {
    hash = Math.imul(hash ^ key.charCodeAt(at), 0x85ebca6b)
    hash ^= hash >>> 15
  }
  return hash >>> 0
}

export class Allowances {
  /** The seeds are secret, so that no client can choose the row of another. */
  constructor(
    readonly shared: { table: Float64Array; seeds: number[] } = {
      table: new Float64Array(new SharedArrayBuffer(ROWS * ROW_LENGTH * 8)),
      seeds: [randomInt(2 ** 32), randomInt(2 ** 32)]
    }
  ) {}

  /** Milliseconds until the bucket has a token. A full bucket has one, however low the rate. */
  wait(key: string, bucket: Bucket, { perSecond, burst }: Rate, now: number): number {
    return Math.max(this.shared.table[this.rowOf(key, now) + COLUMNS[bucket]] - now - Math.max(burst - 1000 / perSecond, 0), 0)
  }

  /** It may leave the bucket in debt. A negative `count` gives tokens back. */
  spend(key: string, bucket: Bucket, { perSecond }: Rate, now: number, count: number): void {
    const { table } = this.shared
    const at = this.rowOf(key, now) + COLUMNS[bucket]
    table[at] = Math.max(table[at], now) + (count * 1000) / perSecond
  }

  clear(): void {
    this.shared.table.fill(0)
  }

  private rowOf(key: string, now: number): number {
    const { table, seeds } = this.shared
    const hash = hashOf(key, seeds[0]) + 1
    const first = (hashOf(key, seeds[1]) % (ROWS / CHOICES)) * CHOICES * ROW_LENGTH
    const end = first + CHOICES * ROW_LENGTH
    for (let row = first; row < end; row += ROW_LENGTH) if (table[row] === hash) return row
    let [fullest, least] = [first, Infinity]
    for (let row = first; row < end; row += ROW_LENGTH) {
      let spent = 0
      for (let at = row + 1; at < row + ROW_LENGTH; at++) spent += Math.max(table[at] - now, 0)
      if (spent < least) [fullest, least] = [row, spent]
    }
    table.fill(0, fullest, fullest + ROW_LENGTH)[fullest] = hash
    return fullest
  }
}
