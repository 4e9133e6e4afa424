/**
 * The rows of the postings' log. A row holds the batches that were added between two writes, since LevelDB's cost is by the row.
 *
 *   `!log <sequence>`:  | number | count | that many multihashes | number | count | …
 */
import { type MultihashBatch, multihashLength } from '../../../protocol/ipld/multihash.js'
import { listItem, listNumber, type NumberedBatch } from '../../store.js'
import type { Put, RecordDatabase } from '../records/database.js'
import { LOG_PREFIX as PREFIX } from '../records/seal.js'

const HEADER_BYTES = 8
const ROW_BYTES = 64 * 1024

function* batchesIn(row: Buffer): Iterable<NumberedBatch> {
  for (let at = 0; at < row.length;) {
    const [number, count, start] = [row.readInt32LE(at), row.readInt32LE(at + 4), at + HEADER_BYTES]
    at = start
    for (let index = 0; index < count; index++) at += multihashLength(row, at)
    yield { number, multihashes: { count, bytes: row.subarray(start, at) } }
  }
}

/** Reads the stored rows, and gathers new ones for the database's next write. */
export class LogRows {
  private readonly ended: Put[] = []
  private nextKey = 0
  /** The row that is being filled lies in `space`, from `start` up to `end`. */
  private key?: string
  private space = Buffer.alloc(0)
  private start = 0
  private end = 0

  constructor(private readonly database: RecordDatabase) {
    database.takeLeadingRows = () => {
      this.endRow()
      return this.ended.splice(0)
    }
  }

  async *stored(): AsyncIterable<[key: string, batches: Iterable<NumberedBatch>]> {
    for await (const [key, row] of this.database.rows(PREFIX, '!log!')) {
      this.nextKey = listNumber(key.slice(PREFIX.length)) + 1
      yield [key, batchesIn(row)]
    }
  }

  /** Copies the batch, and returns the key of its row. */
  append(number: number, { count, bytes }: MultihashBatch): string {
    const length = HEADER_BYTES + bytes.length
    if (this.end + length > this.space.length) {
      this.endRow()
      this.space = Buffer.allocUnsafeSlow(Math.max(ROW_BYTES, length))
      this.start = this.end = 0
    }
    this.space.writeInt32LE(number, this.end)
    this.space.writeInt32LE(count, this.end + 4)
    this.space.set(bytes, this.end + HEADER_BYTES)
    this.end += length
    return (this.key ??= PREFIX + listItem(this.nextKey++))
  }

  /** The next batch starts a new row. */
  endRow(): void {
    if (this.key === undefined) return
    this.ended.push([this.key, this.space.subarray(this.start, this.end)])
    this.key = undefined
    this.start = this.end
  }

  /** Has the database write the rows that no write has taken. */
  close(): void {
    // If that fails, no record counts on them.
    if (this.key !== undefined || this.ended.length > 0) this.database.write([]).catch(() => {})
  }
}
