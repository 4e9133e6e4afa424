import { startGoPublisher } from './go.js'

/** A Go publisher that announces to a node (`direct`, by `gossip` or `when told`), and stops with the test. */
export async function goProvider(t, node, announce, options = {}) {
  const publisher = await startGoPublisher({ ...options, announceUrls: announce === 'direct' ? [node.addresses.ingest] : [] })
  t.after(() => publisher.stop())
  if (announce === 'gossip') await publisher.connect(node.addresses.p2p[0])
  return publisher
}
