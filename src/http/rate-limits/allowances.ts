/** Token buckets, each kept as one number: the time at which it will be full again (the generic cell rate algorithm). */

export type Kind = 'lookups' | 'announces' | 'heavy' | 'connections'

export interface Rate {
  perSecond: number
  /** Milliseconds. */
  burst: number
}

export class Allowance {
  lookups = 0
  announces = 0
  heavy = 0
  connections = 0
  refusals = 0

  /** Milliseconds until the bucket has a token. A full bucket has one, however low the rate. */
  wait(kind: Kind | 'refusals', { perSecond, burst }: Rate, now: number): number {
    return Math.max(this[kind] - now - Math.max(burst - 1000 / perSecond, 0), 0)
  }

  /** It may leave the bucket in debt. A negative `count` gives tokens back. */
  spend(kind: Kind | 'refusals', { perSecond }: Rate, now: number, count: number): void {
    this[kind] = Math.max(this[kind], now) + (count * 1000) / perSecond
  }
}
