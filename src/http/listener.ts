/** A node:http server that slow, idle and numerous clients cannot wear down. */
import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import type { Config } from '../config/schema.js'
import { localUrl, type SocketAddress } from '../config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { bareHost } from '../protocol/address/url.js'
import type { Certificate } from '../tls/certificate.js'
import { oneAtATime } from '../transport/serve/pipelining.js'
import { Connections, SWEEP_MS, writeRefusal } from './connections.js'
import type { ExpressAnswer } from './express-lane.js'
import { openLocalLane } from './local-lane.js'
import type { LookupThreads } from './threads/lookup-threads.js'

const HTTP2_STREAMS = 100

const LISTEN_FAULTS: Record<string, string | undefined> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'the port needs privileges',
  EADDRNOTAVAIL: 'this machine has no such address'
}

const CLIENT_FAULTS: Record<string, [number, string] | undefined> = {
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'the request took longer than http.requestTimeout'],
  HPE_HEADER_OVERFLOW: [431, "the request's headers are too large"]
}

function refuseClient(error: Error, socket: Socket): void {
  const [status, message] = CLIENT_FAULTS[codeOf(error) ?? ''] ?? [400, 'the request is not valid HTTP']
  writeRefusal(socket, status, message)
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

export interface ListenOptions {
  /** The key in the `listen` section. */
  name: string
  address: SocketAddress
  /** For an address with TLS. */
  certificate?: Certificate
  onRequest: RequestListener
  express?: ExpressAnswer
  /** They own the sockets, and relay what they do not answer. */
  threads?: LookupThreads
  limits: () => Config['http']
  logger: Logger
}

/** The URL on this machine if a client could verify that one, and else the certificate's own. */
function verifiableUrl(address: SocketAddress, certificate: Certificate): string {
  const local = bareHost(new URL(localUrl(address)).hostname)
  const nearby = [local, ...(local === '127.0.0.1' || local === '::1' ? ['localhost'] : [])]
  return localUrl({ ...address, host: nearby.find((host) => certificate.covers(host)) ?? certificate.publicHost ?? local })
}

export async function listen(options: ListenOptions): Promise<Listener> {
  const { name, address, certificate, onRequest, express, threads, limits, logger } = options
  const connections = new Connections(limits, certificate !== undefined)
  const serve: RequestListener = (request, response) => {
    connections.onRequest(response)
    onRequest(request, response)
  }
  // Node's keep-alive timeout makes a timer for every request; the sweep below costs a request nothing.
  const server = createServer({ keepAliveTimeout: 0, connectionsCheckingInterval: SWEEP_MS }, oneAtATime(serve))
  const lane = express && openLocalLane(server, express)
  // secureServer hands its HTTP/1.1 sockets to the listeners that it finds.
  if (certificate) server.on('connection', (socket) => connections.onSecured(socket))
  const secure =
    certificate &&
    (await import('../tls/secure-server.js')).secureServer(server, onRequest, certificate, { streams: HTTP2_STREAMS, timeouts: limits })

  function sweep(): void {
    server.requestTimeout = server.headersTimeout = limits().requestTimeout
    connections.dropIdle()
  }

  sweep()
  server.on('connection', (socket) => connections.admit(socket)).on('clientError', refuseClient)
  const where = { host: address.host, port: address.port, backlog: 4096 }
  const binding = threads?.listen(where, server) ?? once(server.listen(where), 'listening').then(() => server.address() as AddressInfo)
  const { address: host, port } = await binding.catch((cause: unknown) => {
    const why = LISTEN_FAULTS[codeOf(cause) ?? ''] ?? messageOf(cause)
    throw new IpnidError('ERR_LISTEN', `cannot listen on ${address.host} port ${address.port} (listen.${name}): ${why}`, { cause })
  })
  server.on('error', (error) => logger.error({ server: name, error: error.message }, 'cannot accept a connection'))
  const sweeper = setInterval(sweep, SWEEP_MS).unref()
  const bound = { ...address, host, port }

  return {
    url: certificate ? verifiableUrl(bound, certificate) : localUrl(bound),
    localUrl: localUrl(bound),
    host: address.host,
    port,
    connections: () => threads?.connections ?? connections.size,
    async close() {
      clearInterval(sweeper)
      const closeIdle = (): void => {
        server.closeIdleConnections()
        lane?.closeIdle()
        secure?.closeSessions()
      }
      await connections.drain(closeIdle, Promise.all([threads?.close(), new Promise((resolve) => server.close(resolve))]))
    }
  }
}
