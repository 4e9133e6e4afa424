/** HTTP/2 for handlers that were written for node:http. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { constants, createServer, type Http2Server, type Http2ServerRequest, Http2ServerResponse } from 'node:http2'

/** Node refuses streams while a connection's unsent answers exceed this many megabytes. It is high, so that only `streams` limits. */
const SESSION_MEMORY = 1024

export interface Http2Limits {
  /** Requests at once on one connection. */
  streams: number
  /** Milliseconds in which a request's body must arrive, and in which an answer must be read further. */
  timeouts: () => { requestTimeout: number; idleTimeout: number }
}

/** Each stream has its own timers, as traffic on other streams resets both the connection's timeout and Node's stream timeout. */
function limitTime({ stream }: Http2ServerRequest, response: Http2ServerResponse, { timeouts }: Http2Limits): void {
  const { requestTimeout, idleTimeout } = timeouts()
  let wasUnread = false
  const reading = setInterval(() => {
    if (wasUnread) response.destroy()
    wasUnread = stream.writableLength > 0
  }, idleTimeout)
  const cancelUnsent = (): unknown => stream.state.remoteClose || stream.close(constants.NGHTTP2_CANCEL)
  const sending = stream.endAfterHeaders ? undefined : setTimeout(cancelUnsent, requestTimeout)
  stream.on('drain', () => (wasUnread = false))
  stream.on('close', () => {
    clearInterval(reading)
    clearTimeout(sending)
  })
}

/** Where node:http2's responses differ from those of node:http. */
class Response extends Http2ServerResponse {
  constructor(...parts: ConstructorParameters<typeof Http2ServerResponse>) {
    super(...parts)
    Object.defineProperty(this, 'destroyed', { get: () => this.stream.destroyed })
  }

  override setHeader(name: string, value: number | string | readonly string[]): this {
    super.setHeader(name, value)
    return this
  }

  /** Without an error Node ends the stream as if the answer were whole. */
  override destroy(error = new Error('the answer was given up')): this {
    super.destroy(error)
    return this
  }
}

export function http2Server(handler: RequestListener, limits: Http2Limits): Http2Server {
  const settings = { maxConcurrentStreams: limits.streams, maxHeaderListSize: 16_384 }
  const options = { settings, maxSessionMemory: SESSION_MEMORY, Http2ServerResponse: Response as typeof Http2ServerResponse }
  return createServer(options, (request, response) => {
    request.headers.host ??= request.authority
    limitTime(request, response, limits)
    handler(request as unknown as IncomingMessage, response as unknown as ServerResponse)
  })
}
