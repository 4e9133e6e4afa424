import { Histogram } from './histogram.js'

const ROUTES = ['find', 'batch', 'routing', 'private'] as const
const LABELS = ROUTES.flatMap((route) => [`route="${route}",result="miss"`, `route="${route}",result="hit"`])
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, Infinity]

/** What the servers count. It needs no prom-client, so the find server answers before that is loaded. */
export class RequestMetrics {
  /** Requests that failed, by server. */
  readonly failed: Record<string, number> = { finder: 0, ingest: 0, admin: 0, carMirror: 0 }
  /** Requests that were refused, by rate limit. */
  readonly limited = { lookups: 0, announces: 0, heavy: 0, connections: 0 }
  readonly lookups = new Histogram('ipnid_lookup_duration_seconds', 'Time to look one multihash up.', BOUNDS, LABELS)

  /** `start` is from `performance.now()`. */
  lookedUp(route: (typeof ROUTES)[number], found: boolean, start: number): void {
    this.lookups.observe((performance.now() - start) / 1000, ROUTES.indexOf(route) * 2 + Number(found))
  }
}
