/** A node:http server that slow, idle and numerous clients cannot wear down. */
import { once } from 'node:events'
import { createServer, STATUS_CODES, type RequestListener } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import type { Config } from '../config/schema.js'
import { localUrl } from '../config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { type ExpressAnswer, openExpressLane } from './express-lane.js'
import type { Call } from './reply.js'

const SWEEP = 500
const CLOSING_GRACE = 1000

const LISTEN_FAULTS: Record<string, string | undefined> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'the port needs privileges',
  EADDRNOTAVAIL: 'this machine has no such address'
}

const CLIENT_FAULTS: Record<string, [number, string] | undefined> = {
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'the request took longer than http.requestTimeout'],
  HPE_HEADER_OVERFLOW: [431, "the request's headers are too large"]
}

/** Connections that are silent because they wait for us. */
const waiting = new WeakSet<Socket>()

/** For work that may outlast `http.idleTimeout`. */
export function patiently<T>({ request: { socket } }: Call, work: Promise<T>): Promise<T> {
  waiting.add(socket)
  return work.finally(() => waiting.delete(socket))
}

function refuseClient(error: Error, socket: Socket): void {
  const [status, message] = CLIENT_FAULTS[codeOf(error) ?? ''] ?? [400, 'the request is not valid HTTP']
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: ${message.length + 1}`
  if (socket.writable && socket.writableLength === 0) socket.write(`${head}\r\n\r\n${message}\n`)
  socket.destroy()
}

export interface Listener {
  url: string
  connections(): number
  close(): Promise<void>
}

interface ListenOptions {
  /** The key in the `listen` section. */
  name: string
  address: { host: string; port: number }
  onRequest: RequestListener
  express?: ExpressAnswer
  limits: () => Config['http']
  logger: Logger
}

export async function listen({ name, address, onRequest, express, limits, logger }: ListenOptions): Promise<Listener> {
  // Node's keep-alive timeout makes a timer for every request; the sweep below costs a request nothing.
  const server = createServer({ keepAliveTimeout: 0, connectionsCheckingInterval: SWEEP }, onRequest)
  const closeIdleExpress = express && openExpressLane(server, express)
  /** The quietest comes first. */
  const connections = new Map<Socket, { bytes: number; time: number }>()

  /** Moves a connection to the end if it has sent or received since the last look. */
  function stirred(socket: Socket, seen: { bytes: number; time: number }): boolean {
    const bytes = socket.bytesRead + socket.bytesWritten
    if (bytes === seen.bytes && !waiting.has(socket)) return false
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
      if (connections.size < limits().connections) break
      if (reprieves-- <= 0 || !stirred(socket, seen)) drop(socket)
    }
    connections.set(newcomer, { bytes: 0, time: performance.now() })
    newcomer.on('close', () => connections.delete(newcomer))
  }

  sweep()
  server.on('connection', admit).on('clientError', refuseClient)
  await once(server.listen({ ...address, backlog: 4096 }), 'listening').catch((cause: unknown) => {
    const why = LISTEN_FAULTS[codeOf(cause) ?? ''] ?? messageOf(cause)
    throw new IpnidError('ERR_LISTEN', `cannot listen on ${address.host} port ${address.port} (listen.${name}): ${why}`, { cause })
  })
  server.on('error', (error) => logger.error({ server: name, error: error.message }, 'cannot accept a connection'))
  const sweeper = setInterval(sweep, SWEEP).unref()
  const bound = server.address() as AddressInfo

  return {
    url: localUrl({ host: bound.address, port: bound.port }),
    connections: () => connections.size,
    async close() {
      clearInterval(sweeper)
      const closer = setInterval(() => {
        server.closeIdleConnections()
        closeIdleExpress?.()
      }, 10)
      const deadline = setTimeout(() => [...connections.keys()].forEach(drop), CLOSING_GRACE)
      await new Promise((resolve) => server.close(resolve))
      clearInterval(closer)
      clearTimeout(deadline)
    }
  }
}
