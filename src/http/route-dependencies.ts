import type { Config } from '../config/schema.js'
import type { Logger } from '../log.js'
import type { Activity } from '../metrics/activity.js'
import type { RequestMetrics } from '../metrics/requests.js'
import type { AnnounceMessage } from '../protocol/ipni/announce.js'
import type { Services } from '../node/services.js'
import type { Bodies } from './bodies.js'
import type { Gate } from './rate-limits/gate.js'

/** What routes draw on. */
export interface RouteDependencies {
  services: Services
  /** Asked at every request, so that a reload takes effect. */
  config: () => Config
  logger: Logger
  metrics: RequestMetrics
  activity: Activity
  bodies: Bodies
  gate: Gate
  /** Aborts when the servers close. */
  signal: AbortSignal
  /** Hears every announce that was accepted. */
  onAnnounce?: (message: AnnounceMessage) => void
}

/** For the servers that start after the find server. */
export interface FullRouteDependencies extends RouteDependencies {
  /** Makes the page of `/metrics`. */
  scrape: () => Promise<string>
}
