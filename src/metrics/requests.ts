import { Histogram } from './histogram.js'

const ROUTES = ['find', 'batch', 'routing', 'private'] as const
const LIMITS = ['lookups', 'announces', 'heavy', 'connections'] as const
const LABELS = ROUTES.flatMap((route) => [`route="${route}",result="miss"`, `route="${route}",result="hit"`])
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, Infinity]

/** One thread's counts, in memory that the others read. */
export interface SharedCounts {
  refusals: Float64Array
  durations: Float64Array[]
}

/** What the servers count. It needs no prom-client, so the find server answers before that is loaded. */
export class RequestMetrics {
  /** Requests that failed, by server. */
  readonly failed: Record<string, number> = { finder: 0, ingest: 0, admin: 0, carMirror: 0 }
  /** What the lookup threads count. */
  readonly others: SharedCounts[] = []
  private readonly refusals = new Float64Array(new SharedArrayBuffer(8 * LIMITS.length))
  private readonly durations = new Histogram('ipnid_lookup_duration_seconds', 'Time to look one multihash up.', BOUNDS, LABELS)

  get shared(): SharedCounts {
    return { refusals: this.refusals, durations: this.durations.rows }
  }

  /** Requests that were refused, by rate limit. */
  get limited(): Record<string, number> {
    const all = [this.shared, ...this.others]
    return Object.fromEntries(LIMITS.map((limit, at) => [limit, all.reduce((sum, { refusals }) => sum + refusals[at], 0)]))
  }

  /** All threads' lookups, in Prometheus's format. */
  lookupsText(): string {
    return this.durations.text(this.others.map(({ durations }) => durations))
  }

  refused(limit: (typeof LIMITS)[number]): void {
    this.refusals[LIMITS.indexOf(limit)]++
  }

  /** `start` is from `performance.now()`. */
  lookedUp(route: (typeof ROUTES)[number], found: boolean, start: number): void {
    this.durations.observe((performance.now() - start) / 1000, ROUTES.indexOf(route) * 2 + Number(found))
  }
}
