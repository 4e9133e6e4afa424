import { keys } from '../../catalog/records/records.js'
import type { PublisherRecord } from '../../catalog/records/sync-records.js'
import type { Timer } from '../../util/clock.js'
import type { IngestDependencies } from '../dependencies.js'
import { type IngestConfig, publisherSettings } from '../settings.js'
import type { Counts, Effect, PublisherEvent } from './events.js'
import { newRecord, step } from './state.js'

/** Blocks are counted up for this long before the record hears of them. */
const COUNTING_MS = 200

type Parts = Pick<IngestDependencies, 'catalog' | 'clock' | 'config'>

/** Feeds a publisher's events to `step`, and stores what that returns. */
export class StateKeeper {
  readonly publisher: string
  private readonly parts: Parts
  private readonly lease: AbortSignal | undefined
  private readonly onEffects: (effects: Effect[]) => Promise<void>
  private counting?: { counts: Counts; timer: Timer }

  constructor(publisher: string, parts: Parts, lease: AbortSignal | undefined, onEffects: (effects: Effect[]) => Promise<void>) {
    this.publisher = publisher
    this.parts = parts
    this.lease = lease
    this.onEffects = onEffects
  }

  get record(): PublisherRecord {
    return this.parts.catalog.resident.publishers.get(this.publisher) ?? newRecord(this.parts.clock.wallTime(), this.parts.clock.now())
  }

  get settings(): IngestConfig {
    return publisherSettings(this.parts.config().ingest, this.parts.catalog.resident, this.publisher)
  }

  /** Changes the record at once, and returns what is to be done. */
  note(event: PublisherEvent): Effect[] {
    const { catalog, clock } = this.parts
    const before = this.record
    const moment = { now: clock.now(), wallTime: clock.wallTime(), chance: clock.random(), settings: this.settings }
    const { record, effects = [] } = step(before, event, moment)
    if (record === before) return effects
    this.lease?.throwIfAborted()
    catalog.recordStore.commit(this.publisher, [{ key: keys.publisher(this.publisher), value: record }])
    return effects
  }

  /** `note`, and resolves once the effects are done. */
  async dispatch(event: PublisherEvent): Promise<void> {
    await this.onEffects(this.note(event))
  }

  count(advertisements: number, chunks: number, multihashes: number, bytes: number): void {
    const { counts } = (this.counting ??= {
      counts: { advertisements: 0, chunks: 0, multihashes: 0, bytes: 0 },
      timer: this.parts.clock.after(COUNTING_MS, () => this.noteCounts())
    })
    counts.advertisements += advertisements
    counts.chunks += chunks
    counts.multihashes += multihashes
    counts.bytes += bytes
  }

  noteCounts(): void {
    const { counting } = this
    this.counting = undefined
    counting?.timer.cancel()
    if (counting && !this.lease?.aborted) this.note({ type: 'blocks arrived', counts: counting.counts })
  }
}
