/** The publisher's libp2p host: HTTP over its streams, and announces over gossip. Loaded only when asked for. */
import type { RequestListener } from 'node:http'
import { Duplex } from 'node:stream'
import type { Stream } from '@libp2p/interface'
import { p2p } from '../../config/sections/p2p.js'
import { gossipAnnounce } from '../../p2p/gossip.js'
import { createHost, type Host } from '../../p2p/host.js'
import { splitPeer } from '../../protocol/address/addresses.js'
import { HTTP_OVER_LIBP2P, IPNI_PATH, WELL_KNOWN_PATHS } from '../../protocol/ipni/paths.js'
import { badArgument } from '../arguments.js'
import type { Destination } from '../announce/announcer.js'
import { CHAIN_PATH } from './handler.js'
import { httpServer } from './http.js'
import { sendBytes } from './respond.js'
import type { OpenChain } from '../open-chain.js'

const MOST_STREAMS = 256
const PROTOCOLS = Buffer.from(JSON.stringify({ [IPNI_PATH]: { path: CHAIN_PATH }, '/ipfs/gateway': { path: '/' } }))

/** Go's client closes its side once it has sent the request. Node would take that for a hang-up, so it is not passed on. */
function socketOf(stream: Stream): Duplex {
  const socket = new Duplex({
    read() {},
    write(bytes: Buffer, _, done) {
      const send = async (): Promise<unknown> => stream.send(bytes) || stream.onDrain()
      send().then(() => done(), done)
    },
    final(done) {
      stream.close().then(() => done(), done)
    },
    destroy(error, done) {
      if (!socket.writableFinished) stream.abort(error ?? new Error('the response was given up'))
      done(null)
    }
  })
  stream.addEventListener('message', ({ data }) => {
    // A request is a few headers, which the server reads at once.
    if (!socket.push(data.subarray()) && socket.isPaused()) socket.destroy()
  })
  stream.addEventListener('close', () => socket.destroy())
  return socket.on('error', () => {})
}

async function serveHttp(host: Host, handler: RequestListener): Promise<void> {
  const server = httpServer((request, response) => {
    // One request a stream.
    response.shouldKeepAlive = false
    if (WELL_KNOWN_PATHS.includes(request.url ?? '')) sendBytes(response, 'application/json', PROTOCOLS)
    else handler(request, response)
  })
  await host.handle(HTTP_OVER_LIBP2P, (stream) => void server.emit('connection', socketOf(stream)), { maxInboundStreams: MOST_STREAMS })
}

function gossipDestination(host: Host, topic: string): Destination {
  const { pubsub } = host.services
  // Gossipsub sends a message once, so it must wait for a peer that it can already write to.
  const { streamsOutbound } = pubsub as unknown as { streamsOutbound: Map<string, unknown> }
  return {
    name: `gossip:${topic}`,
    async send(message) {
      if (!pubsub.getSubscribers(topic).some((peer) => streamsOutbound.has(peer.toString())))
        throw new Error('no connected peer listens on the topic')
      await gossipAnnounce(host, topic, message)
    },
    onReady: (announce) =>
      pubsub.addEventListener('subscription-change', ({ detail }) => {
        if (detail.subscriptions.some((each) => each.subscribe && each.topic === topic)) announce()
      })
  }
}

export async function startLibp2p(opened: OpenChain, handler: RequestListener): Promise<{ addresses: string[]; gossip?: Destination }> {
  const { privateKey, topic, tasks, logger } = opened
  const { listenP2p: listen = [], gossipPeers = [] } = opened.settings
  const config = p2p.safeParse({ peering: gossipPeers })
  if (!config.success) throw badArgument(`a gossip peer ${config.error.issues[0].message}`)
  const host = await createHost({ privateKey, listen, config: config.data, logger })
  tasks.atStop(async () => host.stop())
  await serveHttp(host, handler)
  return {
    addresses: host.getMultiaddrs().flatMap((address) => splitPeer(address.toString()).address ?? []),
    gossip: gossipPeers.length > 0 ? gossipDestination(host, topic) : undefined
  }
}
