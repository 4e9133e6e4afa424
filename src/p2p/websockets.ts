import { once } from 'node:events'
import { isIP, type LookupFunction } from 'node:net'
import type { Transport } from '@libp2p/interface'
import { webSockets, type WebSocketsComponents } from '@libp2p/websockets'
import type { Multiaddr } from '@multiformats/multiaddr'
import { Agent, WebSocket } from 'undici'
import { ATTEMPT_MS } from '../transport/dial/first-connected.js'

/** How long the other side has to answer our close frame. */
const CLOSE_TIMEOUT_MS = 1000
const LONGEST_MESSAGE = 8 * 2 ** 20

/** Answers for any name with this address. */
function fixedLookup(address: string): LookupFunction {
  const family = isIP(address)
  return (_, { all }, done) => process.nextTick(() => (all ? done(null, [{ address, family }]) : done(null, address, family)))
}

/** The library closes with code 1006 to abort, which a client may not send: it throws, and the socket stays open. */
class ClosableWebSocket extends WebSocket {
  constructor(
    url: URL,
    dispatcher: Agent,
    private readonly dropped: AbortController
  ) {
    super(url, { dispatcher })
    this.binaryType = 'arraybuffer'
  }

  override close(code?: number): void {
    if (code !== undefined) return this.dropped.abort()
    super.close()
    setTimeout(() => this.dropped.abort(), CLOSE_TIMEOUT_MS).unref()
  }
}

async function connect(address: Multiaddr, { signal }: { signal: AbortSignal }): Promise<WebSocket> {
  signal.throwIfAborted()
  const components = address.getComponents()
  const parts = new Map(components.map(({ name, value }) => [name, value]))
  const { value: target = '' } = components[0]
  const name = parts.get('sni') ?? target
  const url = new URL(
    `${parts.has('tls') || parts.has('wss') ? 'wss' : 'ws'}://${isIP(name) === 6 ? `[${name}]` : name}:${parts.get('tcp')}`
  )
  // An IP address is not looked up, so one in the place of the name would be dialed as it is.
  const sniIsOdd = url.hostname !== name.toLowerCase() || isIP(name) !== 0 || url.pathname + url.search + url.hash !== '/'
  if (parts.has('sni') && sniIsOdd) throw new Error("the address's sni is not a host name")

  const dropped = new AbortController()
  const agent = new Agent({
    connect: {
      signal: dropped.signal,
      autoSelectFamilyAttemptTimeout: ATTEMPT_MS,
      ...(isIP(target) ? { lookup: fixedLookup(target) } : {})
    },
    webSocket: { maxPayloadSize: LONGEST_MESSAGE }
  })
  const socket = new ClosableWebSocket(url, agent, dropped)
  try {
    await Promise.race([
      once(socket, 'open', { signal }),
      once(socket, 'error').then(() => Promise.reject(new Error('the handshake failed')))
    ])
    return socket
  } catch (error) {
    dropped.abort()
    throw signal.aborted ? error : new Error(`no WebSocket connection could be made to ${url.href}`, { cause: error })
  }
}

/**
 * libp2p's WebSocket transport with a dialer of our own. The library's connects to whatever an address's `sni`
 * resolves to, which would pass by the dial guard, and leaves the socket open when a dial is given up.
 */
export function pinnedWebSockets(components: WebSocketsComponents): Transport {
  const transport = webSockets()(components)
  if (!('_connect' in transport)) throw new Error('this version of @libp2p/websockets cannot be given a dialer')
  return Object.assign(transport, { _connect: connect })
}
