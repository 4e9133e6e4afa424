import { multiaddr } from '@multiformats/multiaddr'
import { z } from 'zod'
import { splitPeer } from '../../protocol/addresses.js'
import { count } from '../values.js'

function namesPeer(text: string): boolean {
  try {
    const { address, peer } = splitPeer(multiaddr(text).toString())
    return address !== undefined && peer !== undefined
  } catch {
    return false
  }
}

const peerAddresses = z.array(z.string().refine(namesPeer, 'must be a multiaddr that ends with /p2p/<peer ID>')).default([])

export const p2p = z.strictObject({
  topics: z.array(z.string().min(1)).default(['/indexer/ingest/mainnet']).describe('Gossipsub topics on which announces are heard.'),
  bootstrap: peerAddresses.describe('Multiaddrs, with `/p2p/`, dialed while there are fewer than `minPeers` peers.'),
  minPeers: count.default(4).describe('Connected peers below which the bootstrap list is dialed.'),
  peering: peerAddresses.describe('Multiaddrs, with `/p2p/`, to which a connection is always kept.'),
  maxConnections: count.default(1024).describe('libp2p connections above which new inbound ones are refused and the least useful closed.'),
  relayAnnounces: z.boolean().default(false).describe('Pass announces received over HTTP on to gossip.')
})
