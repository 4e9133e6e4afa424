import { randomUUID } from 'node:crypto'
import { deflateSync, inflateSync } from 'node:zlib'
import type { Change } from '../store.js'
import type { Batcher } from './batcher.js'
import type { Feed } from './feed.js'
import type { RecordRows } from './record-rows.js'
import type { Session } from './session.js'

/** A transaction carries its value several times over, so a longer journal is stored apart, in parts of this size. */
const PART_BYTES = 128 * 1024

/** Deflated JSON: the changes themselves, or where they are. */
type Journal = Change[] | { id: string; parts: number }

const pack = (journal: Journal): Buffer => deflateSync(JSON.stringify(journal), { level: 1 })
const unpack = (bytes: Buffer): Journal => JSON.parse(inflateSync(bytes).toString()) as Journal

/** An owner's write as one value, from which any node can finish it. */
export class Journals {
  private readonly session: Session
  private readonly batcher: Batcher
  private readonly rows: RecordRows
  private readonly feed: Feed
  private readonly table: string

  constructor(session: Session, batcher: Batcher, rows: RecordRows, feed: Feed) {
    this.session = session
    this.batcher = batcher
    this.rows = rows
    this.feed = feed
    this.table = session.table('journals')
  }

  async prepare(changes: Change[]): Promise<Buffer> {
    const bytes = pack(changes)
    if (bytes.length <= PART_BYTES) return bytes
    const [id, parts] = [randomUUID(), Math.ceil(bytes.length / PART_BYTES)]
    const query = `INSERT INTO ${this.table} (id, part, bytes) VALUES (?, ?, ?)`
    await this.batcher.write(
      Array.from({ length: parts }, (_, part) => ({
        query,
        params: [id, part, bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES)],
        size: PART_BYTES
      }))
    )
    return pack({ id, parts })
  }

  /** Applies a journal that is on record. Its writer knows the `changes`; another node reads them. */
  async finish(owner: string, stamp: number, bytes: Buffer, changes?: Change[]): Promise<void> {
    const journal = unpack(bytes)
    await this.rows.apply(changes ?? (Array.isArray(journal) ? journal : await this.readParts(journal.id, journal.parts)), stamp)
    await this.feed.note(owner, stamp)
    if (Array.isArray(journal)) return
    const query = `DELETE FROM ${this.table} WHERE id = ? AND part = ?`
    await this.batcher.write(Array.from({ length: journal.parts }, (_, part) => ({ query, params: [journal.id, part], size: 64 })))
  }

  private async readParts(id: string, count: number): Promise<Change[]> {
    const { session } = this
    const parts: Buffer[] = []
    for (let part = 0; part < count; part++) {
      const rows = await session.patiently(() =>
        session.read<{ bytes: Buffer }>(`SELECT bytes FROM ${this.table} WHERE id = ? AND part = ?`, [id, part])
      )
      // Parts are deleted only once their changes are applied.
      if (rows.length === 0) return []
      parts.push(rows[0].bytes)
    }
    return unpack(Buffer.concat(parts)) as Change[]
  }
}
