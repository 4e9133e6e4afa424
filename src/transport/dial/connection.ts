/** A connection on which a route's requests can be sent. */
import { isIP, type Socket, connect as connectTcp, type OnReadOpts } from 'node:net'
import { bareHost, portOf } from '../../protocol/address/url.js'
import { addressScope, markScope, narrowest, type Scope, widest } from '../../scope.js'
import { proxyHeaders, openTunnel } from './proxy.js'
import { type Route, routeTo } from './route.js'
import { once } from 'node:events'
import { type ConnectionOptions, connect as connectTls } from 'node:tls'
import { messageOf } from '../../errors.js'
import { firstConnected } from './first-connected.js'

export interface Connection<Stream = Socket> {
  socket: Stream
  /** Where the server is. One that only the proxy can find counts as public. */
  scope: Scope
  /** Of a connection to a proxy that forwards each request: what goes before the path, and the proxy's own headers. */
  forward?: { origin: string; headers: Record<string, string> }
}

interface ConnectOptions {
  signal: AbortSignal
  /** Of a direct connection: what arrives goes here, and not to the socket's stream. */
  onread?: OnReadOpts
  rejectUnauthorized?: boolean
}

function tlsOptions(url: URL, { rejectUnauthorized }: ConnectOptions): ConnectionOptions {
  const host = bareHost(url.hostname)
  const name = isIP(host) ? { host } : { servername: host }
  return { ...name, ALPNProtocols: ['http/1.1'], ...(rejectUnauthorized === false && { rejectUnauthorized }) }
}

async function secured(socket: Socket, signal: AbortSignal): Promise<Socket> {
  try {
    await once(socket, 'secureConnect', { signal })
    return socket
  } catch (error) {
    socket.destroy()
    throw error
  }
}

/** TCP or TLS to the first of the route's addresses that answers. */
async function connectDirectly({ url, ips }: Route, options: ConnectOptions): Promise<Socket> {
  const { signal, onread } = options
  const isSecure = url.protocol === 'https:'
  const open = (host: string): Socket => {
    const target = { host, port: portOf(url), onread }
    return isSecure ? connectTls({ ...tlsOptions(url, options), ...target }) : connectTcp(target)
  }
  const socket = (await firstConnected(ips, open, signal)).setNoDelay(true)
  return isSecure ? secured(socket, signal) : socket
}

/** A connection to the proxy itself. Its errors do not give its address, as they may be shown to a publisher. */
async function connectToProxy(proxy: URL, signal: AbortSignal): Promise<Socket> {
  try {
    return await connectDirectly(await routeTo(proxy, undefined, false), { signal })
  } catch (cause) {
    signal.throwIfAborted()
    const why = (cause as NodeJS.ErrnoException).code ?? messageOf(cause)
    throw new Error(`the proxy of HTTP_PROXY or HTTPS_PROXY cannot be reached (${why})`, { cause })
  }
}

/** The proxy has answered, and gives no tunnel. */
class TunnelRefused extends Error {
  constructor(readonly status: number) {
    super(`the proxy answered ${status}${status === 407 ? ": it needs a user and a password in the proxy's URL" : ''}`)
  }
}

/** TCP or TLS to the URL's server, through a tunnel that the proxy opens to `host`: the URL's, or an IP address of it. */
async function connectThrough(proxy: URL, url: URL, host: string, options: ConnectOptions): Promise<Socket> {
  const { signal } = options
  const socket = await connectToProxy(proxy, signal)
  const status = await openTunnel(socket, proxy, `${isIP(host) === 6 ? `[${host}]` : host}:${portOf(url)}`, signal)
  if (status !== 200) throw new TunnelRefused(status)
  if (url.protocol !== 'https:') return socket
  return secured(
    connectTls({ ...tlsOptions(url, options), socket }).on('error', () => {}),
    signal
  )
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
