import { keys } from '../catalog/records/records.js'
import type { Command } from '../catalog/records/sync-records.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import { repeat } from '../util/repeat.js'
import type { HeardWrites } from './heard-writes.js'
import type { Leases } from './leases.js'
import type { SharedPolicy } from './shared-policy.js'

const REFRESH_MS = 250
/** Stored commands are looked at this often even when none is new, as their publisher's lease may have run out. */
const COMMANDS_MS = 2000
/** A look for commands goes only this far back, so that it passes over few tombstones. */
const RECENT_MS = 60_000
/** How often it goes all the way back. */
const ALL_COMMANDS_MS = 60_000
/** Settings are read this often even when no change is told of, as a node may die between a write and its telling. */
const SETTINGS_MS = 5000
/** A change of policy takes one round to be told and one to be read, and both fit in the 3 seconds of any change. */
const POLICIES_MS = 1250
const RELOADED_AT_ONCE = 32
const COMMANDS_AT_ONCE = 128

/** Keeps this node's resident records and policy up with what the others write, and takes the commands that they leave. Returns the function that stops it. */
export function followCluster(
  writes: HeardWrites,
  policy: SharedPolicy,
  leases: Leases,
  ingester: Ingester,
  onSettings: () => void
): () => Promise<void> {
  const { queue, runners } = ingester
  const { catalog, clock, config, logger } = ingester.deps
  const { store, resident, recordStore } = catalog
  const stale = new Set<string>()
  let settingsDue = 0
  let commandsDue = 0
  let allCommandsDue = 0
  let oldestCommand = Infinity

  leases.onGiveUp = (publisher) => {
    writes.outdate(publisher)
    stale.add(publisher)
  }

  async function refresh(publisher: string): Promise<void> {
    // Before the read, so that a change which is heard of during it is not forgotten.
    stale.delete(publisher)
    let isCurrent = false
    try {
      isCurrent = await leases.refresh(publisher)
    } finally {
      // A publisher whose lease this node holds or asks for is not read again. It stays stale, as the lease may be refused.
      if (!isCurrent) stale.add(publisher)
    }
    if (isCurrent) queue.schedule(publisher)
  }

  /** False when the command stays stored. */
  async function executeOne(item: string, command: Command): Promise<boolean> {
    if (!leases.mayAskFor(command.publisher) || !(await runners.execute(command).catch(runners.logFailure))) return false
    recordStore.commit('', [{ key: keys.command(item), value: undefined }])
    return true
  }

  /** Carries out the stored commands from the time `since` on, as far as their leases can be had. Returns the time of the oldest that is left. */
  async function executeStored(since: number): Promise<number> {
    let oldest = Infinity
    await recordStore.flushed('')
    for (let from = String(since); ;) {
      const rows = await recordStore.scan(keys.command(from), COMMANDS_AT_ONCE)
      // A publisher's commands are taken in turn, and none after one that is left.
      const turns = new Map<string, Promise<boolean>>()
      for (const [item, command] of rows) {
        const take = async (mayGoOn: boolean): Promise<boolean> => {
          const isDone = mayGoOn && (await executeOne(item, command))
          if (!isDone) oldest = Math.min(oldest, command.time)
          return isDone
        }
        turns.set(command.publisher, turns.get(command.publisher)?.then(take) ?? take(true))
      }
      await Promise.all(turns.values())
      if (rows.length < COMMANDS_AT_ONCE) return oldest
      from = `${rows[rows.length - 1][0]}!`
    }
  }

  const stopRefreshing = repeat("reading the cluster's changes", REFRESH_MS, logger, async () => {
    for (const owner of await writes.changed()) stale.add(owner)
    if (stale.delete('')) settingsDue = commandsDue = 0
    if (clock.now() >= settingsDue) {
      if (await resident.reloadSettings()) onSettings()
      settingsDue = clock.now() + SETTINGS_MS
    }
    for (const owners = [...stale]; owners.length > 0;) await Promise.all(owners.splice(0, RELOADED_AT_ONCE).map(refresh))
  })
  const stopTaking = repeat("taking the cluster's commands", REFRESH_MS / 5, logger, async () => {
    const now = clock.now()
    if (now < commandsDue || store.fault() || !config().ingest.enabled) return
    commandsDue = now + COMMANDS_MS
    const isAll = now >= allCommandsDue
    oldestCommand = await executeStored(isAll ? 0 : Math.min(oldestCommand, clock.wallTime() - RECENT_MS))
    if (isAll) allCommandsDue = now + ALL_COMMANDS_MS
  })
  const stopExchanging = repeat("reading the other nodes' policies", POLICIES_MS, logger, async () => {
    if (await policy.exchange()) onSettings()
  })
  return async () => {
    await Promise.all([stopRefreshing(), stopTaking(), stopExchanging()])
  }
}
