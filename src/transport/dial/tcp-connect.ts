/** Opens the connection that a route describes. */
import { once } from 'node:events'
import { connect as connectTcp, isIP, type OnReadOpts, type Socket } from 'node:net'
import { type ConnectionOptions, connect as connectTls } from 'node:tls'
import { messageOf } from '../../errors.js'
import { bareHost, portOf } from '../../protocol/address/url.js'
import { firstConnected } from './first-connected.js'
import { openTunnel } from './proxy.js'
import { type Route, routeTo } from './route.js'

export interface ConnectOptions {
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
export async function connectDirectly({ url, ips }: Route, options: ConnectOptions): Promise<Socket> {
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
export async function connectToProxy(proxy: URL, signal: AbortSignal): Promise<Socket> {
  try {
    return await connectDirectly(await routeTo(proxy, undefined, false), { signal })
  } catch (cause) {
    signal.throwIfAborted()
    const why = (cause as NodeJS.ErrnoException).code ?? messageOf(cause)
    throw new Error(`the proxy of HTTP_PROXY or HTTPS_PROXY cannot be reached (${why})`, { cause })
  }
}

/** The proxy has answered, and gives no tunnel. */
export class TunnelRefused extends Error {
  constructor(readonly status: number) {
    super(`the proxy answered ${status}${status === 407 ? ": it needs a user and a password in the proxy's URL" : ''}`)
  }
}

/** TCP or TLS to the URL's server, through a tunnel that the proxy opens to `host`: the URL's, or an IP address of it. */
export async function connectThrough(proxy: URL, url: URL, host: string, options: ConnectOptions): Promise<Socket> {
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
