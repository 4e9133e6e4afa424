/** When a CID that is no longer provided expires. All times are running times. */

/** Two of Kubo's default reprovide intervals, so one missed round loses nothing. */
const DEFAULT_AGE_MS = 2 * 22 * 3_600_000

/** A provider's renewals, which are provides of CIDs that it had provided before. */
interface Renewals {
  count: number
  /** When the count began. */
  since: number
  /** The provider has made a whole round of reprovides after this time. */
  roundAfter: number
}

/**
 * By default age is not enough: Kubo may be stopped, or reprovide seldom or never. It must also have left the CID out of a
 * whole round. Rounds are not marked, but twice as many renewals as it has CIDs span one, in whatever order they come.
 * The count is not stored, as a round that came while the sidecar was down must not pass for one that left CIDs out.
 */
export class Expiry {
  /** No CID expires sooner after it was last provided. */
  readonly age: number
  readonly #renewals = new Map<string, Renewals>()

  /** `expireAfter` is the user's, and needs no round. */
  constructor(private readonly expireAfter: number | 'auto') {
    this.age = expireAfter === 'auto' ? DEFAULT_AGE_MS : expireAfter
  }

  /** `total` is how many CIDs the provider has. Returns whether a round is now proven, so that more may expire. */
  noteRenewals(provider: string, count: number, total: number, now: number): boolean {
    if (this.expireAfter !== 'auto' || count === 0) return false
    const renewals = this.#renewals.get(provider) ?? { count: 0, since: now, roundAfter: -Infinity }
    renewals.count += count
    const isProven = renewals.count >= 2 * total
    this.#renewals.set(provider, isProven ? { count: 0, since: now, roundAfter: renewals.since } : renewals)
    return isProven
  }

  /** What the provider last provided before this time has expired. */
  cutoff(provider: string, now: number): number {
    if (this.expireAfter !== 'auto') return now - this.age
    return Math.min(now - this.age, this.#renewals.get(provider)?.roundAfter ?? -Infinity)
  }
}
