import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Advertiser } from './advertiser.js'
import type { Removals } from './removals.js'
import type { SidecarParts } from './sidecar.js'

/** New entries are advertised when requests have paused for `PAUSE_MS`, and after `LONGEST_HOLD_MS` at the latest. */
const PAUSE_MS = 500
const LONGEST_HOLD_MS = 2000
/** Expiry is checked this often in each `Expiry.age`, which bounds how often one context's entries are advertised again. */
const PASSES = 16
const SAVE_TIME_EVERY_MS = 60_000

/** When to advertise, and when to expire. */
export class Schedule {
  /** Running times of the first and the last request since the last advertisement. A start counts as a request. */
  #burst: { first: number; last: number } | undefined = { first: -Infinity, last: -Infinity }
  #passedAt = -Infinity
  #savedAt = -Infinity

  constructor(
    private readonly parts: SidecarParts,
    private readonly advertiser: Advertiser,
    private readonly removals: Removals
  ) {}

  noteRequest(now: number): void {
    this.#burst = { first: this.#burst?.first ?? now, last: now }
  }

  noteRenewals(provider: string, count: number): void {
    const { set, expiry, time } = this.parts
    if (expiry.noteRenewals(provider, count, set.countOf(provider), time.now())) this.#passedAt = -Infinity
  }

  /** To be called several times a second, one call at a time. */
  async step(signal: AbortSignal): Promise<void> {
    const { set, time, expiry } = this.parts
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
    const [burst, now] = [this.#burst, this.parts.time.now()]
    if (!burst || (now - burst.last < PAUSE_MS && now - burst.first < LONGEST_HOLD_MS)) return
    this.#burst = undefined
    try {
      if (this.advertiser.hasWork) await this.advertiser.advertise()
    } catch (error) {
      this.noteRequest(now)
      throw error
    }
  }

  /** Newest first, so that entries are not moved into a context that is about to expire itself. */
  async #expire(now: number, signal: AbortSignal): Promise<void> {
    const { set, expiry, emit } = this.parts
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
      await this.advertiser.advertise({ record, moved })
      this.removals.add(record)
    }
  }
}
