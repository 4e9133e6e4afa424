/** Keeps gossipsub's two streams to each peer working. The library leaves a closed one closed for as long as the connection lasts. */
import type { GossipSub } from '@libp2p/gossipsub'
import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import { HTTP_OVER_LIBP2P } from '../protocol/ipni/paths.js'
import { backoff } from '../util/backoff.js'

/** A message's fields as they go on the wire. */
type WireMessage = Record<string, Uint8Array | string | undefined>

interface Rpc {
  subscriptions: unknown[]
  messages: WireMessage[]
}

/** The private members of @libp2p/gossipsub that are used here. */
interface Internals {
  protocols: string[]
  /** Every forwarded message and every answer to an IWANT goes through this. */
  sendRpc(peer: string, rpc: Rpc): boolean
  /** Opens a stream to the peer unless there is one, and sends our subscriptions on it. */
  onPeerConnected(peer: PeerId, connection: Connection): void
}

/** Go resets a stream at an RPC over 1 MiB. The rest is room for the control messages that ride along. */
const MESSAGE_BYTES_PER_RPC = 256 * 1024
/** More than the tag and the length of a protobuf field take. */
const FIELD_OVERHEAD = 8
/** Heartbeats, of a second each, for which a peer may be without a stream to us. Go opens a new one within 2 s, or has given up. */
const MOST_BEATS_WITHOUT_INBOUND = 5
const WAITS = { retryFirst: 500, retryMax: 5 * 60_000 }

function batchesOf(messages: WireMessage[]): WireMessage[][] {
  const batches: WireMessage[][] = [[]]
  let room = MESSAGE_BYTES_PER_RPC
  for (const message of messages) {
    const size = Object.values(message).reduce((sum, field) => sum + (field?.length ?? 0) + FIELD_OVERHEAD, 0)
    // The validator bounds only a message's data, and its key can be padded too.
    if (size > MESSAGE_BYTES_PER_RPC) continue
    if (size > room) {
      batches.push([])
      room = MESSAGE_BYTES_PER_RPC
    }
    batches[batches.length - 1].push(message)
    room -= size
  }
  return batches
}

function boundRpcs(pubsub: Internals): void {
  const send = pubsub.sendRpc.bind(pubsub)
  pubsub.sendRpc = (peer, rpc) => {
    const [first, ...others] = batchesOf(rpc.messages)
    return send(peer, { ...rpc, messages: first }) && others.every((messages) => send(peer, { subscriptions: [], messages }))
  }
}

interface Watched {
  peer: PeerId
  /** Tries to open a stream to the peer since we last had one, and when the next is due. */
  tries: number
  nextTry: number
  /** Heartbeats since the peer last had a stream to us; absent if it never had one. */
  withoutInbound?: number
}

function reopenStreams(pubsub: Internals, watched: Watched, connections: Connection[]): void {
  const streams = connections.flatMap((connection) => connection.streams).filter(({ status }) => status === 'open')
  const gossip = streams.filter(({ protocol }) => pubsub.protocols.includes(protocol))

  if (gossip.some(({ direction, writeStatus }) => direction === 'outbound' && writeStatus === 'writable'))
    watched.tries = watched.nextTry = 0
  else if (performance.now() >= watched.nextTry) {
    watched.nextTry = performance.now() + backoff(WAITS, ++watched.tries, Math.random())
    pubsub.onPeerConnected(watched.peer, connections[0])
  }

  if (gossip.some(({ direction, remoteWriteStatus }) => direction === 'inbound' && remoteWriteStatus === 'writable'))
    watched.withoutInbound = 0
  else if (
    watched.withoutInbound !== undefined &&
    ++watched.withoutInbound >= MOST_BEATS_WITHOUT_INBOUND &&
    !streams.some(({ protocol }) => protocol === HTTP_OVER_LIBP2P)
  ) {
    // Only the peer can open that stream, and it does so on a new connection. Whichever side lists the other dials again.
    for (const connection of connections) connection.abort(new Error('its gossip stream has closed'))
  }
}

export function keepGossipStreams(host: Libp2p<{ pubsub: GossipSub }>): void {
  const { pubsub } = host.services
  const internals = pubsub as unknown as Internals
  const peers = new Map<string, Watched>()
  boundRpcs(internals)
  host.addEventListener('peer:disconnect', ({ detail: peer }) => peers.delete(peer.toString()))
  pubsub.addEventListener('gossipsub:heartbeat', () => {
    for (const peer of pubsub.getPeers()) if (!peers.has(peer.toString())) peers.set(peer.toString(), { peer, tries: 0, nextTry: 0 })
    for (const [id, watched] of peers) {
      const connections = host.getConnections(watched.peer).filter(({ status }) => status === 'open')
      if (connections.length > 0) reopenStreams(internals, watched, connections)
      else peers.delete(id)
    }
  })
}
