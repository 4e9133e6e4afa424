import { version } from '../version.js'
import type { RouteDependencies } from './route-dependencies.js'
import type { Routes } from './router.js'

/** The status is 200 for as long as lookups are answered, since a load balancer goes by it. */
export function healthRoute({ services }: RouteDependencies): Routes {
  return {
    '/health': {
      GET(call) {
        const exhaustion = services.diagnosis.exhaustion()
        call.text(200, `ready v${version}${exhaustion ? `, but ${exhaustion}` : ''}`, ['Cache-Control', 'no-cache'])
      }
    }
  }
}
