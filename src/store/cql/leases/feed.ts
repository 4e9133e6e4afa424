import { crc32 } from 'node:zlib'
import type { Session } from '../session/session.js'

const SHARDS = [0, 1]
/** How long a note stays. */
const KEPT_SECONDS = 30
/** A reader that has been away for longer may have missed a note, and takes every owner for changed. */
const LONGEST_ABSENCE_MS = (KEPT_SECONDS * 1000) / 2
/** A node notes its writes without an owner under this prefix and its ID. No owner's name has a space. */
const OWNERLESS = ' '

/**
 * Tells which owners have written. Each has one short-lived row with the timestamp of its latest write, and a reader
 * compares those with what it saw last. So it depends on no node's clock, and a late note cannot be overlooked.
 */
export class Feed {
  private seen = new Map<string, number>()
  private readAt = Date.now()

  constructor(
    private readonly session: Session,
    private readonly node: string
  ) {}

  /** Follows a write. An owner's stamps must rise. */
  async note(owner: string, stamp: number): Promise<void> {
    const { session } = this
    const source = owner || OWNERLESS + this.node
    const query = `INSERT INTO ${session.table('changes')} (shard, source, stamp) VALUES (?, ?, ?) USING TTL ${KEPT_SECONDS}`
    await session.patiently(() => session.execute(query, [crc32(source) % SHARDS.length, source, stamp], { timestamp: stamp }))
  }

  /** The timestamp of an owner's latest write, as the last `changed` found it; 0 if it found none. */
  stampOf(owner: string): number {
    return this.seen.get(owner) ?? 0
  }

  async changed(everyOwner: () => Promise<string[]>): Promise<string[]> {
    const start = Date.now()
    const query = `SELECT source, stamp FROM ${this.session.table('changes')} WHERE shard = ?`
    const shards = await Promise.all(SHARDS.map((shard) => this.session.read<{ source: string; stamp: unknown }>(query, [shard])))
    const now = new Map(shards.flat().map(({ source, stamp }) => [source, Number(stamp)]))
    const owners =
      Math.abs(Date.now() - this.readAt) > LONGEST_ABSENCE_MS
        ? ['', ...(await everyOwner())]
        : [...now]
            .filter(([source, stamp]) => this.seen.get(source) !== stamp)
            .map(([source]) => (source.startsWith(OWNERLESS) ? '' : source))
    this.seen = now
    this.readAt = start
    return [...new Set(owners)]
  }
}
