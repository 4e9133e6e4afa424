import type { EventEmitter } from 'node:events'
import { LRUCache } from 'lru-cache'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { NodeEvents } from '../ingest/types.js'
import { subscribe } from './subscribe.js'

const REMEMBERED_PEERS = 10_000
const HISTORY_SECONDS = 120

export interface IngestRate {
  entries: number
  advertisements: number
  milliseconds: number
}

/** Recent ingest by provider and by second: too fine for Prometheus labels, and wanted by telemetry and the web page. */
export class Activity {
  private readonly rates = new LRUCache<string, IngestRate & { read: boolean }>({ max: REMEMBERED_PEERS })
  /** Each publisher's latest indexed advertisement. */
  private readonly latest = new LRUCache<string, { provider: string; time: number; idle: boolean }>({ max: REMEMBERED_PEERS })
  private readonly bySecond = new Map<number, number>()

  constructor(
    private readonly ingest: Ingester,
    events: EventEmitter<NodeEvents>,
    signal: AbortSignal
  ) {
    subscribe(
      events,
      {
        indexed: (event) => this.onIndexed(event),
        entries: ({ count }) => this.onEntries(count),
        idle: ({ publisher }) => {
          const latest = this.latest.get(publisher)
          if (latest) latest.idle = true
        }
      },
      signal
    )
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

  private onEntries(count: number): void {
    const second = Math.floor(Date.now() / 1000)
    this.bySecond.set(second, (this.bySecond.get(second) ?? 0) + count)
    for (const old of this.bySecond.keys()) {
      if (old >= second - HISTORY_SECONDS) break
      this.bySecond.delete(old)
    }
  }

  private onIndexed({ publisher, provider, entries }: NodeEvents['indexed'][0]): void {
    const time = Date.now()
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
