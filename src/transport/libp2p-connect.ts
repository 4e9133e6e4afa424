import { Duplex } from 'node:stream'
import type { Connection, Libp2p, Stream, StreamCloseEvent, StreamMessageEvent } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { dialPublisher } from './libp2p-dial.js'
import type { Connect } from './origin.js'
import { type Endpoint, FetchError } from './transport.js'

const HTTP = '/http/1.1'
const GRAPHSYNC = ['/ipfs/graphsync/2.0.0', '/ipfs/graphsync/1.0.0']
const MOST_STREAMS = 256

/** Shared, since a stack trace for each request would be wasted. */
const DONE = new Error('the request has ended')

/** A libp2p stream as the socket that undici expects. It never pauses: QUIC would overflow, and the exchange bounds the size. */
class StreamSocket extends Duplex {
  readonly #stream: Stream

  constructor(stream: Stream) {
    super()
    this.#stream = stream
    // An error can come while the socket changes hands.
    this.on('error', () => {})
    stream.addEventListener('message', ({ data }: StreamMessageEvent) => {
      if (data instanceof Uint8Array) this.push(data)
      else for (const piece of data) this.push(piece)
    })
    stream.addEventListener('end', () => queueMicrotask(() => this.#end()))
    stream.addEventListener('close', ({ error }: StreamCloseEvent) => {
      // What came before a reset may be a whole response, so undici reads that first.
      if (error && !this.destroyed) setImmediate(() => this.destroy(error))
    })
    if (stream.readableEnded) this.#end()
  }

  #end(): void {
    if (this.#stream.status !== 'reset' && this.#stream.status !== 'aborted') this.push(null)
  }

  override _read(): void {}

  override _write(bytes: Buffer, _: BufferEncoding, done: (error?: Error) => void): void {
    try {
      this.#stream.send(bytes)
    } catch (error) {
      return done(error as Error)
    }
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // A reset frees the stream at once, whatever the other side does.
    this.#stream.abort(DONE)
    done(error)
  }
}

async function whyNoHttp(connection: Connection, signal: AbortSignal): Promise<FetchError> {
  try {
    ;(await connection.newStream(GRAPHSYNC, { signal })).abort(DONE)
    return new FetchError('ERR_UNSUPPORTED', 'the publisher speaks only graphsync, which is discontinued: it must publish over HTTP or HTTP over libp2p')
  } catch {
    return new FetchError('ERR_UNSUPPORTED', `the peer does not serve HTTP over libp2p (${HTTP})`)
  }
}

/** A new stream for each request, on a connection that is kept. */
export function libp2pConnect(host: Libp2p, endpoint: Endpoint): Connect {
  const peer = peerIdFromString(endpoint.publisher)
  let known: WeakRef<Connection> | undefined
  return async (signal) => {
    let connection = known?.deref()
    if (connection?.status !== 'open') known = new WeakRef((connection = await dialPublisher(host, peer, endpoint, signal)))
    try {
      return new StreamSocket(await connection.newStream(HTTP, { signal, maxOutboundStreams: MOST_STREAMS }))
    } catch (error) {
      throw (error as Error).name === 'UnsupportedProtocolError' ? await whyNoHttp(connection, signal) : error
    }
  }
}
