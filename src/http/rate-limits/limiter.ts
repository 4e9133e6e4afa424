/** Counts requests to their clients, and says which to refuse. */
import type { IncomingHttpHeaders } from 'node:http'
import { LRUCache } from 'lru-cache'
import type { Config } from '../../config/schema.js'
import type { Logger } from '../../log.js'
import { type Client, Clients } from './clients.js'

/** Beyond this many the client heard from least recently is forgotten, which is never one that floods. */
const REMEMBERED_CLIENTS = 100_000
/** Anyone can send a forwarding header, so all the clients of an unnamed proxy at a public address share this many allowances. */
const PUBLIC_PROXY_SHARES = 2
/** A client's refusals are sent at once up to this rate, and delayed beyond it, so that a flood cannot keep the server busy. */
const QUICK_REFUSALS: Rate = { perSecond: 100, burst: 10_000 }
const LONGEST_HOLD_MS = 1000
const WARNING_INTERVAL_MS = 60_000

export type Kind = 'lookups' | 'announces' | 'heavy' | 'connections'

interface Rate {
  perSecond: number
  /** Milliseconds. */
  burst: number
}

/** Token buckets, each kept as one number: the time at which it will be full again (the generic cell rate algorithm). */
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

export interface Refusal {
  message: string
  /** Whole seconds. */
  retryAfter: number
  /** Milliseconds for which to hold the answer back. */
  hold: number
}

export class Limiter {
  private clients: Clients
  /** Bounded by `maxSize`, as `max` would set aside room for all at the start. */
  private readonly allowances = new LRUCache<string, Allowance>({ maxSize: REMEMBERED_CLIENTS, sizeCalculation: () => 1 })
  private readonly lastWarned = { refusal: -Infinity, proxy: -Infinity }

  constructor(
    private readonly config: () => Config,
    private readonly logger: Logger,
    private readonly onRefusal: (kind: Kind) => void
  ) {
    this.clients = new Clients(config().rates)
  }

  /** Undefined for a request without limits. */
  clientOf(address: string | undefined, head: IncomingHttpHeaders | string): Client | undefined {
    const settings = this.config().rates
    if (settings !== this.clients.settings) {
      this.clients = new Clients(settings)
      // Buckets are kept as times, which hold only for the old rates.
      this.allowances.clear()
    }
    if (address === '127.0.0.1' && settings.exemptLoopback && settings.proxies.length === 0) return undefined
    // A socket that has been reset has no address, but its request would still be worked on.
    return address === undefined ? { key: 'gone' } : this.clients.of(address, head)
  }

  /** Spends one token, unless it refuses. */
  admit(client: Client, kind: Kind, now = performance.now()): Refusal | undefined {
    if (client.proxy && this.isDue('proxy', now))
      this.logger.warn({ address: client.proxy.key }, 'requests carry a forwarding header; if this is your proxy, add it to rates.proxies')
    const { [kind]: perSecond, burst } = this.clients.settings
    if (perSecond === 0) return undefined
    const rate = { perSecond, burst }
    const own = this.allowanceOf(client.key)
    const shared = client.proxy?.isPrivate === false ? this.allowanceOf(client.proxy.key) : undefined
    const ownWait = own.wait(kind, rate, now)
    const wait = ownWait || (shared?.wait(kind, rate, now) ?? 0)
    if (wait === 0) {
      own.spend(kind, rate, now, 1)
      shared?.spend(kind, rate, now, 1 / PUBLIC_PROXY_SHARES)
      return undefined
    }

    this.onRefusal(kind)
    if (this.isDue('refusal', now))
      this.logger.warn({ client: client.key, limit: `rates.${kind}` }, 'refusing requests beyond a rate limit')
    const spent = ownWait > 0 ? own : shared!
    const isQuick = spent.wait('refusals', QUICK_REFUSALS, now) === 0
    if (isQuick) spent.spend('refusals', QUICK_REFUSALS, now, 1)
    return {
      message: `too many requests from this client: rates.${kind} allows ${perSecond} a second`,
      retryAfter: Math.ceil(wait / 1000),
      // At random, so that a client's connections do not all come back together.
      hold: isQuick ? 0 : 1 + Math.random() * (LONGEST_HOLD_MS - 1)
    }
  }

  /** For a cost that is known only after the request was admitted. A negative `count` gives tokens back. */
  spend({ key, proxy }: Client, kind: Kind, count: number, now = performance.now()): void {
    const { [kind]: perSecond, burst } = this.clients.settings
    if (perSecond === 0) return
    this.allowanceOf(key).spend(kind, { perSecond, burst }, now, count)
    if (proxy?.isPrivate === false) this.allowanceOf(proxy.key).spend(kind, { perSecond, burst }, now, count / PUBLIC_PROXY_SHARES)
  }

  private allowanceOf(key: string): Allowance {
    let allowance = this.allowances.get(key)
    if (!allowance) this.allowances.set(key, (allowance = new Allowance()))
    return allowance
  }

  private isDue(warning: 'refusal' | 'proxy', now: number): boolean {
    const isDue = now - this.lastWarned[warning] >= WARNING_INTERVAL_MS
    if (isDue) this.lastWarned[warning] = now
    return isDue
  }
}
