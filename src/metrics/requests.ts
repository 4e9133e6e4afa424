import { LookupTimes, type LookupRoute } from './lookup-times.js'

const zeros = (...names: string[]): Map<string, number> => new Map(names.map((name) => [name, 0]))

function increment(counts: Map<string, number>, name: string): void {
  counts.set(name, (counts.get(name) ?? 0) + 1)
}

/** What the servers count. It needs no prom-client, so the find server answers before that is loaded. */
export class RequestMetrics {
  readonly lookups = new LookupTimes()
  /** By server. */
  readonly failed = zeros('finder', 'ingest', 'admin')
  /** By limit. */
  readonly limited = zeros('lookups', 'announces', 'heavy', 'connections')

  /** `start` is from `performance.now()`. */
  lookedUp(route: LookupRoute, found: boolean, start: number): void {
    this.lookups.observe(route, found, (performance.now() - start) / 1000)
  }

  requestLimited(limit: string): void {
    increment(this.limited, limit)
  }

  requestFailed(server: string): void {
    increment(this.failed, server)
  }
}
