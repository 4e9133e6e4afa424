import { promisify } from 'node:util'
import { deflate, deflateSync, inflate, inflateSync } from 'node:zlib'
import type { Batcher } from '../session/batcher.js'
import type { Session } from '../session/session.js'

export const PART_BYTES = 128 * 1024
const READ_AT_ONCE = 8
const FASTEST = { level: 1 }

/** Where some bytes are stored, and in how many parts. */
export interface Parted {
  id: string
  parts: number
}

/** A short text is done at once, which is cheaper; a long one would hold up the event loop. */
export async function deflated(text: string): Promise<Buffer> {
  return text.length > PART_BYTES ? promisify(deflate)(text, FASTEST) : deflateSync(text, FASTEST)
}

export async function inflated(bytes: Buffer): Promise<string> {
  return (bytes.length > PART_BYTES ? await promisify(inflate)(bytes) : inflateSync(bytes)).toString()
}

/** Bytes that are too many for one request, as a row for each part. Writes wait out a fault; a read is one try. */
export class Parts {
  private readonly table: string

  constructor(
    private readonly session: Session,
    private readonly batcher: Batcher
  ) {
    this.table = session.table('journals')
  }

  async write(id: string, bytes: Buffer, timestamp?: number): Promise<Parted> {
    const query = `INSERT INTO ${this.table} (id, part, bytes) VALUES (?, ?, ?)`
    const statements = Array.from({ length: Math.ceil(bytes.length / PART_BYTES) }, (_, part) => ({
      query,
      params: [id, part, bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES)],
      size: PART_BYTES
    }))
    await this.batcher.write(statements, timestamp)
    return { id, parts: statements.length }
  }

  /** Absent once any part is dropped. */
  async read({ id, parts }: Parted): Promise<Buffer | undefined> {
    const query = `SELECT bytes FROM ${this.table} WHERE id = ? AND part = ?`
    const found: Buffer[] = []
    for (let from = 0; from < parts; from += READ_AT_ONCE) {
      const reads = Array.from({ length: Math.min(READ_AT_ONCE, parts - from) }, (_, index) =>
        this.session.read<{ bytes: Buffer }>(query, [id, from + index])
      )
      for (const rows of await Promise.all(reads)) {
        if (rows.length === 0) return undefined
        found.push(rows[0].bytes)
      }
    }
    return Buffer.concat(found)
  }

  drop({ id, parts }: Parted, timestamp?: number): Promise<void> {
    const query = `DELETE FROM ${this.table} WHERE id = ? AND part = ?`
    return this.batcher.write(
      Array.from({ length: parts }, (_, part) => ({ query, params: [id, part], size: 32 + id.length })),
      timestamp
    )
  }
}
