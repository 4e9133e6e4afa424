/** What `/metrics` serves. Every label has a few fixed values: none is a peer, a path or a message. */
import type { EventEmitter } from 'node:events'
import { Counter, Histogram, Registry } from 'prom-client'
import type { Stage } from '../catalog/records/sync-records.js'
import type { NodeEvents } from '../ingest/types.js'
import { type StateSources, stateText } from './state.js'
import { subscribe } from './subscribe.js'

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE

const STAGES: Stage[] = ['head', 'advertisement', 'entries', 'store']

/** Counts the node's events until `signal` aborts. Returns the function that makes the page. */
export function startMetrics(sources: StateSources & { events: EventEmitter<NodeEvents>; signal: AbortSignal }): () => Promise<string> {
  const { events, signal, metrics } = sources
  const registry = new Registry()

  /** Every value starts at zero, so that its first rise shows in a rate. */
  function counter(name: string, help: string, label?: string, values: string[] = []): Counter {
    const made = new Counter({ name, help, labelNames: label ? [label] : [], registers: [registry] })
    for (const value of values) made.labels(value).inc(0)
    return made
  }

  const announces = counter('ipnid_announces_total', 'Announces accepted, over HTTP and gossip.')
  const advertisements = counter('ipnid_advertisements_total', 'Advertisements finished.', 'result', ['indexed', 'skipped'])
  const multihashes = counter('ipnid_ingested_multihashes_total', 'Multihashes handed to the store.')
  const fetched = counter('ipnid_ingested_bytes_total', 'Bytes of entries fetched.')
  const errors = counter('ipnid_ingest_errors_total', 'Failed steps of ingest.', 'stage', STAGES)
  const delay = new Histogram({
    name: 'ipnid_announce_to_findable_seconds',
    help: 'Time from an announce until its advertisement is findable.',
    buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 60, 300, 1800, 7200],
    registers: [registry]
  })

  subscribe(
    events,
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
  return async () => [metrics.lookupsText(), await registry.metrics(), await stateText(sources)].join('\n')
}
