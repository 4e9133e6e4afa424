import '../polyfills.js'
import { type GossipSub, gossipsub, StrictSign } from '@libp2p/gossipsub'
import { identify, identifyPush } from '@libp2p/identify'
import type { Libp2p, PeerId, PrivateKey } from '@libp2p/interface'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { tls } from '@libp2p/tls'
import { blake2b } from '@noble/hashes/blake2.js'
import { createLibp2p } from 'libp2p'
import { LRUCache } from 'lru-cache'
import type { Config } from '../config/schema.js'
import { IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { parseMultiaddr } from '../protocol/address/multiaddr.js'
import { ATTEMPT_MS } from '../transport/dial/first-connected.js'
import { notePeerScopes } from '../transport/libp2p/libp2p-dial.js'
import { openFileLimit } from '../transport/dial/socket-budget.js'
import { keepGossipStreams } from './gossip-streams.js'
import { batchedYamux } from './muxer.js'
import { keepPeers } from './peering.js'
import { lazyQuic } from './quic.js'
import { pinnedWebSockets } from './websockets.js'

export type Host = Libp2p<{ pubsub: GossipSub }>

const LISTEN_FORM = /^ip[46] (?:tcp|tcp ws|udp quic-v1)$/
const MOST_STREAMS = 256
/** As many as there can be publishers being tried, so that dials which hang never delay another. */
const MOST_DIALS = 4096
const MOST_DEPARTED_PEERS = 4096
const MOST_UNSENT_GOSSIP = 4 * 2 ** 20

function cannotListen(address: string, reason: string, cause?: unknown): IpnidError {
  return new IpnidError('ERR_LISTEN', `cannot listen for libp2p on ${address}: ${reason}`, { cause })
}

function checkListenAddress(address: string): void {
  let form: string
  try {
    form = parseMultiaddr(address)
      .getComponents()
      .map(({ name }) => name)
      .join(' ')
  } catch (error) {
    throw cannotListen(address, 'it is not a multiaddr', error)
  }
  if (!LISTEN_FORM.test(form))
    throw cannotListen(address, 'it must be an IP address with /tcp/<port>, /tcp/<port>/ws or /udp/<port>/quic-v1')
}

/** libp2p reports each address that failed on a line of its own, with a stack trace after it. */
function startError(error: unknown): IpnidError {
  const [, address, reason] = /^ {2}(\/\S+): (?:\w*Error: )?(.*)$/m.exec(messageOf(error)) ?? []
  if (!address) return new IpnidError('ERR_LISTEN', `cannot start libp2p: ${messageOf(error).split('\n')[0]}`, { cause: error })
  return cannotListen(address, /EADDRINUSE|in use/i.test(reason) ? 'the port is already in use' : reason, error)
}

/** libp2p's peer store would keep every peer that it ever heard of. */
function forgetOldPeers(host: Libp2p, listed: string[], logger: Logger): void {
  const recent = new LRUCache<string, PeerId>({
    max: MOST_DEPARTED_PEERS,
    noDisposeOnSet: true,
    dispose: (peer, id) => {
      if (host.getConnections(peer).length > 0 || listed.some((address) => address.endsWith(id))) return
      host.peerStore.delete(peer).catch((error) => logger.debug({ peer: id, error: messageOf(error) }, 'cannot forget a peer'))
    }
  })
  host.addEventListener('peer:update', ({ detail: { peer } }) => peer.id.equals(host.peerId) || recent.set(peer.id.toString(), peer.id))
  host.addEventListener('peer:disconnect', ({ detail: peer }) => recent.set(peer.toString(), peer))
}

/** A started host. It dials TCP, WebSocket and QUIC whatever it listens on. */
export async function createHost(options: {
  privateKey: PrivateKey
  listen: string[]
  config: Config['p2p']
  logger: Logger
}): Promise<Host> {
  const { privateKey, listen, config, logger } = options
  listen.forEach(checkListenAddress)
  // js-libp2p spells an ECDSA key in a way of its own, so the host would have another ID than the key's.
  if (privateKey.type === 'ECDSA')
    throw new IpnidError('ERR_UNSUPPORTED', 'a libp2p host needs an Ed25519, secp256k1 or RSA key, not an ECDSA one')
  // For the names of listed peers, which libp2p leaves to Node.
  const dialOpts = { keepAlive: true, autoSelectFamilyAttemptTimeout: ATTEMPT_MS }
  const host = await createLibp2p({
    start: false,
    privateKey,
    addresses: { listen },
    nodeInfo: { userAgent: 'ipnid' },
    transports: [tcp({ dialOpts }), pinnedWebSockets, await lazyQuic(listen)],
    // TLS first: on the small frames that Go sends it costs less than Noise.
    connectionEncrypters: [tls(), noise()],
    streamMuxers: [batchedYamux({ maxInboundStreams: MOST_STREAMS, maxOutboundStreams: 2 * MOST_STREAMS })],
    connectionManager: {
      maxConnections: Math.min(config.maxConnections, Math.ceil(openFileLimit() / 4)),
      maxParallelDials: MOST_DIALS,
      maxDialQueueLength: MOST_DIALS,
      maxIncomingPendingConnections: 256,
      inboundConnectionThreshold: 32
    },
    // A ping waits behind the chunks on its connection, so a quick time-out would cut a slow link that is doing well.
    connectionMonitor: { pingInterval: 30_000, pingTimeout: { minTimeout: 25_000, maxTimeout: 25_000 } },
    services: {
      identify: identify(),
      identifyPush: identifyPush(),
      ping: ping(),
      pubsub: gossipsub({
        globalSignaturePolicy: StrictSign,
        msgIdFn: ({ data }) => blake2b(data, { dkLen: 32 }),
        allowPublishToZeroTopicPeers: true,
        ignoreDuplicatePublishError: true,
        maxOutboundBufferSize: MOST_UNSENT_GOSSIP,
        // Many providers may share an address; and addresses from peer exchange would be dialed without the guard.
        scoreParams: { IPColocationFactorWeight: 0 },
        scoreThresholds: { acceptPXThreshold: Infinity }
      })
    }
  })
  keepGossipStreams(host)
  notePeerScopes(host)
  try {
    await host.start()
    forgetOldPeers(host, config.peering, logger)
    await keepPeers(host, config, logger)
  } catch (error) {
    await host.stop()
    throw startError(error)
  }
  return host
}
