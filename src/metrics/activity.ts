import type { EventEmitter } from 'node:events'
import { LRUCache } from 'lru-cache'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { NodeEvents } from '../ingest/types.js'
import { Histogram } from './histogram.js'

const REMEMBERED_PEERS = 10_000
const HISTORY_SECONDS = 120
const DELAY_BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 60, 300, 1800, 7200, Infinity]

export interface IngestRate {
  entries: number
  advertisements: number
  milliseconds: number
}

/** Counts the node's events: in all for `/metrics`, and by provider and by second for telemetry and the web page. */
export class Activity {
  readonly totals = { announces: 0, multihashes: 0, bytes: 0 }
  readonly advertisements = { indexed: 0, skipped: 0 }
  readonly errors = { head: 0, advertisement: 0, entries: 0, store: 0 }
  readonly delay = new Histogram(
    'ipnid_announce_to_findable_seconds',
    'Time from an announce until its advertisement is findable.',
    DELAY_BOUNDS
  )
  private readonly rates = new LRUCache<string, IngestRate & { read: boolean }>({ max: REMEMBERED_PEERS })
  /** Each publisher's latest indexed advertisement. */
  private readonly latest = new LRUCache<string, { provider: string; time: number; idle: boolean }>({ max: REMEMBERED_PEERS })
  private readonly byPublisher = new LRUCache<string, { errors: number; multihashes: number }>({ max: REMEMBERED_PEERS })
  private readonly bySecond = new Map<number, number>()

  constructor(
    private readonly ingest: Ingester,
    events: EventEmitter<NodeEvents>,
    signal: AbortSignal
  ) {
    const listeners: { [Name in keyof NodeEvents]: (...event: NodeEvents[Name]) => unknown } = {
      announce: () => this.totals.announces++,
      skipped: () => this.advertisements.skipped++,
      failure: ({ stage, publisher }) => {
        this.errors[stage]++
        this.countsOf(publisher).errors++
      },
      indexed: (event) => this.onIndexed(event),
      entries: (event) => this.onEntries(event),
      idle: ({ publisher }) => {
        const latest = this.latest.get(publisher)
        if (latest) latest.idle = true
      }
    }
    const emitter = events as EventEmitter
    for (const [name, listener] of Object.entries(listeners)) {
      emitter.on(name, listener)
      signal.addEventListener('abort', () => emitter.off(name, listener))
    }
  }

  errorsOf(publisher: string): number {
    return this.byPublisher.get(publisher)?.errors ?? 0
  }

  ingestedOf(publisher: string): number {
    return this.byPublisher.peek(publisher)?.multihashes ?? 0
  }

  providerOf(publisher: string): string | undefined {
    return this.latest.peek(publisher)?.provider
  }

  /** As in storetheindex, a rate that has been read starts anew at the provider's next advertisement. */
  readRate(provider: string): IngestRate | undefined {
    const rate = this.rates.peek(provider)
    if (rate) rate.read = true
    return rate
  }

  readRates(): [string, IngestRate][] {
    for (const rate of this.rates.values()) rate.read = true
    return [...this.rates.entries()]
  }

  /** Multihashes taken in during each of the latest whole seconds, oldest first. */
  history(): number[] {
    const first = Math.floor(Date.now() / 1000) - HISTORY_SECONDS
    return Array.from({ length: HISTORY_SECONDS }, (_, index) => this.bySecond.get(first + index) ?? 0)
  }

  private countsOf(publisher: string): { errors: number; multihashes: number } {
    let counts = this.byPublisher.get(publisher)
    if (!counts) this.byPublisher.set(publisher, (counts = { errors: 0, multihashes: 0 }))
    return counts
  }

  private onEntries({ publisher, count, bytes }: NodeEvents['entries'][0]): void {
    this.countsOf(publisher).multihashes += count
    this.totals.multihashes += count
    this.totals.bytes += bytes
    const second = Math.floor(Date.now() / 1000)
    this.bySecond.set(second, (this.bySecond.get(second) ?? 0) + count)
    for (const old of this.bySecond.keys()) {
      if (old >= second - HISTORY_SECONDS) break
      this.bySecond.delete(old)
    }
  }

  private onIndexed({ publisher, provider, entries, announceTime }: NodeEvents['indexed'][0]): void {
    const time = Date.now()
    this.advertisements.indexed++
    if (announceTime !== undefined) this.delay.observe(Math.max(time - announceTime, 0) / 1000)
    const before = this.latest.get(publisher)
    const since = before?.idle === false ? before.time : (this.ingest.publisherStatus(publisher)?.progress.startTime ?? time)
    this.latest.set(publisher, { provider, time, idle: false })
    if (entries === 0) return

    let rate = this.rates.get(provider)
    if (rate === undefined || rate.read) this.rates.set(provider, (rate = { entries: 0, advertisements: 0, milliseconds: 0, read: false }))
    rate.entries += entries
    rate.advertisements++
    rate.milliseconds += time - since
  }
}
