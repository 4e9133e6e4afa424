/** A connection on which a route's requests can be sent. */
import { isIP, type Socket } from 'node:net'
import { bareHost } from '../../protocol/address/url.js'
import { addressScope, markScope, narrowest, type Scope, widest } from '../../scope.js'
import { proxyHeaders } from './proxy.js'
import type { Route } from './route.js'
import { connectDirectly, type ConnectOptions, connectThrough, connectToProxy, TunnelRefused } from './tcp-connect.js'

export interface Connection<Stream = Socket> {
  socket: Stream
  /** Where the server is. One that only the proxy can find counts as public. */
  scope: Scope
  /** Of a connection to a proxy that forwards each request: what goes before the path, and the proxy's own headers. */
  forward?: { origin: string; headers: Record<string, string> }
}

/** If a tunnel to the judged address is refused, HTTPS is tunneled by name, and plain HTTP is forwarded to the address with the name in `Host`. */
async function throughProxy(proxy: URL, { url, ips }: Route, isPinned: boolean, options: ConnectOptions): Promise<Connection> {
  const name = bareHost(url.hostname)
  const scope = widest(ips.map(addressScope))
  // Nothing tells whether the proxy has IPv6.
  const host = (isPinned && (ips.find((ip) => isIP(ip) === 4) ?? ips[0])) || name
  if (host !== name) {
    try {
      return { socket: await connectThrough(proxy, url, host, options), scope }
    } catch (error) {
      // Many proxies tunnel only to port 443, or only to listed names.
      if (!(error instanceof TunnelRefused) || error.status === 407) throw error
    }
  }
  if (url.protocol === 'https:') return { socket: await connectThrough(proxy, url, name, options), scope }
  const origin = `http://${isIP(host) === 6 ? `[${host}]` : host}${url.port && `:${url.port}`}`
  return { socket: await connectToProxy(proxy, options.signal), scope, forward: { origin, headers: proxyHeaders(proxy) } }
}

/**
 * With `isPinned` a proxy is given the IP address that the guard has judged, as the name might lead it elsewhere. A failure is
 * marked with the narrowest scope of the route's addresses.
 */
export async function openConnection(route: Route, isPinned: boolean, options: ConnectOptions): Promise<Connection> {
  try {
    if (route.proxy) return await throughProxy(route.proxy, route, isPinned, options)
    const socket = await connectDirectly(route, options)
    return { socket, scope: widest([addressScope(socket.remoteAddress ?? '')]) }
  } catch (error) {
    options.signal.throwIfAborted()
    throw markScope(error, narrowest(route.ips.map(addressScope)))
  }
}
