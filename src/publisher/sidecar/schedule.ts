import { setImmediate as nextTurn } from 'node:timers/promises'
import type { RoutingEvent } from '../types.js'
import type { Advertiser } from './advertiser.js'
import type { Expiry } from './expiry.js'
import type { ProvidedSet } from './provided-set.js'
import type { Removals } from './removals.js'
import type { RunningTime } from './running-time.js'

/** New entries are advertised when requests have paused for `PAUSE_MS`, and after `LONGEST_HOLD_MS` at the latest. */
const PAUSE_MS = 500
const LONGEST_HOLD_MS = 2000
/** Expiry is checked this often in each `Expiry.age`, which bounds how often one context's entries are advertised again. */
const PASSES = 16
const SAVE_TIME_EVERY_MS = 60_000

interface Dependencies {
  set: ProvidedSet
  advertiser: Advertiser
  removals: Removals
  time: RunningTime
  expiry: Expiry
  emit: (event: RoutingEvent) => void
}

/** When to advertise, and when to expire. */
export class Schedule {
  /** Running times of the first and the last request since the last advertisement. A start counts as a request. */
  #burst: { first: number; last: number } | undefined = { first: -Infinity, last: -Infinity }
  #passedAt = -Infinity
  #savedAt = -Infinity

  constructor(private readonly dependencies: Dependencies) {}

  noteRequest(now: number): void {
    this.#burst = { first: this.#burst?.first ?? now, last: now }
  }

  noteRenewals(provider: string, count: number): void {
    const { set, expiry, time } = this.dependencies
    if (expiry.noteRenewals(provider, count, set.countOf(provider), time.now())) this.#passedAt = -Infinity
  }

  /** To be called several times a second, one call at a time. */
  async step(signal: AbortSignal): Promise<void> {
    const { set, time, expiry } = this.dependencies
    const now = time.now()
    if (now - this.#savedAt >= Math.min(SAVE_TIME_EVERY_MS, expiry.age / PASSES)) {
      this.#savedAt = now
      await time.save()
    }
    if (now - this.#passedAt >= expiry.age / PASSES || set.hasDamage) {
      this.#passedAt = now
      await this.#expire(now, signal)
    }
    await this.#advertiseIfDue()
  }

  async #advertiseIfDue(): Promise<void> {
    const { advertiser, time } = this.dependencies
    const [burst, now] = [this.#burst, time.now()]
    if (!burst || (now - burst.last < PAUSE_MS && now - burst.first < LONGEST_HOLD_MS)) return
    this.#burst = undefined
    try {
      if (advertiser.hasWork) await advertiser.advertise()
    } catch (error) {
      this.noteRequest(now)
      throw error
    }
  }

  /** Newest first, so that entries are not moved into a context that is about to expire itself. */
  async #expire(now: number, signal: AbortSignal): Promise<void> {
    const { set, advertiser, removals, expiry, emit } = this.dependencies
    for (const context of set.contexts.reverse()) {
      await nextTurn()
      if (signal.aborted) return
      const { record } = context
      const cutoff = expiry.cutoff(record.provider, now)
      if (!context.isDamaged && !set.hasExpired(context, cutoff)) continue
      // Repair the file first, or a flipped bit would be copied to the new context, whose CRC would hide it.
      await set.check(context)
      const { moved, expired } = set.retire(context, cutoff)
      if (expired > 0) emit({ event: 'expired', provider: record.provider, entries: expired })
      await advertiser.advertise({ record, moved })
      removals.add(record)
    }
  }
}
