import { setImmediate as nextTurn } from 'node:timers/promises'
import { Serial } from '../../util/serial.js'
import type { Advertiser } from './advertiser.js'
import type { LiveContext } from './provided-set.js'
import type { Removals } from './removals.js'
import type { SidecarParts } from './sidecar.js'
import { renewPinned } from './still-pinned.js'

/** New entries are advertised when requests have paused for `PAUSE_MS`, and after `LONGEST_HOLD_MS` at the latest. */
const PAUSE_MS = 500
const LONGEST_HOLD_MS = 2000
/** Expiry is checked this often in each `Expiry.age`, which bounds how often one context's entries are advertised again. */
const PASSES = 16
/** Kubo walks all its DAGs to say what is pinned, so the next pass is put off by so many times as long as that took. */
const REST = 10
const SAVE_TIME_EVERY_MS = 60_000

/** When to advertise, and when to expire. Whatever retires a context or advertises takes its turn. */
export class Schedule {
  readonly #turns = new Serial()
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
  async advertise(): Promise<void> {
    const { time, expiry } = this.parts
    const now = time.now()
    if (now - this.#savedAt >= Math.min(SAVE_TIME_EVERY_MS, expiry.age / PASSES)) {
      this.#savedAt = now
      await time.save()
    }
    await this.#turns.run(() => this.#advertiseIfDue())
  }

  /** To be called as `advertise` is, and beside it: asking Kubo may take long. */
  async expire(signal: AbortSignal): Promise<void> {
    const { set, book, time, expiry } = this.parts
    const now = time.now()
    if (now - this.#passedAt < expiry.age / PASSES && !set.hasDamage) return
    this.#passedAt = now
    const cutoffs = new Map<string, number>()
    for (const provider of book.ids) {
      const cutoff = expiry.cutoff(provider, now)
      const isDue = cutoff > 0 && set.contexts.some((context) => context.record.provider === provider && set.hasExpired(context, cutoff))
      if (isDue && (await renewPinned(this.parts, provider, signal))) cutoffs.set(provider, cutoff)
    }
    this.#passedAt += Math.min((time.now() - now) * REST, expiry.age)
    await this.#turns.run(async () => {
      for await (const context of this.#newestFirst(signal)) {
        const cutoff = cutoffs.get(context.record.provider) ?? -Infinity
        if (context.isDamaged || set.hasExpired(context, cutoff)) await this.#retire(context, cutoff)
      }
    })
  }

  /** Runs `work` while no other context is retired and nothing is advertised. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#turns.run(work)
  }

  /** Within `inTurn`: withdraws the entries that are marked with a 1. Resolves to how many others are advertised anew for that. */
  async withdraw(unpinned: Map<LiveContext, Uint8Array>, signal: AbortSignal): Promise<number> {
    let moved = 0
    for await (const context of this.#newestFirst(signal))
      if (unpinned.has(context)) moved += await this.#retire(context, -Infinity, unpinned.get(context))
    return moved
  }

  /** Within `inTurn`: the set has all of the provider's entries again, so its damaged contexts can go once that is indexed. */
  async noteRestored(provider: string): Promise<void> {
    if (this.removals.holdsDamaged(provider)) this.removals.release(provider, await this.advertiser.advertise())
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

  /** In this order, entries are not moved into a context that is about to be retired itself. */
  async *#newestFirst(signal: AbortSignal): AsyncGenerator<LiveContext> {
    for (const context of this.parts.set.contexts.reverse()) yield await nextTurn(context, { signal })
  }

  async #retire(context: LiveContext, cutoff: number, unpinned?: Uint8Array): Promise<number> {
    const { set, emit } = this.parts
    const { record } = context
    // Repair the file first, or a flipped bit would be copied to the new context, whose CRC would hide it.
    await set.check(context)
    const { moved, expired } = set.retire(context, cutoff, unpinned)
    if (expired > 0) emit({ event: unpinned ? 'unpinned' : 'expired', provider: record.provider, entries: expired })
    await this.advertiser.advertise({ record, moved })
    this.removals.add(record)
    return moved
  }
}
