import type { FullRouteParts } from '../route-parts.js'
import { syncStatusRoutes } from '../ingest/sync-status.js'
import type { Routes } from '../router.js'
import { mirrorRoutes } from './mirror.js'
import { nodeRoutes } from './node.js'
import { peerRoutes } from './peers.js'
import { snapshotRoutes } from './snapshots.js'
import { watchRoutes } from './watch.js'

export function adminRoutes(parts: FullRouteParts): Routes {
  return {
    ...peerRoutes(parts),
    ...nodeRoutes(parts),
    ...snapshotRoutes(parts),
    ...mirrorRoutes(parts),
    ...watchRoutes(parts),
    ...syncStatusRoutes(parts)
  }
}
