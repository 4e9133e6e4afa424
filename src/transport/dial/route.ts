/** How the server of a URL is reached: at which IP addresses, and through which proxy. Every HTTP client dials by this. */
import { isIP } from 'node:net'
import { messageOf } from '../../errors.js'
import { bareHost, portOf } from '../../protocol/address/url.js'
import { addressScope, hostScope, markScope, reaches, type Scope } from '../../scope.js'
import { dialableIps, type OwnPort, refuseOwnPorts } from './guard.js'
import { proxyFor } from './proxy.js'
import { resolveName } from './resolve.js'
import { isShortage } from './shortage.js'
import { FetchError } from '../transport.js'

/** What the dial guard allows for a URL that another party has named. */
export interface Guard {
  scope: Scope
  ownPorts?: () => readonly OwnPort[]
}

export interface Route {
  url: URL
  /** Empty when only the proxy knows the name. */
  ips: string[]
  proxy?: URL
}

/** Without a guard, the URL is one that the user named. */
export async function routeTo(url: URL, guard?: Guard, proxy?: URL | false): Promise<Route> {
  proxy ??= proxyFor(url)
  const host = bareHost(url.hostname)
  let ips: string[]
  try {
    ips = guard ? await dialableIps(host, guard.scope) : isIP(host) ? [host] : await resolveName(host, 0)
  } catch (cause) {
    if (!proxy || cause instanceof FetchError || isShortage(cause)) throw markScope(cause, hostScope(host))
    // Where only the proxy knows names, the guard cannot judge them. Over TLS no request reaches another host than the name's own.
    const isSafe = !guard || guard.scope === 'loopback' || (url.protocol === 'https:' && reaches(guard.scope, hostScope(host)))
    if (isSafe) return { url, ips: [], proxy }
    const why = `${messageOf(cause)}; a name that only the proxy can resolve must be a public one, and serve HTTPS`
    throw markScope(new FetchError('ERR_DIAL_REFUSED', why, { cause }), hostScope(host))
  }
  refuseOwnPorts(ips, portOf(url), guard?.ownPorts?.() ?? [])
  return { url, ips, proxy: proxy && !ips.some((ip) => addressScope(ip) === 'loopback') ? proxy : undefined }
}
