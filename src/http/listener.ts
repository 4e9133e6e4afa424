/** A node:http server that slow, idle and numerous clients cannot wear down. */
import { once } from 'node:events'
import { createServer, STATUS_CODES, type RequestListener } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import type { Config } from '../config/schema.js'
import { localUrl, type SocketAddress } from '../config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { bareHost } from '../protocol/address/url.js'
import type { Certificate } from '../tls/certificate.js'
import { secureServer } from '../tls/secure-server.js'
import { oneAtATime } from '../transport/serve/pipelining.js'
import { openFileLimit } from '../transport/dial/socket-budget.js'
import { type ExpressAnswer, openExpressLane } from './express-lane.js'
import type { Call } from './reply.js'

const SWEEP = 500
const CLOSING_GRACE = 1000
const HTTP2_STREAMS = 100
/** Of the files that the process may open, one server's connections take no more, so that the store and the fetches have theirs. */
const FILE_SHARE = 1 / 4

const LISTEN_FAULTS: Record<string, string | undefined> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'the port needs privileges',
  EADDRNOTAVAIL: 'this machine has no such address'
}

const CLIENT_FAULTS: Record<string, [number, string] | undefined> = {
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'the request took longer than http.requestTimeout'],
  HPE_HEADER_OVERFLOW: [431, "the request's headers are too large"]
}

/** The connection of each request that waits for us in silence. */
const waiting = new Map<Call, string>()

/** The same for a TCP socket, the TLS socket on it, and the stand-in that an HTTP/2 request has. */
const connectionOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localPort}`
const isWaiting = (socket: Socket): boolean => waiting.size > 0 && [...waiting.values()].includes(connectionOf(socket))

/** For work that may outlast `http.idleTimeout`. */
export function patiently<T>(call: Call, work: Promise<T>): Promise<T> {
  waiting.set(call, connectionOf(call.request.socket))
  return work.finally(() => waiting.delete(call))
}

function refuseClient(error: Error, socket: Socket): void {
  const [status, message] = CLIENT_FAULTS[codeOf(error) ?? ''] ?? [400, 'the request is not valid HTTP']
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: ${message.length + 1}`
  if (socket.writable && socket.writableLength === 0) socket.write(`${head}\r\n\r\n${message}\n`)
  socket.destroy()
}

export interface Listener {
  /** With TLS, under a name that the certificate holds. */
  url: string
  /** By this machine's own address. */
  localUrl: string
  /** The host as it is configured, and the port that was bound. */
  host: string
  port: number
  connections(): number
  close(): Promise<void>
}

interface ListenOptions {
  /** The key in the `listen` section. */
  name: string
  address: SocketAddress
  /** For an address with TLS. */
  certificate?: Certificate
  onRequest: RequestListener
  express?: ExpressAnswer
  limits: () => Config['http']
  logger: Logger
}

/** The URL on this machine if a client could verify that one, and else the certificate's own. */
function verifiableUrl(address: SocketAddress, certificate: Certificate): string {
  const local = bareHost(new URL(localUrl(address)).hostname)
  const nearby = [local, ...(local === '127.0.0.1' || local === '::1' ? ['localhost'] : [])]
  return localUrl({ ...address, host: nearby.find((host) => certificate.covers(host)) ?? certificate.publicHost ?? local })
}

export async function listen({ name, address, certificate, onRequest, express, limits, logger }: ListenOptions): Promise<Listener> {
  const mostFiles = Math.floor(openFileLimit() * FILE_SHARE)
  const serve: RequestListener = (request, response) => {
    // When files run short, connections end after their answer, and not by being dropped just as their client sends again.
    if (connections.size > mostFiles / 2) response.shouldKeepAlive = false
    onRequest(request, response)
  }
  // Node's keep-alive timeout makes a timer for every request; the sweep below costs a request nothing.
  const server = createServer({ keepAliveTimeout: 0, connectionsCheckingInterval: SWEEP }, oneAtATime(serve))
  const closeIdleExpress = express && openExpressLane(server, express)
  const secure = certificate && secureServer(server, onRequest, certificate, { streams: HTTP2_STREAMS, timeouts: limits })
  /** The quietest comes first. */
  const connections = new Map<Socket, { bytes: number; time: number }>()

  /** Moves a connection to the end if it has sent or received since the last look. */
  function stirred(socket: Socket, seen: { bytes: number; time: number }): boolean {
    const bytes = socket.bytesRead + socket.bytesWritten
    if (bytes === seen.bytes && !isWaiting(socket)) return false
    connections.delete(socket)
    connections.set(socket, { bytes, time: performance.now() })
    return true
  }

  function drop(socket: Socket): void {
    connections.delete(socket)
    socket.destroy()
  }

  function sweep(): void {
    const { requestTimeout, idleTimeout } = limits()
    server.requestTimeout = server.headersTimeout = requestTimeout
    for (const [socket, seen] of Array.from(connections)) {
      if (!stirred(socket, seen) && performance.now() - seen.time > idleTimeout) drop(socket)
    }
  }

  function admit(newcomer: Socket): void {
    let reprieves = connections.size
    for (const [socket, seen] of connections) {
      if (connections.size < Math.min(limits().connections, mostFiles)) break
      if (reprieves-- <= 0 || !stirred(socket, seen)) drop(socket)
    }
    connections.set(newcomer, { bytes: 0, time: performance.now() })
    newcomer.on('close', () => connections.delete(newcomer))
  }

  sweep()
  server.on('connection', admit).on('clientError', refuseClient)
  await once(server.listen({ host: address.host, port: address.port, backlog: 4096 }), 'listening').catch((cause: unknown) => {
    const why = LISTEN_FAULTS[codeOf(cause) ?? ''] ?? messageOf(cause)
    throw new IpnidError('ERR_LISTEN', `cannot listen on ${address.host} port ${address.port} (listen.${name}): ${why}`, { cause })
  })
  server.on('error', (error) => logger.error({ server: name, error: error.message }, 'cannot accept a connection'))
  const sweeper = setInterval(sweep, SWEEP).unref()
  const { address: host, port } = server.address() as AddressInfo
  const bound = { ...address, host, port }

  return {
    url: certificate ? verifiableUrl(bound, certificate) : localUrl(bound),
    localUrl: localUrl(bound),
    host: address.host,
    port,
    connections: () => connections.size,
    async close() {
      clearInterval(sweeper)
      const closer = setInterval(() => {
        server.closeIdleConnections()
        closeIdleExpress?.()
        secure?.closeSessions()
      }, 10)
      const deadline = setTimeout(() => [...connections.keys()].forEach(drop), CLOSING_GRACE)
      await new Promise((resolve) => server.close(resolve))
      clearInterval(closer)
      clearTimeout(deadline)
    }
  }
}
