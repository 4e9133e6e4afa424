/**
 * Leases, and the writes that they fence. An owner is what a lease is for, as a rule a publisher. Its row holds the
 * lease's holder and epoch, and the journal and timestamp of the owner's latest write. Only lightweight transactions change it. What holds:
 * - A write is made once its journal is in the row, which needs the epoch that its writer was given.
 * - Its records are then written at that timestamp, which is above that of every earlier write of the owner.
 * - Whoever takes the lease raises the epoch, and applies the journal again before it reads anything.
 * So a node that has lost its lease can only repeat a write that is made, and beneath all that came after.
 * A write that cannot be finished stays in the row, and its owner is set aside for a while. Other owners go on.
 */
import { codeOf, messageOf } from '../../../errors.js'
import { Serial } from '../../../util/serial.js'
import { type Change, StoreError } from '../../store.js'
import type { Journals } from './journal.js'
import type { Presence } from './presence.js'
import type { Session } from '../session/session.js'

/** Begins the name of a lease that is for background work, such as collecting, and not for a publisher. */
export const CHORE = '!'
const SCANNED_ROWS = 1000
const CHECKED_AT_ONCE = 64
/** How long an owner is set aside, as a multiple of `cql.lease`. */
const TERMS_ASIDE = 6

interface LeaseRow {
  owner: string
  holder: string | null
  epoch: unknown
  stamp: unknown
  journal: Buffer | null
}

interface Lease {
  epoch: number
  /** The timestamp of the latest write that is wholly applied. */
  stamp: number
  /** That of the latest write that has begun. Only a later holder writes above it. */
  begun: number
  controller: AbortController
}

function lostError(owner: string): StoreError {
  return new StoreError('ERR_LEASE_LOST', `this node does not hold the lease of ${owner}`)
}

export class Leases {
  private readonly table: string
  private readonly held = new Map<string, Lease>()
  /** When each owner that is set aside may be tried again. */
  private readonly asideUntil = new Map<string, number>()
  private readonly turns = new Map<string, { serial: Serial; users: number }>()

  constructor(
    private readonly session: Session,
    private readonly presence: Presence,
    private readonly journals: Journals
  ) {
    this.table = session.table('leases')
  }

  /** The timestamp up to which a held owner's writes are all applied. */
  settled(owner: string): number | undefined {
    return this.held.get(owner)?.stamp
  }

  acquire(owner: string): Promise<AbortSignal | undefined> {
    return this.inTurn(owner, async () => {
      if (this.held.has(owner)) return this.held.get(owner)?.controller.signal
      if (performance.now() < (this.asideUntil.get(owner) ?? 0)) return undefined
      this.asideUntil.delete(owner)
      const row = await this.take(owner)
      if (!row || !(await this.replay(owner, row))) return undefined
      const stamp = Number(row.stamp)
      const lease = { epoch: Number(row.epoch), stamp, begun: stamp, controller: new AbortController() }
      this.held.set(owner, lease)
      return lease.controller.signal
    })
  }

  release(owner: string): Promise<void> {
    return this.inTurn(owner, async () => {
      const lease = this.held.get(owner)
      if (!lease) return
      this.held.delete(owner)
      const query = `UPDATE ${this.table} SET holder = null, journal = null, epoch = ? WHERE owner = ? IF epoch = ?`
      await this.session.patiently(() => this.session.applied(query, [lease.epoch + 1, owner, lease.epoch]))
    })
  }

  /** See `Cluster.isReleased`. */
  async isReleased(owner: string): Promise<boolean> {
    return (await this.read(owner, 'holder'))?.holder === null
  }

  write(owner: string, changes: Change[]): Promise<void> {
    return this.inTurn(owner, async () => {
      const lease = this.held.get(owner)
      this.session.checkOpen()
      if (!lease) throw lostError(owner)
      try {
        await this.commit(owner, lease, changes)
      } catch (error) {
        this.session.checkOpen()
        if (codeOf(error) !== 'ERR_LEASE_LOST') this.setAside(owner, error)
        // The holder's memory is now ahead of the store.
        this.lose(owner, lease)
        throw error
      }
    })
  }

  /** Renews every lease, and after a silence looks which of them are gone. */
  async renew(): Promise<void> {
    await this.presence.renew()
    if (this.presence.isInDoubt) await this.checkHeld()
  }

  /** Hears that an owner was written at this timestamp. A node can be taken for dead and not know it, so this may be its only notice. */
  noteWrite(owner: string, stamp: number): void {
    const lease = this.held.get(owner)
    if (lease && stamp > lease.begun) this.lose(owner, lease)
  }

  /** Looks which leases are gone. */
  async checkHeld(): Promise<void> {
    for (const leases = [...this.held]; leases.length > 0;) {
      await Promise.all(
        leases.splice(0, CHECKED_AT_ONCE).map(async ([owner, lease]) => {
          if (Number((await this.read(owner, 'epoch'))?.epoch) !== lease.epoch) this.lose(owner, lease)
        })
      )
    }
  }

  /** Finishes the last writes of nodes that have died: what can be seen of those may not show that there is work left. */
  recover(): Promise<void> {
    return this.presence.findDead(async (dead) => {
      for await (const { owner, holder } of this.rows()) {
        const row = holder && dead.has(holder) ? await this.read(owner, 'stamp, journal', true) : undefined
        if (row) await this.replay(owner, row)
      }
    })
  }

  async owners(): Promise<string[]> {
    const owners: string[] = []
    for await (const { owner } of this.rows()) if (!owner.startsWith(CHORE)) owners.push(owner)
    return owners
  }

  /** The owner's row once this node is its holder. Absent when another is. */
  private async take(owner: string): Promise<LeaseRow | undefined> {
    const { presence, session, table } = this
    const before = await this.read(owner, 'holder, epoch')
    if (before?.holder && before.holder !== presence.id && (await presence.isAlive(before.holder))) return undefined
    await presence.join()
    const epoch = Number(before?.epoch ?? 0) + 1
    const [query, params] = before
      ? [`UPDATE ${table} SET holder = ?, epoch = ? WHERE owner = ? IF epoch = ?`, [presence.id, epoch, owner, epoch - 1]]
      : [`INSERT INTO ${table} (holder, epoch, owner, stamp) VALUES (?, ?, ?, 0) IF NOT EXISTS`, [presence.id, epoch, owner]]
    // Once it is asked for, the lease may be ours, so this must not end before that is known.
    const row = await session.patiently(async () => {
      await session.applied(query, params)
      return this.read(owner, 'holder, epoch, stamp, journal', true)
    })
    return row?.holder === presence.id && Number(row.epoch) === epoch ? row : undefined
  }

  private async commit(owner: string, lease: Lease, changes: Change[]): Promise<void> {
    const { session } = this
    const { journal, finish } = await this.journals.prepare(changes)
    const stamp = (lease.begun = session.stamp(lease.stamp))
    // By the second condition a try whose outcome is unknown can be repeated, and does nothing if it arrives after a later write.
    const query = `UPDATE ${this.table} SET stamp = ?, journal = ? WHERE owner = ? IF epoch = ? AND stamp <= ?`
    if (!(await session.patiently(() => session.applied(query, [stamp, journal, owner, lease.epoch, stamp])))) throw lostError(owner)
    await finish(owner, stamp)
    lease.stamp = stamp
  }

  /** Applies an owner's latest write again. False when that cannot be done. */
  private async replay(owner: string, { journal, stamp }: LeaseRow): Promise<boolean> {
    try {
      if (journal) await this.journals.replay(owner, Number(stamp), journal)
      return true
    } catch (error) {
      this.session.checkOpen()
      this.setAside(owner, error)
      return false
    }
  }

  private setAside(owner: string, error: unknown): void {
    const { config, logger } = this.session
    this.asideUntil.set(owner, performance.now() + TERMS_ASIDE * config.lease)
    logger.error(
      { publisher: owner, code: 'ERR_STORE_WRITE', error: messageOf(error) },
      'a write cannot be made; its publisher is tried again later'
    )
  }

  private async *rows(): AsyncIterable<LeaseRow> {
    for await (const rows of this.session.pages<LeaseRow>(`SELECT owner, holder FROM ${this.table}`, [], SCANNED_ROWS)) yield* rows
  }

  private async read(owner: string, columns: string, isSerial = false): Promise<LeaseRow | undefined> {
    const { session } = this
    return (
      await session.read<LeaseRow>(`SELECT ${columns} FROM ${this.table} WHERE owner = ?`, [owner], isSerial ? session.serial : undefined)
    ).at(0)
  }

  private lose(owner: string, lease: Lease): void {
    if (this.held.get(owner) !== lease) return
    this.held.delete(owner)
    lease.controller.abort(lostError(owner))
  }

  private async inTurn<T>(owner: string, work: () => Promise<T>): Promise<T> {
    const turn = this.turns.get(owner) ?? { serial: new Serial(), users: 0 }
    this.turns.set(owner, turn)
    turn.users++
    try {
      return await turn.serial.run(work)
    } finally {
      if (--turn.users === 0) this.turns.delete(owner)
    }
  }
}
