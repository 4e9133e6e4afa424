import { randomUUID } from 'node:crypto'
import type { Change } from '../../store.js'
import type { Batcher } from '../session/batcher.js'
import type { Feed } from './feed.js'
import { deflated, inflated, PART_BYTES, type Parted, Parts } from '../records/parts.js'
import type { RecordRows } from '../records/record-rows.js'
import type { Session } from '../session/session.js'

/** The changes themselves, or where they are. A lightweight transaction carries its value several times over, so a long one is stored apart. */
type Journal = Change[] | Parted

const pack = (journal: Journal): Promise<Buffer> => deflated(JSON.stringify(journal))
const unpack = async (bytes: Buffer): Promise<Journal> => JSON.parse(await inflated(bytes)) as Journal

/** An owner's write as one value, from which any node can finish it. */
export class Journals {
  private readonly parts: Parts

  constructor(
    private readonly session: Session,
    batcher: Batcher,
    private readonly rows: RecordRows,
    private readonly feed: Feed
  ) {
    this.parts = new Parts(session, batcher)
  }

  /** Gives the value to put on record, and the function that applies the changes after that. */
  async prepare(changes: Change[]): Promise<{ journal: Buffer; finish: (owner: string, stamp: number) => Promise<void> }> {
    const bytes = await pack(changes)
    const parted = bytes.length > PART_BYTES ? await this.parts.write(randomUUID(), bytes) : undefined
    return { journal: parted ? await pack(parted) : bytes, finish: (owner, stamp) => this.finish(owner, stamp, changes, parted) }
  }

  /** Applies a journal that is on record, whoever wrote it. */
  async replay(owner: string, stamp: number, bytes: Buffer): Promise<void> {
    const journal = await unpack(bytes)
    if (Array.isArray(journal)) return this.finish(owner, stamp, journal)
    const changes = await this.session.patiently(() => this.parts.read(journal))
    // Parts are dropped only once their changes are applied.
    return this.finish(owner, stamp, changes ? ((await unpack(changes)) as Change[]) : [], journal)
  }

  private async finish(owner: string, stamp: number, changes: Change[], parted?: Parted): Promise<void> {
    await this.rows.apply(changes, stamp)
    await this.feed.note(owner, stamp)
    if (parted) await this.parts.drop(parted)
  }
}
