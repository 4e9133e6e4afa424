import type { FullContext } from '../context.js'
import { syncStatusRoutes } from '../ingest/sync-status.js'
import type { Routes } from '../router.js'
import { mirrorRoutes } from './mirror.js'
import { nodeRoutes } from './node.js'
import { peerRoutes } from './peers.js'
import { snapshotRoutes } from './snapshots.js'
import { watchRoutes } from './watch.js'

export function adminRoutes(context: FullContext): Routes {
  return {
    ...peerRoutes(context),
    ...nodeRoutes(context),
    ...snapshotRoutes(context),
    ...mirrorRoutes(context),
    ...watchRoutes(context),
    ...syncStatusRoutes(context)
  }
}
