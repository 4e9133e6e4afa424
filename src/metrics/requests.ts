const NAME = 'ipnid_lookup_duration_seconds'
const ROUTES = ['find', 'batch', 'routing', 'private'] as const
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, Infinity]

/** What the servers count. It needs no prom-client, so the find server answers before that is loaded. */
export class RequestMetrics {
  /** Requests that failed, by server. */
  readonly failed: Record<string, number> = { finder: 0, ingest: 0, admin: 0, carMirror: 0 }
  /** Requests that were refused, by rate limit. */
  readonly limited = { lookups: 0, announces: 0, heavy: 0, connections: 0 }
  /**
   * A histogram in plain arrays, as prom-client's builds a string from the labels at every observation.
   * Each route has a miss row and a hit row: a count for each bucket, then the sum of the times.
   */
  private readonly times = ROUTES.flatMap(() => [new Float64Array(BOUNDS.length + 1), new Float64Array(BOUNDS.length + 1)])

  /** `start` is from `performance.now()`. */
  lookedUp(route: (typeof ROUTES)[number], found: boolean, start: number): void {
    const seconds = (performance.now() - start) / 1000
    const row = this.times[ROUTES.indexOf(route) * 2 + Number(found)]
    let bucket = 0
    while (seconds > BOUNDS[bucket]) bucket++
    row[bucket]++
    row[BOUNDS.length] += seconds
  }

  /** The histogram in Prometheus's format. */
  lookupsText(): string {
    const lines = this.times.flatMap((row, index) => {
      const labels = `route="${ROUTES[index >> 1]}",result="${index & 1 ? 'hit' : 'miss'}"`
      let count = 0
      const buckets = BOUNDS.map(
        (bound, bucket) => `${NAME}_bucket{${labels},le="${bound === Infinity ? '+Inf' : bound}"} ${(count += row[bucket])}`
      )
      return [...buckets, `${NAME}_sum{${labels}} ${row[BOUNDS.length]}`, `${NAME}_count{${labels}} ${count}`]
    })
    return [`# HELP ${NAME} Time to look one multihash up.`, `# TYPE ${NAME} histogram`, ...lines, ''].join('\n')
  }
}
