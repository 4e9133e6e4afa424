import type { Context } from '../context.js'
import { syncStatusRoutes } from '../ingest/sync-status.js'
import type { Routes } from '../router.js'
import { nodeRoutes } from './node.js'
import { peerRoutes } from './peers.js'
import { snapshotRoutes } from './snapshots.js'
import { watchRoutes } from './watch.js'

export function adminRoutes(context: Context): Routes {
  return {
    ...peerRoutes(context),
    ...nodeRoutes(context),
    ...snapshotRoutes(context),
    ...watchRoutes(context),
    ...syncStatusRoutes(context)
  }
}
