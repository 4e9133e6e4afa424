/** The routes that need the second stage of a start. They are loaded while the find server already answers. */
import { ownerOnly } from './admin/guard.js'
import { mirrorRoutes } from './admin/mirror.js'
import { nodeRoutes } from './admin/node.js'
import { peerRoutes } from './admin/peers.js'
import { snapshotRoutes } from './admin/snapshots.js'
import { watchRoutes } from './admin/watch.js'
import { carMirrorRoutes } from './car-mirror.js'
import { healthRoute } from './health.js'
import { advertisementRoutes } from './ingest/advertisements.js'
import { announceRoutes } from './ingest/announces.js'
import { syncStatusRoutes } from './ingest/sync-status.js'
import { moderationRoute } from './moderation.js'
import { pageRoutes } from './page/routes.js'
import { readyRoute } from './ready.js'
import type { Routes } from './router.js'
import type { IndexerDependencies, ServerName } from './servers.js'

export function indexerRoutes(given: IndexerDependencies): Record<ServerName, Routes> {
  const admin = {
    ...peerRoutes(given),
    ...nodeRoutes(given),
    ...mirrorRoutes(given),
    ...watchRoutes(given),
    ...readyRoute(given),
    ...moderationRoute(given, 'operator'),
    // The guard has let this client in, so it is the operator wherever it is.
    ...syncStatusRoutes(given, 'loopback')
  }
  return {
    finder: { ...advertisementRoutes(given), ...pageRoutes(given), ...readyRoute(given), ...moderationRoute(given, 'replicas') },
    ingest: {
      ...announceRoutes(given),
      ...syncStatusRoutes(given),
      ...advertisementRoutes(given),
      ...healthRoute(given),
      ...readyRoute(given)
    },
    // Reading a snapshot gives out the whole store.
    admin: { ...ownerOnly(admin, given, ['GET']), ...ownerOnly(snapshotRoutes(given), given) },
    carMirror: carMirrorRoutes(given)
  }
}
