const NAME = 'ipnid_lookup_duration_seconds'
const ROUTES = ['find', 'batch', 'routing', 'private'] as const
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, Infinity]

export type LookupRoute = (typeof ROUTES)[number]

/** A Prometheus histogram in plain arrays: prom-client's builds a string from the labels at every observation. */
export class LookupTimes {
  /** For each route a miss row and a hit row: a count for each bucket, then the sum of the times. */
  private readonly rows = ROUTES.flatMap(() => [new Float64Array(BOUNDS.length + 1), new Float64Array(BOUNDS.length + 1)])

  observe(route: LookupRoute, found: boolean, seconds: number): void {
    const row = this.rows[ROUTES.indexOf(route) * 2 + Number(found)]
    let bucket = 0
    while (seconds > BOUNDS[bucket]) bucket++
    row[bucket]++
    row[BOUNDS.length] += seconds
  }

  text(): string {
    const lines = this.rows.flatMap((row, index) => {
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
