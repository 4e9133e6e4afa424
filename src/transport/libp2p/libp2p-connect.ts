import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { HTTP_OVER_LIBP2P } from '../../protocol/ipni/paths.js'
import { markScope, type Scope, widest } from '../../scope.js'
import type { Connect } from '../http/channel.js'
import type { OwnPort } from '../dial/guard.js'
import { connectionScope, dialPublisher } from './libp2p-dial.js'
import { DONE, StreamSocket } from './stream-socket.js'
import { type Endpoint, FetchError } from '../transport.js'

const GRAPHSYNC = ['/ipfs/graphsync/2.0.0', '/ipfs/graphsync/1.0.0']
const MOST_STREAMS = 256
const MOST_PREOPENED = 8
const PREOPENED_LIFE_MS = 1000

async function whyNoHttp(connection: Connection, signal: AbortSignal): Promise<FetchError> {
  try {
    ;(await connection.newStream(GRAPHSYNC, { signal })).abort(DONE)
    return new FetchError(
      'ERR_UNSUPPORTED',
      'the publisher speaks only graphsync, which is discontinued: it must publish over HTTP or HTTP over libp2p'
    )
  } catch {
    return new FetchError('ERR_UNSUPPORTED', `the peer does not serve HTTP over libp2p (${HTTP_OVER_LIBP2P})`)
  }
}

function openStream(connection: Connection, signal: AbortSignal): Promise<Stream> {
  return connection.newStream(HTTP_OVER_LIBP2P, { signal, maxOutboundStreams: MOST_STREAMS })
}

/** A stream opened before it is needed. Agreeing on its protocol takes a round trip, which would double the time of a walk. */
class PreopenedStream {
  readonly #dropped = new AbortController()
  readonly #stream: Promise<Stream | undefined>
  readonly #timer: NodeJS.Timeout

  constructor(connection: Connection, onExpiry: () => void) {
    this.#stream = openStream(connection, this.#dropped.signal).catch(() => undefined)
    this.#timer = setTimeout(() => {
      this.#drop()
      onExpiry()
    }, PREOPENED_LIFE_MS).unref()
  }

  /** Undefined if it has failed. */
  async take(signal: AbortSignal): Promise<Stream | undefined> {
    clearTimeout(this.#timer)
    signal.addEventListener('abort', this.#drop)
    const stream = await this.#stream
    signal.removeEventListener('abort', this.#drop)
    if (stream?.status === 'open' && !stream.readableEnded) return stream
    this.#drop()
    return undefined
  }

  readonly #drop = (): void => {
    this.#dropped.abort()
    void this.#stream.then((stream) => stream?.abort(DONE))
  }
}

/** A stream for each request, on a connection that is kept. */
export function libp2pConnect(host: Libp2p, endpoint: Endpoint, ownPorts: () => readonly OwnPort[]): Connect {
  const peer = peerIdFromString(endpoint.publisher)
  const preopened = new Set<PreopenedStream>()
  let known: WeakRef<Connection> | undefined
  let scope: Scope = 'public'

  async function nextStream(connection: Connection, signal: AbortSignal): Promise<Stream> {
    const [oldest] = preopened
    preopened.delete(oldest)
    const stream = (oldest && (await oldest.take(signal))) ?? (await openStream(connection, signal))
    if (preopened.size < MOST_PREOPENED) {
      const next: PreopenedStream = new PreopenedStream(connection, () => preopened.delete(next))
      preopened.add(next)
    }
    return stream
  }

  return async (signal) => {
    let connection = known?.deref()
    if (connection?.status !== 'open') {
      known = new WeakRef((connection = await dialPublisher(host, peer, { ...endpoint, ownPorts }, signal)))
      scope = widest([connectionScope(connection)])
    }
    try {
      return { socket: new StreamSocket(await nextStream(connection, signal)), scope }
    } catch (error) {
      throw markScope((error as Error).name === 'UnsupportedProtocolError' ? await whyNoHttp(connection, signal) : error, scope)
    }
  }
}
