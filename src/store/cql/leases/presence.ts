import type { Session } from '../session/session.js'

interface NodeRow {
  id: string
  beat: unknown
  alive: boolean | null
}

/**
 * Which nodes are alive. One heartbeat renews all of a node's leases, and the database's clock alone lets it run out.
 * Nothing's safety rests on it: a node that is wrongly taken for dead only loses its work to another.
 */
export class Presence {
  private readonly table: string
  private alive = new Set<string>()
  /** When the last heartbeat was sent. Absent while this node sends none. */
  private beatAt?: number
  private doubtUntil = 0

  constructor(
    private readonly session: Session,
    readonly id: string
  ) {
    this.table = session.table('nodes')
  }

  /** Whether others may lately have taken this node for dead. */
  get isInDoubt(): boolean {
    return Date.now() < this.doubtUntil
  }

  /** Comes before a lease is taken. A node that takes none has no heartbeat. */
  async join(): Promise<void> {
    if (Date.now() - (this.beatAt ?? 0) > this.session.config.lease / 2) await this.beat()
  }

  async renew(): Promise<void> {
    if (this.beatAt !== undefined) await this.beat()
  }

  /** Lets others take over at once. */
  async leave(): Promise<void> {
    if (this.beatAt === undefined) return
    this.beatAt = undefined
    await this.session.execute(`DELETE alive FROM ${this.table} WHERE shard = 0 AND id = ?`, [this.id], { timestamp: this.session.stamp() })
  }

  async isAlive(id: string): Promise<boolean> {
    return (
      this.alive.has(id) ||
      (await this.session.read<NodeRow>(`SELECT alive FROM ${this.table} WHERE shard = 0 AND id = ?`, [id])).at(0)?.alive === true
    )
  }

  /** Looks who is alive. The dead are forgotten once `bury` has dealt with them. */
  async findDead(bury: (dead: Set<string>) => Promise<void>): Promise<void> {
    const rows = await this.session.read<NodeRow>(`SELECT id, beat, alive FROM ${this.table} WHERE shard = 0`)
    this.alive = new Set(rows.filter(({ alive }) => alive).map(({ id }) => id))
    const dead = rows.filter(({ id, alive }) => !alive && id !== this.id)
    if (dead.length === 0) return
    await bury(new Set(dead.map(({ id }) => id)))
    // At the timestamp of its last heartbeat, so that a further one brings it back.
    for (const { id, beat } of dead)
      await this.session.execute(`DELETE FROM ${this.table} WHERE shard = 0 AND id = ?`, [id], { timestamp: Number(beat) })
  }

  private async beat(): Promise<void> {
    const { session, table, id } = this
    const { lease } = session.config
    const [start, stamp] = [Date.now(), session.stamp()]
    const where = 'WHERE shard = 0 AND id = ?'
    const query = `BEGIN UNLOGGED BATCH UPDATE ${table} SET beat = ? ${where}; UPDATE ${table} USING TTL ? SET alive = true ${where}; APPLY BATCH`
    await session.execute(query, [stamp, id, Math.ceil(lease / 1000), id], { timestamp: stamp })
    // The database counts whole seconds, so a heartbeat may run out a second early.
    if (Date.now() - (this.beatAt ?? start) > lease - 1000) this.doubtUntil = Date.now() + lease
    this.beatAt = start
  }
}
