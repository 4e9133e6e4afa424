import type { Socket } from 'node:net'
import type { Scope } from '../scope.js'
import type { Channel, ResponseHandler } from './channel.js'
import { PlainResponse } from './plain-response.js'
import { ReplayedSocket } from './replayed-socket.js'
import { StreamChannel } from './stream-channel.js'
import { tcpConnect } from './tcp-connect.js'

/** Just under the five seconds after which Node and Apache close an idle connection. */
const IDLE_MS = 4000

/** All sockets of a thread read into this, so a read allocates nothing. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024)

interface Request {
  path: string
  headers: string[]
  handler: ResponseHandler
  /** A kept connection may have been closed just as the request left, so a request on one is sent again if nothing comes back. */
  mayResend: boolean
}

/** HTTP over a TCP or TLS connection that is kept. A response that is not plain is read by undici, and ends its connection. */
export class SocketChannel implements Channel {
  readonly #url: URL
  readonly #scope: Scope
  #connecting: AbortController | undefined
  #socket: Socket | undefined
  #idleTimer: NodeJS.Timeout | undefined
  #request: Request | undefined
  #response: PlainResponse | undefined
  /** While undici reads the response: its channel, and the stream that it takes for the socket. */
  #undici: { channel: Channel; stream: ReplayedSocket } | undefined

  /** `local` is for the dial guard. */
  constructor(url: URL, scope: Scope) {
    this.#url = url
    this.#scope = scope
  }

  get(path: string, headers: string[], handler: ResponseHandler): void {
    this.#request = { path, headers, handler, mayResend: this.#socket !== undefined }
    if (this.#socket) this.#send(this.#socket.ref(), this.#request)
    else void this.#connectAndSend(this.#request)
  }

  destroy(): void {
    this.#request = undefined
    this.#connecting?.abort()
    this.#disconnect()
  }

  async #connectAndSend(request: Request): Promise<void> {
    const { signal } = (this.#connecting = new AbortController())
    let socket: Socket | undefined
    const callback = (length: number): boolean => {
      if (socket && socket === this.#socket) this.#onRead(readBuffer.subarray(0, length))
      return true
    }
    try {
      socket = await tcpConnect(this.#url, this.#scope, signal, { buffer: readBuffer, callback })
    } catch (error) {
      return this.#fail(error)
    }
    this.#connecting = undefined
    if (signal.aborted) return void socket.destroy()
    const onClosed = (error?: Error): void => {
      if (socket === this.#socket) this.#onClosed(error)
    }
    this.#socket = socket.on('error', onClosed).on('end', onClosed)
    this.#idleTimer = setTimeout(() => this.#request ?? this.#disconnect(), IDLE_MS).unref()
    this.#send(socket, request)
  }

  /** Paths come from URLs and header values from parsed responses, so neither can hold a line break. */
  #send(socket: Socket, { path, headers }: Request): void {
    let text = `GET ${path} HTTP/1.1\r\nhost: ${this.#url.host}\r\n`
    for (let at = 0; at < headers.length; at += 2) text += `${headers[at]}: ${headers[at + 1]}\r\n`
    socket.write(`${text}\r\n`, 'latin1')
  }

  #onRead(bytes: Buffer): void {
    const request = this.#request
    if (!request) return this.#disconnect()
    if (this.#undici) return this.#undici.stream.receive(bytes)
    request.mayResend = false
    if (!this.#response) {
      this.#response = PlainResponse.from(bytes)
      if (!this.#response) return this.#handToUndici(request, bytes)
      request.handler.onStart(this.#response.status, this.#response.header)
    }
    try {
      if (this.#response.read(bytes, request.handler)) this.#end(this.#response.isReusable)
    } catch (error) {
      this.#fail(error)
    }
  }

  #handToUndici({ path, headers, handler }: Request, first: Buffer): void {
    const stream = new ReplayedSocket()
    const channel = new StreamChannel(this.#url.origin, async () => stream.claim())
    this.#undici = { channel, stream }
    stream.receive(first)
    const isCurrent = (): boolean => this.#undici?.channel === channel
    channel.get(path, headers, {
      onStart: (status, header) => handler.onStart(status, header),
      onData: (piece) => handler.onData(piece),
      onEnd: () => isCurrent() && this.#end(false),
      onError: (error) => isCurrent() && this.#fail(error)
    })
  }

  #onClosed(error: Error | undefined): void {
    const request = this.#request
    if (this.#undici && !error) return this.#undici.stream.receive(null)
    if (!request?.mayResend) return this.#fail(error ?? new Error('the server closed the connection before the response was whole'))
    this.#disconnect()
    this.get(request.path, request.headers, request.handler)
  }

  #end(isReusable: boolean): void {
    const request = this.#request
    this.#request = this.#response = undefined
    if (!isReusable) this.#disconnect()
    this.#socket?.unref()
    this.#idleTimer?.refresh()
    request?.handler.onEnd()
  }

  #fail(error: unknown): void {
    const request = this.#request
    this.destroy()
    request?.handler.onError(error)
  }

  #disconnect(): void {
    const undici = this.#undici?.channel
    // Not from inside undici's parser, which may be what called us.
    if (undici) queueMicrotask(() => undici.destroy())
    this.#socket?.destroy()
    clearTimeout(this.#idleTimer)
    this.#socket = this.#idleTimer = this.#response = this.#undici = undefined
  }
}
