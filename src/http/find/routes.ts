import type { Context } from '../context.js'
import { healthRoutes } from '../health.js'
import { pageRoutes } from '../page/routes.js'
import type { Routes } from '../router.js'
import { chainRoutes } from './chains.js'
import { lookupRoutes } from './lookup.js'
import { privacyRoutes } from './privacy.js'
import { providerRoutes } from './providers.js'
import { routingRoutes } from './routing.js'

export function findRoutes(context: Context): Routes {
  return {
    ...lookupRoutes(context),
    ...providerRoutes(context),
    ...chainRoutes(context),
    ...routingRoutes(context),
    ...privacyRoutes(context),
    ...pageRoutes(context),
    ...healthRoutes
  }
}
