import type { Catalog } from '../catalog/catalog.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { Logger } from '../log.js'
import type { Cluster } from '../store/store.js'
import { repeat } from '../util/repeat.js'

const REFRESH_MS = 250
/** Stored commands are looked at this often even when none is new, as their publisher's lease may have run out. */
const COMMANDS_MS = 2000
/** A look for commands goes only this far back, so that it passes over few tombstones. */
const RECENT_MS = 60_000
/** How often it goes all the way back. */
const ALL_COMMANDS_MS = 60_000
/** Settings are read this often even when no change is told of, as a node may die between a write and its telling. */
const SETTINGS_MS = 5000
const RELOADED_AT_ONCE = 32

/** Keeps this node's directory up with what the others write, and takes the commands that they leave. Returns the function that stops it. */
export function followCluster(
  cluster: Cluster,
  { store, resident, recordStore: { clock } }: Catalog,
  ingester: Ingester,
  onSettings: () => void,
  logger: Logger
): () => Promise<void> {
  const { queue, handover } = ingester
  const stale = new Set<string>()
  let settingsDue = 0
  let commandsDue = 0
  let allCommandsDue = 0
  let oldestCommand = Infinity

  const stopRefreshing = repeat("reading the cluster's changes", REFRESH_MS, logger, async () => {
    for (const owner of await resident.writes.hear(() => cluster.changed())) stale.add(owner)
    if (stale.delete('')) settingsDue = commandsDue = 0
    if (clock.now() >= settingsDue) {
      if (await resident.reloadSettings()) onSettings()
      settingsDue = clock.now() + SETTINGS_MS
    }
    // A publisher that this node holds is not read again, and stays stale: the hold may be only a try for another node's lease.
    for (const owners = [...stale]; owners.length > 0;) {
      await Promise.all(
        owners.splice(0, RELOADED_AT_ONCE).map(async (owner) => (await queue.runners.refresh(owner)) && stale.delete(owner))
      )
    }
  })
  const stopTaking = repeat("taking the cluster's commands", REFRESH_MS / 5, logger, async () => {
    const now = clock.now()
    if (now < commandsDue || store.fault()) return
    commandsDue = now + COMMANDS_MS
    const isAll = now >= allCommandsDue
    oldestCommand = await handover.executeStored(isAll ? 0 : Math.min(oldestCommand, clock.wallTime() - RECENT_MS))
    if (isAll) allCommandsDue = now + ALL_COMMANDS_MS
  })
  return async () => {
    await Promise.all([stopRefreshing(), stopTaking()])
  }
}
