/**
 * Puts TLS in front of a node:http server. A client that chooses HTTP/1.1 reaches that server's own `connection` listeners,
 * with its timeouts and shortcuts; one that chooses HTTP/2 reaches the same handler through node:http2.
 */
import type { RequestListener, Server } from 'node:http'
import type { Http2Session } from 'node:http2'
import type { Socket } from 'node:net'
import { createServer, type TLSSocket } from 'node:tls'
import type { Certificate } from './certificate.js'
import { http2Server, type Http2Limits } from './http2.js'

const HANDSHAKE_RECORD = 22
const NOT_TLS = 'this port speaks HTTPS: use https://\n'
const NOT_TLS_ANSWER = `HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: ${NOT_TLS.length}\r\n\r\n${NOT_TLS}`

export interface SecureServer {
  /** Lets each HTTP/2 connection finish its requests, and then closes it. */
  closeSessions(): void
  closeAllConnections(): void
}

/** `connection` listeners that are added to `server` afterwards get the TCP socket. */
export function secureServer(server: Server, handler: RequestListener, certificate: Certificate, limits: Http2Limits): SecureServer {
  const http1 = server.listeners('connection') as ((socket: Socket) => void)[]
  const http2 = http2Server(handler, limits)
  const tls = createServer({ ...certificate.pair, ALPNProtocols: ['h2', 'http/1.1'], handshakeTimeout: limits.timeouts().requestTimeout })
  const sockets = new Set<Socket>()
  const sessions = new Set<Http2Session>()

  function accept(socket: Socket): void {
    const hangUp = (): void => void socket.destroy()
    const silence = setTimeout(hangUp, limits.timeouts().requestTimeout)
    sockets.add(socket)
    socket.on('error', hangUp).on('end', hangUp)
    socket.on('close', () => {
      clearTimeout(silence)
      sockets.delete(socket)
    })
    socket.once('data', (bytes) => {
      if (bytes[0] !== HANDSHAKE_RECORD) return void socket.end(NOT_TLS_ANSWER)
      clearTimeout(silence)
      socket.pause().off('end', hangUp).unshift(bytes)
      tls.emit('connection', socket)
    })
  }

  function serve(socket: TLSSocket): void {
    if (socket.alpnProtocol !== 'h2') return http1.forEach((listener) => listener.call(server, socket))
    // node:http allows half-open sockets, which an HTTP/2 session would never close.
    socket.allowHalfOpen = false
    http2.emit('connection', socket)
  }

  http2.on('session', (session) => {
    sessions.add(session)
    session.on('close', () => sessions.delete(session))
    if (server.timeout > 0) session.setTimeout(server.timeout, () => session.destroy())
  })
  tls.on('secureConnection', serve).on('tlsClientError', (_, socket) => socket.destroy())
  certificate.onRenewal((pair) => tls.setSecureContext(pair))
  server.removeAllListeners('connection').on('connection', accept)
  return {
    closeSessions: () => sessions.forEach((session) => session.close()),
    closeAllConnections: () => sockets.forEach((socket) => socket.destroy())
  }
}
