import type { Diagnosis } from '../status/types.js'
import { version } from '../version.js'
import type { Routes } from './router.js'

/** The status is 200 for as long as lookups are answered, since a load balancer goes by it. */
export function healthRoute({ diagnosis }: { diagnosis: Diagnosis }): Routes {
  return {
    '/health': {
      GET(call) {
        const exhaustion = diagnosis.exhaustion()
        call.text(200, `ready v${version}${exhaustion ? `, but ${exhaustion}` : ''}`, ['Cache-Control', 'no-cache'])
      }
    }
  }
}
