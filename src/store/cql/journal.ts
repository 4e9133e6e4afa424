import { randomUUID } from 'node:crypto'
import type { Change } from '../store.js'
import type { Batcher } from './batcher.js'
import type { Feed } from './feed.js'
import { deflated, inflated, PART_BYTES, type Parted, Parts } from './parts.js'
import type { RecordRows } from './record-rows.js'
import type { Session } from './session.js'

/** The changes themselves, or where they are. A lightweight transaction carries its value several times over, so a long one is stored apart. */
type Journal = Change[] | Parted

const pack = (journal: Journal): Promise<Buffer> => deflated(JSON.stringify(journal))
const unpack = async (bytes: Buffer): Promise<Journal> => JSON.parse(await inflated(bytes)) as Journal

/** An owner's write as one value, from which any node can finish it. */
export class Journals {
  private readonly session: Session
  private readonly parts: Parts
  private readonly rows: RecordRows
  private readonly feed: Feed

  constructor(session: Session, batcher: Batcher, rows: RecordRows, feed: Feed) {
    this.session = session
    this.parts = new Parts(session, batcher)
    this.rows = rows
    this.feed = feed
  }

  async prepare(changes: Change[]): Promise<Buffer> {
    const bytes = await pack(changes)
    return bytes.length <= PART_BYTES ? bytes : pack(await this.parts.write(randomUUID(), bytes))
  }

  /** Applies a journal that is on record. Its writer knows the `changes`; another node reads them. */
  async finish(owner: string, stamp: number, bytes: Buffer, changes?: Change[]): Promise<void> {
    const journal = await unpack(bytes)
    await this.rows.apply(changes ?? (await this.changesOf(journal)), stamp)
    await this.feed.note(owner, stamp)
    if (!Array.isArray(journal)) await this.parts.drop(journal)
  }

  private async changesOf(journal: Journal): Promise<Change[]> {
    if (Array.isArray(journal)) return journal
    const bytes = await this.session.patiently(() => this.parts.read(journal))
    // Parts are dropped only once their changes are applied.
    return bytes ? ((await unpack(bytes)) as Change[]) : []
  }
}
