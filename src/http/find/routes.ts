import type { RouteDependencies } from '../route-dependencies.js'
import { healthRoute } from '../health.js'
import { advertisementRoutes } from '../ingest/advertisements.js'
import { pageRoutes } from '../page/routes.js'
import type { Routes } from '../router.js'
import { chainRoutes } from './chains.js'
import { lookupRoutes } from './lookup.js'
import { privacyRoutes } from './privacy.js'
import { providerRoutes } from './providers.js'
import { routingRoutes } from './routing.js'

export function findRoutes(parts: RouteDependencies): Routes {
  return {
    ...lookupRoutes(parts),
    ...providerRoutes(parts),
    ...chainRoutes(parts),
    ...routingRoutes(parts),
    ...privacyRoutes(parts),
    // Curio asks one base URL for a provider and for its advertisements.
    ...advertisementRoutes(parts),
    ...pageRoutes(parts),
    ...healthRoute(parts)
  }
}
