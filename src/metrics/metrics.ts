import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { Services, Stage } from '../services.js'
import { LookupTimes, type LookupRoute } from './lookup-times.js'
import { stateText, type Connections } from './state.js'
import { subscribe } from './subscribe.js'

const STAGES: Stage[] = ['head', 'advertisement', 'entries', 'store']

/** What `/metrics` serves. Every label has a few fixed values: none is a peer, a path or a message. */
export class Metrics {
  private readonly registry = new Registry()
  private readonly lookups = new LookupTimes()
  private readonly failedRequests = this.counter('ipnid_http_failures_total', 'Requests that failed through a fault of ours.', 'server', [
    'finder',
    'ingest',
    'admin'
  ])
  private readonly limitedRequests = this.counter('ipnid_http_limited_total', 'Requests refused by a rate limit.', 'limit', [
    'lookups',
    'announces',
    'heavy',
    'connections'
  ])
  readonly contentType = this.registry.contentType

  constructor(
    private readonly services: Services,
    private readonly servers: Connections,
    signal: AbortSignal
  ) {
    const announces = this.counter('ipnid_announces_total', 'Announces accepted, over HTTP and gossip.')
    const advertisements = this.counter('ipnid_advertisements_total', 'Advertisements finished.', 'result', ['indexed', 'skipped'])
    const multihashes = this.counter('ipnid_ingested_multihashes_total', 'Multihashes handed to the store.')
    const fetched = this.counter('ipnid_ingested_bytes_total', 'Bytes of entries fetched.')
    const errors = this.counter('ipnid_ingest_errors_total', 'Failed steps of ingest.', 'stage', STAGES)
    const delay = new Histogram({
      name: 'ipnid_announce_to_findable_seconds',
      help: 'Time from an announce until its advertisement is findable.',
      buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 60, 300, 1800, 7200],
      registers: [this.registry]
    })

    subscribe(
      services.events,
      {
        announce: () => announces.inc(),
        indexed: ({ announceTime }) => {
          advertisements.inc({ result: 'indexed' })
          if (announceTime !== undefined) delay.observe(Math.max(Date.now() - announceTime, 0) / 1000)
        },
        skipped: () => advertisements.inc({ result: 'skipped' }),
        entries: ({ count, bytes }) => {
          multihashes.inc(count)
          fetched.inc(bytes)
        },
        failure: ({ stage }) => errors.inc({ stage })
      },
      signal
    )
  }

  /** `start` is from `performance.now()`. */
  lookedUp(route: LookupRoute, found: boolean, start: number): void {
    this.lookups.observe(route, found, (performance.now() - start) / 1000)
  }

  requestLimited(limit: string): void {
    this.limitedRequests.inc({ limit })
  }

  requestFailed(server: string): void {
    this.failedRequests.inc({ server })
  }

  /** `expiry` gives milliseconds since the epoch. */
  watchCertificate(expiry: () => number): void {
    const gauge: Gauge = new Gauge({
      name: 'ipnid_tls_certificate_expiry_seconds',
      help: 'When the TLS certificate in use expires, in seconds since the epoch.',
      registers: [this.registry],
      collect: () => gauge.set(expiry() / 1000)
    })
  }

  async text(): Promise<string> {
    return [this.lookups.text(), await this.registry.metrics(), await stateText(this.services, this.servers)].join('\n')
  }

  /** Every value starts at zero, so that its first rise shows in a rate. */
  private counter(name: string, help: string, label?: string, values: string[] = []): Counter {
    const counter = new Counter({ name, help, labelNames: label ? [label] : [], registers: [this.registry] })
    for (const value of values) counter.labels(value).inc(0)
    return counter
  }
}
