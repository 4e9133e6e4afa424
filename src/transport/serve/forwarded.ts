/** Where a request comes from. A plain TCP forwarder makes every connection look near, but leaves the `Host` that the client used. */
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import { bareHost } from '../../protocol/address/url.js'
import { addressScope, hostScope, type Scope, widest } from '../../scope.js'
import { resolveName } from '../dial/resolve.js'

/** What a proxy adds, and `Origin`, with which a browser speaks for a web page. */
const FORWARDING_HEADER = /^(forwarded|via|origin|x-forwarded-.*|x-real-ip|x-envoy-external-address|.*-(client|connecting)-ip)$/
const MOST_REMEMBERED = 1024
const LONGEST_HOST = 260

/**
 * Whether a request was made on another's behalf, so that its socket's address earns it no trust. Header names are in lower case.
 * HTTP/1.0 is all that shows of nginx's bare `proxy_pass`, which rewrites `Host` and adds no header.
 */
export function isForwarded({ httpVersion, headers }: Pick<IncomingMessage, 'httpVersion' | 'headers'>): boolean {
  return httpVersion === '1.0' || Object.keys(headers).some((name) => FORWARDING_HEADER.test(name))
}

/** Every lookup asks for a scope, and judging an address takes microseconds. */
function remembering(judge: (text: string) => Scope | 'never'): (text: string) => Scope {
  const known = new Map<string, Scope>()
  return (text) => {
    let scope = known.get(text)
    if (scope) return scope
    if (known.size >= MOST_REMEMBERED) known.clear()
    known.set(text, (scope = widest([judge(text)])))
    return scope
  }
}

const withoutPort = (host: string): string => bareHost(host.replace(/:\d*$/, ''))
const scopeOfRemote = remembering(addressScope)
const scopeOfHost = remembering((host) => hostScope(withoutPort(host)))

/** The wider of the connection's scope and that of its `Host` header. */
export function clientScope(remoteAddress: string | undefined, host: string | undefined, forwarded: boolean): Scope {
  if (forwarded || !remoteAddress || !host || host.length > LONGEST_HOST) return 'public'
  const remote = scopeOfRemote(remoteAddress)
  if (remote === 'public') return remote
  const named = scopeOfHost(host)
  return named === 'loopback' ? remote : named
}

/** HTTP/2 calls the `Host` header `:authority`. */
function hostOf(headers: IncomingHttpHeaders): string | undefined {
  return headers.host ?? headers[':authority']?.toString()
}

/** What a client may be shown. A name is not looked up: a web page can bind its own name to a private address. */
export function requestScope(request: IncomingMessage): Scope {
  return clientScope(request.socket.remoteAddress, hostOf(request.headers), isForwarded(request))
}

/**
 * What an announce may cause to be dialed. A LAN's providers may know the node by any name, so a name that has only private
 * addresses counts as private. A web page gains nothing by that, as its announce carries `Origin`.
 */
export async function announceScope(request: IncomingMessage): Promise<Scope> {
  const { socket, headers } = request
  const scope = requestScope(request)
  const name = withoutPort(hostOf(headers) ?? '')
  const isNear = clientScope(socket.remoteAddress, 'localhost', isForwarded(request)) !== 'public'
  if (scope !== 'public' || !isNear || name === '' || isIP(name)) return scope
  const ips = await resolveName(name, 0).catch(() => [])
  return widest([widest(ips.map(addressScope)), 'private'])
}
