import { healthRoute } from '../health.js'
import type { Routes } from '../router.js'
import type { FindDependencies } from '../servers.js'
import { chainRoutes } from './chains.js'
import { lookupRoutes } from './lookup.js'
import { privacyRoutes } from './privacy.js'
import { providerRoutes } from './providers.js'
import { routingRoutes } from './routing.js'

/** The routes that the find server answers from the first stage of a start on. */
export function findRoutes(given: FindDependencies): Routes {
  return {
    ...lookupRoutes(given),
    ...providerRoutes(given),
    ...chainRoutes(given),
    ...routingRoutes(given),
    ...privacyRoutes(given),
    ...healthRoute(given)
  }
}
