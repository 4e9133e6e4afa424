import type { FullRouteDependencies } from '../route-dependencies.js'
import { syncStatusRoutes } from '../ingest/sync-status.js'
import type { Routes } from '../router.js'
import { ownerOnly } from './guard.js'
import { mirrorRoutes } from './mirror.js'
import { nodeRoutes } from './node.js'
import { peerRoutes } from './peers.js'
import { snapshotRoutes } from './snapshots.js'
import { watchRoutes } from './watch.js'

export function adminRoutes(parts: FullRouteDependencies): Routes {
  const routes = {
    ...peerRoutes(parts),
    ...nodeRoutes(parts),
    ...mirrorRoutes(parts),
    ...watchRoutes(parts),
    // The guard has let this client in, so it is the operator wherever it is.
    ...syncStatusRoutes(parts, 'loopback')
  }
  // Reading a snapshot gives out the whole store.
  return { ...ownerOnly(routes, parts, ['GET']), ...ownerOnly(snapshotRoutes(parts), parts) }
}
