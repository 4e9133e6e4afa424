/** Applies the rate limits to the routes and to the express lane, with the same 429 on both. */
import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { TLSSocket } from 'node:tls'
import { isPipelining } from '../../transport/serve/pipelining.js'
import { type ExpressAnswer, headEnding, responseText } from '../express-lane.js'
import { type Call, type Headers, NO_STORE, TEXT_TYPE } from '../reply.js'
import type { Client } from './clients.js'
import type { Kind, Limiter, Refusal } from './limiter.js'

/** The limits that each path counts against. Every other request counts as a lookup. A batch also needs room for lookups, as its multihashes are counted there. */
const KINDS = new Map<string, Kind[]>([
  ['/announce', ['announces']],
  ['/ingest/announce', ['announces']],
  ['/register', ['announces']],
  ['/multihash', ['heavy', 'lookups']],
  ['/providers', ['heavy']],
  ['/carmirror', ['heavy']],
  ['/changes', ['heavy']],
  ['/sync/status', ['heavy']],
  ['/sync/status/ad', ['heavy']]
])
const HEAVY: Kind[] = ['heavy']
const LIGHT: Kind[] = ['lookups']
const EXPRESS_LOOKUP = /^GET \/(?:multihash|cid|routing\/v1\/providers)\/\w/
/** A handshake costs about this many plain connections. */
const TLS_CONNECTION = 10
/** At most this many refusals are delayed at once, over all clients. */
const MOST_HELD = 10_000

function kindsOf(method: string | undefined, path: string): Kind[] {
  if (method === 'OPTIONS') return LIGHT
  return KINDS.get(path) ?? (path.startsWith('/overview/') || path.startsWith('/chains/') ? HEAVY : LIGHT)
}

function headersOf({ retryAfter }: Refusal): Headers {
  return [...NO_STORE, 'Retry-After', `${retryAfter}`, 'Access-Control-Expose-Headers', 'Retry-After']
}

function responseOf(refusal: Refusal): string {
  return responseText('429 Too Many Requests', TEXT_TYPE, headEnding(headersOf(refusal), new Date()), `${refusal.message}\n`)
}

export class Gate {
  /** The refusals that are being held back. */
  private held = 0
  /** The sockets and HTTP/2 sessions that have been counted as connections. */
  private readonly counted = new WeakSet<object>()

  constructor(private readonly limiter: Limiter) {}

  /** False if the gate answers the request itself, which it does once `onRefused` has resolved. */
  admits(call: Call, path: string, onRefused?: () => Promise<void>): boolean {
    const { socket, headers, method } = call.request
    const client = this.limiter.clientOf(socket.remoteAddress, headers)
    if (!client) return true
    const { stream } = call.request as Partial<Pick<Http2ServerRequest, 'stream'>>
    const refusal = this.refusalOf(client, kindsOf(method, path), socket, stream?.session)
    if (refusal)
      void Promise.all([this.hold(socket, refusal), onRefused?.()]).then(
        () => call.isAbandoned || call.text(429, refusal.message, headersOf(refusal))
      )
    return !refusal
  }

  /** Counts a batch's multihashes as lookups. The first was counted when the request was admitted. */
  countBatch({ socket, headers }: IncomingMessage, size: number): void {
    const client = this.limiter.clientOf(socket.remoteAddress, headers)
    if (client) this.limiter.spend(client, 'lookups', size - 1)
  }

  express(answer: ExpressAnswer): ExpressAnswer {
    const { limiter } = this
    return (request, socket) => {
      const client = limiter.clientOf(socket.remoteAddress, request)
      if (!client) return answer(request, socket)
      if (!EXPRESS_LOOKUP.test(request)) return undefined
      const refusal = this.refusalOf(client, LIGHT, socket)
      if (refusal) return this.hold(socket, refusal).then(() => responseOf(refusal))
      // A request that the lane passes on is counted again by the routes.
      const giveBack = (): undefined => {
        limiter.spend(client, 'lookups', -1)
        return undefined
      }
      const response = answer(request, socket)
      return response instanceof Promise ? response.then((text) => text ?? giveBack()) : (response ?? giveBack())
    }
  }

  /** For a connection that another thread's gate sees too. Returns whether it had been counted. */
  markCounted(connection: object): boolean {
    const wasCounted = this.counted.has(connection)
    this.counted.add(connection)
    return wasCounted
  }

  /** A connection is counted at its first request, which shows whether a proxy made it. */
  private refusalOf(client: Client, kinds: Kind[], socket: Socket, connection: object = socket): Refusal | undefined {
    let refusal: Refusal | undefined
    if (client.isDirect && !this.counted.has(connection)) {
      this.counted.add(connection)
      refusal = this.limiter.admit(client, 'connections')
      if (!refusal && (socket as Partial<TLSSocket>).encrypted) this.limiter.spend(client, 'connections', TLS_CONNECTION - 1)
    }
    for (const kind of kinds) refusal ??= this.limiter.admit(client, kind)
    return refusal
  }

  /** A client that pipelines does not wait for answers, so it cannot be slowed. It loses the connection. */
  private async hold(socket: Socket, { hold }: Refusal): Promise<void> {
    if (hold === 0) return
    if (isPipelining(socket) || this.held >= MOST_HELD) return void socket.destroy()
    this.held++
    await sleep(hold, undefined, { ref: false })
    this.held--
  }
}
