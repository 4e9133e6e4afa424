import { z } from 'zod'

export const p2p = z.strictObject({
  topics: z.array(z.string().min(1)).default(['/indexer/ingest/mainnet']).describe('Gossipsub topics on which announces are heard.'),
  bootstrap: z.array(z.string()).default([]).describe('Multiaddrs, with `/p2p/`, dialed to join the gossip network.'),
  peering: z.array(z.string()).default([]).describe('Multiaddrs, with `/p2p/`, to which a connection is always kept.'),
  relayAnnounces: z.boolean().default(false).describe('Pass announces received over HTTP on to gossip.')
})
