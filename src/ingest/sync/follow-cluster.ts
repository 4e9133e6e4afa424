import type { Catalog } from '../../catalog/catalog.js'
import type { Ingester } from '../ingester.js'
import type { Logger } from '../../log.js'
import type { Cluster } from '../../store/store.js'
import { repeat } from '../../util/repeat.js'

const REFRESH_MS = 250
/** Stored orders are looked at this often even when none is new, as their publisher's lease may have run out. */
const ORDERS_MS = 2000
/** Orders are looked for this far back, which passes over few tombstones; and this often, all the way back. */
const RECENT_MS = 60_000
/** Settings are read this often even when no change is told of, as a node may die between a write and its telling. */
const SETTINGS_MS = 5000
const RELOADED_AT_ONCE = 32

/** Keeps this node's directory up with what the others write, and takes the orders that they leave. Returns the function that stops it. */
export function followCluster(
  cluster: Cluster,
  { store, directory }: Catalog,
  ingester: Ingester,
  onSettings: () => void,
  logger: Logger
): () => Promise<void> {
  const { scheduler, handover } = ingester
  const stale = new Set<string>()
  let settingsDue = 0
  let ordersDue = 0
  let allOrdersDue = 0
  let oldestOrder = Infinity

  const stopRefreshing = repeat("reading the cluster's changes", REFRESH_MS, logger, async () => {
    for (const owner of await cluster.changed()) stale.add(owner)
    if (stale.delete('')) settingsDue = ordersDue = 0
    if (Date.now() >= settingsDue) {
      if (await directory.reloadSettings()) onSettings()
      settingsDue = Date.now() + SETTINGS_MS
    }
    // One that is held stays stale: the hold may be only a try for a lease that another node has.
    for (const owners = [...stale]; owners.length > 0;) {
      await Promise.all(owners.splice(0, RELOADED_AT_ONCE).map(async (owner) => (await scheduler.refresh(owner)) && stale.delete(owner)))
    }
  })
  const stopTaking = repeat("taking the cluster's orders", REFRESH_MS / 5, logger, async () => {
    const now = Date.now()
    if (now < ordersDue || store.fault()) return
    ordersDue = now + ORDERS_MS
    const isAll = now >= allOrdersDue
    oldestOrder = await handover.takeStored(isAll ? 0 : Math.min(oldestOrder, now - RECENT_MS))
    if (isAll) allOrdersDue = now + RECENT_MS
  })
  return async () => {
    await Promise.all([stopRefreshing(), stopTaking()])
  }
}
