import { type OnReadOpts, Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { markScope, type Scope } from '../../scope.js'
import type { Connection } from '../dial/connection.js'
import { type ResponseListener, ResponseParser } from './response-parser.js'
import { type Holder, socketBudget } from '../dial/socket-budget.js'

/** Just under the five seconds after which Node and Apache close an idle connection. */
const IDLE_MS = 4000
const MOST_IDLE = 32

/** All sockets of a thread read into this, so a read allocates nothing. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024)

/** Receives one response. After `onEnd` or `onError` nothing follows. */
export interface ResponseHandler extends ResponseListener {
  /** The request begins or ends a wait for a socket of ours. */
  onQueued(isQueued: boolean): void
  onEnd(): void
  onError(error: unknown): void
}

/** Opens a byte stream to a server, or gives up when the signal says so. A plain socket delivers its bytes to `onread`, any other stream as `data` events. */
export type Connect = (signal: AbortSignal, onread: OnReadOpts) => Promise<Connection<Duplex>>

interface Request {
  path: string
  headers: string[]
  handler: ResponseHandler
  parser: ResponseParser
  /** A kept connection may have been closed just as the request left, so a request on one is sent again if nothing comes back. */
  mayResend: boolean
}

/** Makes one GET at a time. A TCP or TLS connection is kept for the next; a libp2p stream takes one request. */
export class Channel implements Holder {
  /** Where the server of the last connection is. */
  scope: Scope = 'public'
  #connecting: AbortController | undefined
  #connection: Connection<Duplex> | undefined
  #idleTimer: NodeJS.Timeout | undefined
  #request: Request | undefined

  /** `host` is for the `Host` header. */
  constructor(
    private readonly host: string,
    private readonly connect: Connect
  ) {}

  /** `headers` are names and values in turn. */
  get(path: string, headers: string[], handler: ResponseHandler): void {
    const connection = this.#connection
    this.#request = { path, headers, handler, parser: new ResponseParser(handler), mayResend: connection !== undefined }
    if (!connection) return void this.#connectAndSend(this.#request)
    socketBudget.setIdle(this, false)
    if (connection.socket instanceof Socket) connection.socket.ref()
    this.#send(connection, this.#request)
  }

  /** Also ends a request that is still connecting. */
  destroy(): void {
    this.#request = undefined
    this.#connecting?.abort()
    this.disconnect()
  }

  disconnect(): void {
    this.#connection?.socket.destroy()
    clearTimeout(this.#idleTimer)
    this.#connection = this.#idleTimer = undefined
    socketBudget.release(this)
  }

  async #connectAndSend(request: Request): Promise<void> {
    const { signal } = (this.#connecting = new AbortController())
    let connection: Connection<Duplex> | undefined
    const onRead = (bytes: Buffer): boolean => {
      if (connection && connection === this.#connection) this.#onRead(bytes)
      return true
    }
    try {
      const turn = socketBudget.acquire(this)
      if (turn) {
        request.handler.onQueued(true)
        await turn
        signal.throwIfAborted()
        request.handler.onQueued(false)
      }
      connection = await this.connect(signal, { buffer: readBuffer, callback: (length) => onRead(readBuffer.subarray(0, length)) })
    } catch (error) {
      return this.#fail(error)
    }
    this.#connecting = undefined
    if (signal.aborted) return void connection.socket.destroy()
    const onClosed = (error?: Error): void => {
      if (connection === this.#connection) this.#onClosed(error)
    }
    connection.socket.on('error', onClosed).on('end', onClosed).on('data', onRead)
    this.#connection = connection
    this.scope = connection.scope
    this.#send(connection, request)
  }

  /** Paths come from URLs and header values from parsed responses, so neither can hold a line break. */
  #send({ socket, forward }: Connection<Duplex>, { path, headers }: Request): void {
    let text = `GET ${forward?.origin ?? ''}${path} HTTP/1.1\r\nhost: ${this.host}\r\n`
    if (forward) headers = [...headers, ...Object.entries(forward.headers).flat()]
    for (let at = 0; at < headers.length; at += 2) text += `${headers[at]}: ${headers[at + 1]}\r\n`
    socket.write(`${text}${socket instanceof Socket ? '' : 'connection: close\r\n'}\r\n`, 'latin1')
  }

  #onRead(bytes: Buffer): void {
    const request = this.#request
    if (!request) return this.disconnect()
    request.mayResend = false
    try {
      if (request.parser.read(bytes)) this.#end(request)
    } catch (error) {
      this.#fail(error)
    }
  }

  #onClosed(error: Error | undefined): void {
    const request = this.#request
    if (request?.parser.endsWithConnection && !error) return this.#end(request)
    if (!request?.mayResend) return this.#fail(error ?? new Error('the server closed the connection before the response was whole'))
    this.disconnect()
    this.get(request.path, request.headers, request.handler)
  }

  #end({ parser, handler }: Request): void {
    const socket = this.#connection?.socket
    this.#request = undefined
    if (parser.isReusable && socket instanceof Socket) {
      socket.unref()
      this.#idleTimer = this.#idleTimer?.refresh() ?? setTimeout(() => this.#request ?? this.disconnect(), IDLE_MS).unref()
      socketBudget.setIdle(this, true)
    } else this.disconnect()
    handler.onEnd()
  }

  #fail(error: unknown): void {
    const request = this.#request
    this.destroy()
    request?.handler.onError(markScope(error, this.scope))
  }
}

/** The channels to one server. Unlike undici's pool, it can end a request that is still connecting. */
export class Origin {
  readonly #idle: Channel[] = []
  #closed = false

  /** `url` is an origin. */
  constructor(
    readonly url: string,
    private readonly connect: Connect
  ) {}

  take(): Channel {
    return this.#idle.pop() ?? new Channel(new URL(this.url).host, this.connect)
  }

  /** For a channel whose response has ended. */
  release(channel: Channel): void {
    if (this.#closed || this.#idle.length >= MOST_IDLE) channel.destroy()
    else this.#idle.push(channel)
  }

  /** Requests under way go on to their end. */
  close(): void {
    this.#closed = true
    for (const channel of this.#idle.splice(0)) channel.destroy()
  }
}
