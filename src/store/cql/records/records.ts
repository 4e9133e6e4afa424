import { type Change, type Records, TABLES } from '../../store.js'
import type { Feed } from '../leases/feed.js'
import type { Leases } from '../leases/leases.js'
import { Meta } from '../meta.js'
import { Receipts } from './receipts.js'
import type { RecordRows } from './record-rows.js'
import type { Session } from '../session/session.js'

export const NEXT_NUMBER = 'nextNumber'

export function createRecords(session: Session, rows: RecordRows, leases: Leases, feed: Feed): Records {
  const meta = new Meta(session)
  const receipts = new Receipts(session)

  async function writePlainly(changes: Change[]): Promise<void> {
    // Any node changes settings and stored commands, and the later change must win even if its node's clock is behind.
    let latest = 0
    for (const change of changes.filter(({ table }) => TABLES[table] === 'directory')) {
      latest = Math.max(latest, await session.patiently(() => rows.writtenAt(change)))
    }
    await Promise.all(
      changes.filter(({ table, value }) => table === 'orders' && value === undefined).map(({ item }) => receipts.issue(item))
    )
    await rows.apply(changes, session.stamp(latest))
    await feed.note('', session.stamp())
  }

  /** A stored command that has come back from a stale replica is deleted again, unseen. */
  async function scanCommands(from: string, limit: number): Promise<[string, string][]> {
    const commands = await rows.scan('orders', '', from, limit)
    const areDone = await Promise.all(commands.map(([item]) => receipts.has(item)))
    const done = commands.filter((_, index) => areDone[index])
    if (done.length === 0) return commands
    await writePlainly(done.map(([item]) => ({ table: 'orders', group: '', item })))
    return scanCommands(from, limit)
  }

  return {
    form: 'json',
    isRemote: true,
    get: (table, group, item, patient) => (patient ? session.patiently(() => rows.get(table, group, item)) : rows.get(table, group, item)),
    scan: (table, group, from, limit) =>
      table === 'orders' ? scanCommands(from, limit) : rows.scan(table, group, from, limit, leases.settled(group)),
    dump: () => rows.dump(),
    write: (changes, owner) => (owner ? leases.write(owner, changes) : writePlainly(changes)),

    // A try whose outcome is unknown at worst leaves numbers unused.
    reserve: (count) =>
      session.patiently(async () => {
        for (;;) {
          const before = await meta.get(NEXT_NUMBER, session.serial)
          const first = Number(before ?? 1)
          if (await meta.swap(NEXT_NUMBER, before, String(first + count))) return first
        }
      })
  }
}
