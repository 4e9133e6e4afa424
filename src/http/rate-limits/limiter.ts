/** Counts requests to their clients, and says which to refuse. */
import type { IncomingHttpHeaders } from 'node:http'
import type { Config } from '../../config/schema.js'
import type { Logger } from '../../log.js'
import { Allowances, type Bucket, processTime, type Rate } from './allowances.js'
import { type Client, Clients } from './clients.js'

/** Anyone can send a forwarding header, so all the clients of an unnamed proxy at a public address share this many allowances. */
const PUBLIC_PROXY_SHARES = 2
/** A client's refusals are sent at once up to this rate, and delayed beyond it, so that a flood cannot keep the server busy. */
const QUICK_REFUSALS: Rate = { perSecond: 100, burst: 10_000 }
const LONGEST_HOLD_MS = 1000
const WARNING_INTERVAL_MS = 60_000

export type Kind = Exclude<Bucket, 'refusals'>

export interface Refusal {
  message: string
  /** Whole seconds. */
  retryAfter: number
  /** Milliseconds for which to hold the answer back. */
  hold: number
}

export class Limiter {
  private clients: Clients
  private readonly lastWarned = { refusal: -Infinity, proxy: -Infinity }

  constructor(
    private readonly config: () => Config,
    private readonly logger: Pick<Logger, 'warn'>,
    private readonly onRefusal: (kind: Kind) => void,
    readonly allowances = new Allowances()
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
  admit(client: Client, kind: Kind, now = processTime()): Refusal | undefined {
    if (client.proxy && this.isDue('proxy', now))
      this.logger.warn({ address: client.proxy.key }, 'requests carry a forwarding header; if this is your proxy, add it to rates.proxies')
    const { [kind]: perSecond, burst } = this.clients.settings
    if (perSecond === 0) return undefined
    const rate = { perSecond, burst }
    const { allowances } = this
    const shared = client.proxy?.isPrivate === false ? client.proxy.key : undefined
    const ownWait = allowances.wait(client.key, kind, rate, now)
    const wait = ownWait || (shared === undefined ? 0 : allowances.wait(shared, kind, rate, now))
    if (wait === 0) {
      this.spend(client, kind, 1, now)
      return undefined
    }

    this.onRefusal(kind)
    if (this.isDue('refusal', now))
      this.logger.warn({ client: client.key, limit: `rates.${kind}` }, 'refusing requests beyond a rate limit')
    const spent = ownWait > 0 ? client.key : shared!
    const isQuick = allowances.wait(spent, 'refusals', QUICK_REFUSALS, now) === 0
    if (isQuick) allowances.spend(spent, 'refusals', QUICK_REFUSALS, now, 1)
    return {
      message: `too many requests from this client: rates.${kind} allows ${perSecond} a second`,
      retryAfter: Math.ceil(wait / 1000),
      // At random, so that a client's connections do not all come back together.
      hold: isQuick ? 0 : 1 + Math.random() * (LONGEST_HOLD_MS - 1)
    }
  }

  /** For a cost that is known only after the request was admitted. A negative `count` gives tokens back. */
  spend({ key, proxy }: Client, kind: Kind, count: number, now = processTime()): void {
    const { [kind]: perSecond, burst } = this.clients.settings
    if (perSecond === 0) return
    this.allowances.spend(key, kind, { perSecond, burst }, now, count)
    if (proxy?.isPrivate === false) this.allowances.spend(proxy.key, kind, { perSecond, burst }, now, count / PUBLIC_PROXY_SHARES)
  }

  private isDue(warning: 'refusal' | 'proxy', now: number): boolean {
    const isDue = now - this.lastWarned[warning] >= WARNING_INTERVAL_MS
    if (isDue) this.lastWarned[warning] = now
    return isDue
  }
}
