/** What `/metrics` serves, read off the node at each scrape. Every label has a bounded number of values, and none is a path or a message. */
import { Counter, Gauge, Registry } from 'prom-client'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Admin, NodeStatus } from '../admin/admin.js'
import type { Finder } from '../find/types.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { MirrorStatus } from '../mirror/types.js'
import type { Diagnosis, PublisherStatus } from '../status/types.js'
import { failureOf } from '../status/publisher-status.js'
import { Slices } from '../util/slices.js'
import { version } from '../version.js'
import type { Activity } from './activity.js'
import type { RequestMetrics } from './requests.js'

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE

/** The multihash that a health check looks up, to see that the store answers. */
export const PROBE = Uint8Array.of(0x12, 32, ...new Uint8Array(32))
/** A scrape waits this long for a store that hangs. */
const PROBE_TIMEOUT_MS = 2000
/** How many publishers have series of their own, by each of two measures. */
const BUSIEST = 20

interface Sources {
  finder: Finder
  diagnosis: Diagnosis
  ingest: Ingester
  admin: Admin
  mirror: { status(): MirrorStatus }
  metrics: RequestMetrics
  activity: Activity
  listeners: ReadonlyMap<string, { connections(): number }>
  /** `expiry` is in milliseconds since the epoch. */
  certificate?: { readonly expiry: number }
}

class Readings {
  readonly registry = new Registry()

  gauge(name: string, help: string, value: number): void {
    new Gauge({ name, help, registers: [this.registry] }).set(value)
  }

  gauges(name: string, help: string, label: string, values: Record<string, number>): void {
    const gauge = new Gauge({ name, help, labelNames: [label], registers: [this.registry] })
    for (const [key, value] of Object.entries(values)) gauge.labels(key).set(value)
  }

  total(name: string, help: string, value: number): void {
    new Counter({ name, help, registers: [this.registry] }).inc(value)
  }

  totals(name: string, help: string, label: string, values: Record<string, number>): void {
    const counter = new Counter({ name, help, labelNames: [label], registers: [this.registry] })
    for (const [key, value] of Object.entries(values)) counter.labels(key).inc(value)
  }
}

async function readPublishers(read: Readings, publishers: Iterable<PublisherStatus>): Promise<void> {
  const states = { idle: 0, syncing: 0, waiting: 0 }
  const sums = { failing: 0, advertisements: 0, walks: 0, gaps: 0 }
  const slices = new Slices()
  for (const { state, error, backlog, gaps } of publishers) {
    states[state]++
    sums.failing += Number(error !== undefined)
    sums.advertisements += backlog.advertisements
    sums.walks += backlog.walks
    sums.gaps += gaps.length
    if (slices.isOver) await slices.next()
  }
  read.gauges('ipnid_publishers', 'Publishers, by state.', 'state', states)
  read.gauge('ipnid_publishers_failing', 'Publishers whose latest attempt failed.', sums.failing)
  read.gauge('ipnid_backlog_advertisements', 'Advertisements whose entries are still to be indexed.', sums.advertisements)
  read.gauge('ipnid_backlog_walks', 'Parts of chains that are still to be walked.', sums.walks)
  read.gauge('ipnid_chain_gaps', 'Advertisements that are linked to but not served.', sums.gaps)
}

async function readProviders(read: Readings, providers: Iterable<'active' | 'inactive'>): Promise<void> {
  const states = { active: 0, inactive: 0 }
  const slices = new Slices()
  for (const state of providers) {
    states[state]++
    if (slices.isOver) await slices.next()
  }
  read.gauges('ipnid_providers', 'Providers, by state.', 'state', states)
}

function readNode(read: Readings, { frozen, paused, diskUsage, store, p2p, damage, lastBackup = 0 }: NodeStatus): void {
  read.gauge('ipnid_frozen', '1 while the node is frozen.', Number(frozen))
  read.gauge(
    'ipnid_ingest_paused',
    '1 while a full disk, a failing store or a limit of the store holds ingest up.',
    Number(paused !== undefined)
  )
  read.gauge('ipnid_disk_usage_ratio', "The used part of the data folder's file system.", diskUsage / 100)
  read.gauge('ipnid_store_bytes', 'The size of the store.', store.bytes)
  read.gauge('ipnid_store_postings', 'Postings in the store, live or not yet collected.', store.postings)
  read.gauge('ipnid_store_runs', 'Runs in the store.', store.runs)
  read.gauge('ipnid_store_merging', '1 while runs are being merged.', Number(store.merging))
  read.total('ipnid_store_written_bytes_total', 'Bytes written to runs, merges included.', store.bytesWritten)
  const mended = damage.filter((each) => each.mended !== undefined).length
  const losses = { mending: damage.length - mended, mended }
  read.gauges('ipnid_store_damage', 'Losses of stored data, until a week after they were mended.', 'state', losses)
  read.gauge('ipnid_p2p_peers', 'Connected libp2p peers.', p2p.peers)
  read.gauge(
    'ipnid_last_backup_timestamp_seconds',
    'When the last backup was finished, in seconds since the epoch. 0: never.',
    lastBackup / 1000
  )
}

/** The publishers with the most live entries, and those with the most new ones since the start, so that a flood shows before it is the largest. */
function readBusiest(read: Readings, { activity, admin, ingest }: Sources): void {
  const entries = admin.entriesByPublisher()
  const top = (measure: (publisher: string) => number): string[] =>
    [...entries.keys()]
      .map((publisher) => ({ publisher, size: measure(publisher) }))
      .sort((a, b) => b.size - a.size)
      .slice(0, BUSIEST)
      .map(({ publisher }) => publisher)
  const busiest = [...top((id) => entries.get(id) ?? 0), ...top((id) => activity.ingestedOf(id))]
  const of = (value: (publisher: string) => number): Record<string, number> => Object.fromEntries(busiest.map((id) => [id, value(id)]))
  const isFailing = (status: PublisherStatus | undefined): boolean => status !== undefined && failureOf(status) !== undefined
  read.gauges(
    'ipnid_publisher_entries',
    'Live entries of the busiest publishers.',
    'publisher',
    of((id) => entries.get(id) ?? 0)
  )
  read.totals(
    'ipnid_publisher_errors_total',
    'Their failed steps of ingest.',
    'publisher',
    of((id) => activity.errorsOf(id))
  )
  read.gauges(
    'ipnid_publisher_failing',
    '1 while their latest attempt has failed.',
    'publisher',
    of((id) => Number(isFailing(ingest.publisherStatus(id))))
  )
}

function readFollowing(read: Readings, readiness: Admin['readiness'], isStoreUp: boolean): void {
  const sources = readiness.sources()
  const of = (value: (source: (typeof sources)[number]) => number): Record<string, number> =>
    Object.fromEntries(sources.map((source) => [source.origin, value(source)]))
  read.gauge('ipnid_ready', '1 while /ready answers 200.', Number(isStoreUp && readiness.whyNot() === undefined))
  read.gauges(
    'ipnid_follow_up',
    "1 while a followed indexer answers, and a replica gets its source's blocks and removals.",
    'source',
    of(({ isUp }) => Number(isUp === true))
  )
  read.gauges(
    'ipnid_follow_lag_seconds',
    'The age of the oldest unfinished work that it has told of.',
    'source',
    of(({ lag }) => (lag.ms ?? 0) / 1000)
  )
}

function readMirror(read: Readings, { read: mirrors, write }: MirrorStatus): void {
  const { written = 0, pruned = 0, publishersBehind = 0, failing = false } = write ?? {}
  const blocks = mirrors.reduce((sum, mirror) => sum + mirror.blocks, 0)
  read.gauge('ipnid_mirror_write_failing', '1 while the mirror cannot be written.', Number(failing))
  read.gauge('ipnid_mirror_publishers_behind', 'Publishers of which the mirror lacks something.', publishersBehind)
  read.totals('ipnid_mirror_files_total', 'Files written, and files whose removed entries were deleted.', 'action', { written, pruned })
  read.gauge('ipnid_mirror_reads_failing', 'Mirrors whose latest read failed.', mirrors.filter(({ error }) => error !== undefined).length)
  read.total('ipnid_mirror_read_blocks_total', 'Blocks read from mirrors.', blocks)
}

function readActivity(read: Readings, { totals, advertisements, errors }: Activity): void {
  read.total('ipnid_announces_total', 'Announces accepted, over HTTP and gossip.', totals.announces)
  read.totals('ipnid_advertisements_total', 'Advertisements finished.', 'result', advertisements)
  read.total('ipnid_ingested_multihashes_total', 'Multihashes handed to the store.', totals.multihashes)
  read.total('ipnid_ingested_bytes_total', 'Bytes of entries fetched.', totals.bytes)
  read.totals('ipnid_ingest_errors_total', 'Failed steps of ingest.', 'stage', errors)
}

function readServers(read: Readings, { metrics, listeners, certificate }: Sources): void {
  const connections = Object.fromEntries([...listeners].map(([name, listener]) => [name, listener.connections()]))
  read.gauges('ipnid_http_connections', 'Open connections, by server.', 'server', connections)
  read.totals('ipnid_http_failures_total', 'Requests that failed through a fault of ours.', 'server', metrics.failed)
  read.totals('ipnid_http_limited_total', 'Requests refused by a rate limit.', 'limit', metrics.limited)
  const expiry = (certificate?.expiry ?? Infinity) / 1000
  read.gauge('ipnid_tls_certificate_expiry_seconds', 'When the TLS certificate in use expires, in seconds since the epoch.', expiry)
}

/** prom-client's default metrics start observers that cannot be stopped, which a library must not leave behind. */
function readProcess(read: Readings): void {
  const { user, system } = process.cpuUsage()
  const { rss, heapUsed } = process.memoryUsage()
  read.total('process_cpu_seconds_total', 'Processor time used.', (user + system) / 1e6)
  read.gauge('process_resident_memory_bytes', 'Resident memory, mapped files included.', rss)
  read.gauge('process_start_time_seconds', 'When the process started.', Math.round(performance.timeOrigin / 1000))
  read.gauge('nodejs_heap_size_used_bytes', "The main thread's JavaScript heap.", heapUsed)
}

/** While the store is down, only the readings that need it are left out. */
export async function scrape(sources: Sources): Promise<string> {
  const { activity, admin, diagnosis, finder, ingest, metrics } = sources
  const read = new Readings()
  const outcomes = await Promise.allSettled([
    admin.status().then((status) => readNode(read, status)),
    Promise.race([
      finder.find(PROBE),
      sleep(PROBE_TIMEOUT_MS, undefined, { ref: false }).then(() => Promise.reject(new Error('no answer')))
    ])
  ])
  const isStoreUp = outcomes.every(({ status }) => status === 'fulfilled')
  read.gauge('ipnid_store_up', '1 if the store answered this scrape.', Number(isStoreUp))
  read.gauges('ipnid_build_info', 'Always 1.', 'version', { [version]: 1 })
  read.gauge('ipnid_entries', 'Live entries over all providers.', finder.entryCount())
  readActivity(read, activity)
  readServers(read, sources)
  readFollowing(read, admin.readiness, isStoreUp)
  readMirror(read, sources.mirror.status())
  readBusiest(read, sources)
  await readProviders(read, diagnosis.providerStates())
  await readPublishers(read, ingest.publisherStatuses())
  readProcess(read)
  return [metrics.lookupsText(), activity.delay.text(), await read.registry.metrics()].join('\n')
}
