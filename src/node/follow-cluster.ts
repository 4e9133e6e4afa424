import type { Catalog } from '../catalog/catalog.js'
import type { Scheduler } from '../ingest/scheduler.js'
import type { Logger } from '../log.js'
import type { Cluster } from '../store/store.js'
import { repeat } from './repeat.js'

const REFRESH_MS = 250
/** Stored orders are looked at this often even when none is new, as their publisher's lease may have run out. */
const ORDERS_MS = 2000
const RELOADED_AT_ONCE = 32

/** Keeps this node's directory up with what the others write, and takes the orders that they leave. Returns the function that stops it. */
export function followCluster(cluster: Cluster, { directory }: Catalog, scheduler: Scheduler, onSettings: () => void, logger: Logger): () => Promise<void> {
  const stale = new Set<string>()
  let ordersDue = 0

  const stopRefreshing = repeat('reading the cluster\'s changes', REFRESH_MS, logger, async () => {
    for (const owner of await cluster.changed()) stale.add(owner)
    if (stale.has('')) {
      if (await directory.reloadSettings()) onSettings()
      stale.delete('')
      ordersDue = 0
    }
    for (const owners = [...stale]; owners.length > 0; ) {
      await Promise.all(owners.splice(0, RELOADED_AT_ONCE).map(async (owner) => {
        if (!scheduler.holds(owner)) await directory.reload(owner, () => !scheduler.holds(owner))
        stale.delete(owner)
      }))
    }
  })
  const stopTaking = repeat('taking the cluster\'s orders', REFRESH_MS / 2, logger, async () => {
    if (Date.now() < ordersDue) return
    ordersDue = Date.now() + ORDERS_MS
    await scheduler.takeStoredOrders()
  })
  return async () => {
    await Promise.all([stopRefreshing(), stopTaking()])
  }
}
