import { multiaddr } from '@multiformats/multiaddr'
import { z } from 'zod'
import { splitPeer } from '../../protocol/address/addresses.js'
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
  bootstrap: peerAddresses.describe('Multiaddrs with `/p2p/`, dialed while there are fewer than `p2p.minPeers` peers.'),
  minPeers: count.default(4).describe('The number of peers that bootstrapping aims for.'),
  peering: peerAddresses.describe('Multiaddrs with `/p2p/`, always kept connected.'),
  maxConnections: count.default(1024).describe('Above this, inbound connections are refused and idle ones closed.'),
  relayAnnounces: z.boolean().default(false).describe('Publish announces that came over HTTP on the first topic.')
})
