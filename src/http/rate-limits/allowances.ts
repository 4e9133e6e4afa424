/** Token buckets, each kept as one number: the time at which it will be full again (the generic cell rate algorithm). */
import { LRUCache } from 'lru-cache'

/** Beyond this many the client heard from least recently is forgotten, which is never one that floods. */
const REMEMBERED_CLIENTS = 100_000

export type Kind = 'lookups' | 'announces' | 'heavy' | 'connections'

export interface Rate {
  perSecond: number
  /** Milliseconds. */
  burst: number
}

class Allowance {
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

export class Allowances {
  /** Bounded by `maxSize`, as `max` would set aside room for all at the start. */
  private readonly byClient = new LRUCache<string, Allowance>({ maxSize: REMEMBERED_CLIENTS, sizeCalculation: () => 1 })

  of(key: string): Allowance {
    let allowance = this.byClient.get(key)
    if (!allowance) this.byClient.set(key, (allowance = new Allowance()))
    return allowance
  }
}
