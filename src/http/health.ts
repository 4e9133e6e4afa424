import { version } from '../version.js'
import type { Routes } from './router.js'

export const healthRoutes: Routes = {
  '/health': { GET: (call) => call.text(200, `ready v${version}`, ['Cache-Control', 'no-cache']) }
}
