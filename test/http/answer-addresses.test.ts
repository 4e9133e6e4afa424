import assert from 'node:assert/strict'
import { test } from 'node:test'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { keys } from '../../src/catalog/records/records.js'
import { loadConfig } from '../../src/config/load.js'
import { silentLogger } from '../../src/log.js'
import { openStore } from '../../src/store/open.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask, cidOf } from './ask.js'

const PUBLIC = '/dns4/provider.example.org/tcp/443/https/http-path/a%2Fb'
const PRIVATE = '/ip4/10.0.0.1/tcp/4001'
const STAR = '/dns4/star.example.org/tcp/443/wss/p2p-webrtc-star'

/** Gives a provider an address that an earlier release stored, and that Go cannot parse. */
async function storeStar(path, id) {
  const catalog = await openCatalog(await openStore(path, (await loadConfig({})).store, silentLogger))
  const claim = structuredClone(catalog.resident.claimOf(id, id))
  claim.addresses.value.list.push(STAR)
  claim.extended.value.providers[0].addresses.push(STAR)
  catalog.recordStore.commit(id, [{ key: keys.claim(claim.id), value: claim }])
  await closeCatalog(catalog)
}

test('every answer leaves out stored addresses that Go cannot parse, and private ones once find.publicAddressesOnly is set', async (t) => {
  const node = await startNode(t)
  const [chain, mirror] = await Promise.all([createChain(), createPeer()])
  const [multihash] = multihashes('addresses', 1)
  // Kubo knows only the newer name of `httpath`.
  const addresses = [PRIVATE, PUBLIC.replace('http-path', 'httpath')]
  await chain.extend([{ ...mirror, addresses }], { addresses })
  // Enough lines for the answer to be kept whole.
  for (const context of 'abcdefgh') await chain.add(context, [multihash], { addresses })
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await until('all is indexed', async () => (await node.stats()).EntriesCount === 8)
  await node.idle(chain)
  await node.stop()
  await storeStar(node.path, chain.id)
  await node.start()

  const cid = cidOf(multihash)
  const routes = [`cid/${cid}`, `routing/v1/providers/${cid}`, `routing/v1/peers/${chain.id}`, `routing/v1/peers/${mirror.id}`]
  const shown = async (route) => [...new Set((await ask(`${node.addresses.finder}/${route}`)).text.match(/(?<=")\/(ip4|dns4)\/[^"]+/g))]
  for (const route of routes) assert.deepEqual(await shown(route), [PRIVATE, PUBLIC], route)
  const listings = ['providers', `providers/${chain.id}`]
  for (const route of listings) assert.deepEqual(await shown(route), [PRIVATE, PUBLIC, publisher.address], route)
  assert.deepEqual(await shown('changes?since=0'), [publisher.address])

  await node.reload({ find: { publicAddressesOnly: true } })
  for (const route of [...routes, ...listings]) assert.deepEqual(await shown(route), [PUBLIC], route)
  assert.deepEqual(await shown('changes?since=0'), [])
})
