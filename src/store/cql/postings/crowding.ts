/**
 * Keeps the partition of a popular multihash small. Writers read back a sample of what they write; once a key has
 * many postings it is crowded for good, and its further ones go to `overflow`, in a partition for each range of numbers.
 * Its first partition then gets a pointer to each range in use: a row whose number is -1 - range.
 */
import type { Batcher, Statement } from '../session/batcher.js'
import type { PostingKey } from './posting-key.js'
import type { Session } from '../session/session.js'

const CROWD = 2048
/** One posting in this many is sampled, so each node adds about as many to a crowded partition before it knows. */
const SAMPLED = 512
const RANGE = 2 ** 16
const ROW_BYTES = 48

export function rangeOf(number: number): number {
  return Math.floor(number / RANGE)
}

/** From a range to its pointer, and back. */
export function flip(value: number): number {
  return -1 - value
}

/** A `bigint` as the driver would encode it, which it then need not do for each row. */
export function encodeNumber(number: number): Buffer {
  const bytes = Buffer.allocUnsafe(8)
  bytes.writeBigInt64BE(BigInt(number))
  return bytes
}

export class Crowding {
  private readonly crowded = new Set<string>()
  private readonly insert: string
  /** For nearly every posting. A constant costs the database less than a value that is sent. */
  private readonly insertWithoutRest: string

  constructor(
    private readonly session: Session,
    private readonly batcher: Batcher
  ) {
    this.insert = `INSERT INTO ${session.table('postings')} (key, number, rest) VALUES (?, ?, ?)`
    this.insertWithoutRest = `INSERT INTO ${session.table('postings')} (key, number, rest) VALUES (?, ?, 0x)`
  }

  async load(): Promise<void> {
    for await (const rows of this.session.pages<PostingKey>(`SELECT key FROM ${this.session.table('crowded')}`, [], 5000)) {
      for (const { key } of rows) this.crowded.add(key.toString('latin1'))
    }
  }

  /** What stores one posting. `encoded` is the number again. */
  statements(posting: PostingKey, number: number, encoded: Buffer): Statement[] {
    const { key, rest } = posting
    const size = ROW_BYTES + key.length + rest.length
    if (this.crowded.size > 0 && this.crowded.has(key.toString('latin1'))) {
      const query = `INSERT INTO ${this.session.table('overflow')} (key, part, number, rest) VALUES (?, ?, ?, ?)`
      return [
        { query: this.insert, params: [key, flip(rangeOf(number)), rest], size },
        { query, params: [key, rangeOf(number), encoded, rest], size }
      ]
    }
    // A sample that fails is made up for by a later one.
    if (Math.random() * SAMPLED < 1) this.sample(posting).catch(() => {})
    return [
      rest.length > 0
        ? { query: this.insert, params: [key, encoded, rest], size }
        : { query: this.insertWithoutRest, params: [key, encoded], size }
    ]
  }

  /** Nodes that start later read the list; the others find the pointer with their next sample. */
  async mark({ key, rest }: PostingKey): Promise<void> {
    this.crowded.add(key.toString('latin1'))
    await this.batcher.write([
      { query: `INSERT INTO ${this.session.table('crowded')} (key) VALUES (?)`, params: [key], size: key.length },
      { query: this.insert, params: [key, flip(0), rest], size: ROW_BYTES + key.length + rest.length }
    ])
  }

  private async sample(posting: PostingKey): Promise<void> {
    const rows = await this.session.read<{ number: unknown }>(
      `SELECT number FROM ${this.session.table('postings')} WHERE key = ? LIMIT ${CROWD}`,
      [posting.key]
    )
    if (rows.length === CROWD || Number(rows.at(0)?.number) < 0) await this.mark(posting)
  }
}
