import type { Libp2p, PeerId } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import type { Config } from '../config/schema.js'
import { messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { splitPeer } from '../protocol/address/addresses.js'
import { backoff } from '../util/backoff.js'

const WAITS = { retryFirst: 250, retryMax: 5 * 60_000 }
/** A connection that ends sooner counts as a failure, so a peer that hangs up at once is not dialed in a loop. */
const STEADY_MS = 30_000
const DIAL_TIMEOUT_MS = 30_000

/** One listed peer, dialed with backoff whenever it is wanted and not connected. */
class Redialer {
  /** Dials since the last steady connection. */
  #dials = 0
  #lastDial = -Infinity
  #timer: NodeJS.Timeout | undefined
  #busy = false
  #stopped = false

  constructor(
    private readonly host: Libp2p,
    private readonly peer: PeerId,
    private readonly addresses: Multiaddr[],
    private readonly isWanted: () => boolean,
    private readonly logger: Logger
  ) {}

  check(): void {
    if (this.#busy || !this.#isDue()) return
    this.#busy = true
    if (performance.now() - this.#lastDial > STEADY_MS + DIAL_TIMEOUT_MS) this.#dials = 0
    this.#timer = setTimeout(() => void this.#dial(), this.#dials === 0 ? 0 : backoff(WAITS, this.#dials, Math.random()))
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#timer)
  }

  #isDue(): boolean {
    return !this.#stopped && !this.host.getConnections(this.peer).some(({ status }) => status === 'open') && this.isWanted()
  }

  async #dial(): Promise<void> {
    const isFirstTry = this.#dials++ === 0
    this.#lastDial = performance.now()
    try {
      if (this.#isDue()) await this.host.dial(this.addresses, { signal: AbortSignal.timeout(DIAL_TIMEOUT_MS) })
    } catch (error) {
      const fields = { peer: this.peer.toString(), error: messageOf(error) }
      if (!this.#stopped) this.logger[isFirstTry ? 'warn' : 'debug'](fields, 'cannot reach a listed peer; it will be dialed again')
    }
    this.#busy = false
    this.check()
  }
}

function byPeer(addresses: string[]): Map<string, Multiaddr[]> {
  const peers = new Map<string, Multiaddr[]>()
  for (const address of addresses.map((text) => multiaddr(text))) {
    const { peer = '' } = splitPeer(address.toString())
    peers.set(peer, [...(peers.get(peer) ?? []), address])
  }
  return peers
}

/** Keeps the peering list connected, and the bootstrap list while peers are few, until the host stops. The operator's addresses are not guarded. */
export async function keepPeers(host: Libp2p, { peering, bootstrap, minPeers }: Config['p2p'], logger: Logger): Promise<void> {
  const kept = byPeer(peering)
  const redialers: Redialer[] = []
  for (const [id, addresses] of byPeer([...peering, ...bootstrap])) {
    const peer = peerIdFromString(id)
    // The same list may be given to every node of a group.
    if (peer.equals(host.peerId)) continue
    // The highest tag is the last to be closed when there are too many connections.
    if (kept.has(id)) await host.peerStore.merge(peer, { tags: { peering: { value: 100 } } })
    redialers.push(new Redialer(host, peer, addresses, () => kept.has(id) || host.getPeers().length < minPeers, logger))
  }
  const check = (): void => redialers.forEach((redialer) => (host.status === 'started' ? redialer.check() : redialer.stop()))
  host.addEventListener('peer:disconnect', check)
  host.addEventListener('stop', () => redialers.forEach((redialer) => redialer.stop()), { once: true })
  check()
}
