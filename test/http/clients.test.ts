/** Clients that others wrote, against a real node. */
import '../../src/polyfills.js'
import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { peerIdFromString } from '@libp2p/peer-id'
import { CID } from 'multiformats/cid'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { goFind, goProviders, goRegister, goRoute } from '../interop/go.js'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { cidOf } from './ask.js'

const TCP = '/ip4/192.0.2.1/tcp/4001'
const WEB = '/dns4/mirror.invalid/tcp/443/https'

test('independent clients', async (t) => {
  const [node, chain, mirror] = await Promise.all([startNode(t), createChain({ addresses: [TCP] }), createPeer()])
  const [present, removed, absent] = multihashes('clients', 3)
  await chain.add('photos', [present])
  await chain.add('old', [removed])
  await chain.remove('old')
  await chain.extend([{ ...mirror, addresses: [WEB], metadata: HTTP }])
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await node.idle(chain)

  const peers = [
    [chain.id, [TCP], ['transport-bitswap']],
    [mirror.id, [WEB], ['transport-ipfs-gateway-http']]
  ]
  const plain = (records) => records.map(({ ID, Addrs, Protocols }) => [String(ID), Addrs.map(String), Protocols ?? []])
  const results = [
    { ContextID: btoa('photos'), Metadata: 'gBI=', Provider: { ID: chain.id, Addrs: [TCP] } },
    { ContextID: btoa('photos'), Metadata: 'oBIA', Provider: { ID: mirror.id, Addrs: [WEB] } }
  ]
  const go = { skip: without('go') }

  await t.test("Helia's delegated routing client", async (t) => {
    const log = Object.assign(() => {}, { error() {}, trace() {} })
    const client = delegatedRoutingV1HttpApiClient({ url: node.addresses.finder, cacheTTL: 0 })({ logger: { forComponent: () => log } })
    await client.start()
    t.after(() => client.stop())
    async function all(records) {
      const list = []
      for await (const record of records) list.push({ ...record, ID: peerIdFromString(record.ID.toString()) })
      return plain(list)
    }
    const providers = (multihash, filters) => all(client.getProviders(CID.parse(cidOf(multihash)), filters))
    assert.deepEqual(await providers(present), peers)
    assert.deepEqual(
      await providers(present, {
        filterProtocols: ['unknown', 'transport-bitswap', 'transport-ipfs-gateway-http'],
        filterAddrs: ['https', 'wss']
      }),
      [peers[1]]
    )
    assert.deepEqual(await providers(absent), [])
    assert.deepEqual(await all(client.getPeers(peerIdFromString(chain.id).toCID())), [peers[0]])
  })

  await t.test("boxo's routing client, which Kubo uses", go, async () => {
    const route = async (query) => plain(await goRoute(node.addresses.finder, query))
    assert.deepEqual(await route({ cid: cidOf(present) }), [peers[0]])
    assert.deepEqual(
      await route({ cid: cidOf(present), protocols: ['unknown', 'transport-bitswap', 'transport-ipfs-gateway-http'] }),
      peers
    )
    assert.deepEqual(await route({ cid: cidOf(absent) }), [])
    assert.deepEqual(await route({ peer: mirror.id }), [[mirror.id, [WEB], []]])
  })

  await t.test("go-libipni's find client", go, async () => {
    assert.deepEqual(await goFind(node.addresses.finder, [present, removed, absent]), [results, [], []])
    const { IndexCount, ...known } = await node.provider(chain.id)
    assert.equal(IndexCount, 1)
    assert.deepEqual(await goProviders(node.addresses.finder), [known])
    assert.deepEqual(await goProviders(node.addresses.finder, chain.id), known)
  })

  await t.test("go-libipni's private client, on what was indexed before privacy was turned on and after", go, async () => {
    await assert.rejects(goFind(node.addresses.finder, [present], { private: true }), /reader privacy is off/)
    await node.restart({ find: { readerPrivacy: true } })
    const later = await chain.add('photos', multihashes('later', 1))
    await publisher.announce(node)
    await node.indexed(later)
    assert.deepEqual(await goFind(node.addresses.finder, [present, later.multihashes[0], removed, absent], { private: true }), [
      results,
      results,
      [],
      []
    ])
  })

  await t.test("go-libipni's ingest client", go, async () => {
    const id = await goRegister(node.addresses.ingest, [TCP])
    assert.deepEqual((await node.provider(id)).AddrInfo, { ID: id, Addrs: [TCP] })
  })
})
