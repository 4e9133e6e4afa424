import type { Context } from '../context.js'
import { syncStatusRoutes } from '../ingest/sync-status.js'
import type { Routes } from '../router.js'
import { nodeRoutes } from './node.js'
import { peerRoutes } from './peers.js'
import { watchRoutes } from './watch.js'

export function adminRoutes(context: Context): Routes {
  return { ...peerRoutes(context), ...nodeRoutes(context), ...watchRoutes(context), ...syncStatusRoutes(context) }
}
