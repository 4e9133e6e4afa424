import { PROBE } from '../metrics/scrape.js'
import type { Routes } from './router.js'
import type { IndexerDependencies } from './servers.js'

/** For a load balancer. A store that cannot answer a lookup fails this request too. */
export function readyRoute({ admin, finder }: IndexerDependencies): Routes {
  return {
    '/ready': {
      async GET(call) {
        const why = admin.readiness.whyNot()
        if (why) return call.text(503, `not ready: ${why}`)
        await finder.find(PROBE)
        call.text(200, 'ready')
      }
    }
  }
}
