import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask } from './ask.js'

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/
const listed = async (node) => (await ask(`${node.addresses.finder}/providers`)).json

test("a provider has storetheindex's fields, and a count of live entries that outlives a restart", async (t) => {
  const node = await startNode(t)
  assert.deepEqual(await listed(node), [])
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const counts = []
  for (const step of [() => chain.add('a', multihashes('a', 100)), () => chain.add('b', multihashes('b', 50)), () => chain.remove('a')]) {
    const ad = await step()
    await publisher.announce(node)
    await node.indexed(ad)
    counts.push((await node.provider(chain.id)).IndexCount)
  }
  assert.deepEqual(counts, [100, 150, 50])

  await node.idle(chain)
  const provider = await node.provider(chain.id)
  assert.match(provider.LastAdvertisementTime, TIME)
  assert.deepEqual(provider, {
    AddrInfo: { ID: chain.id, Addrs: chain.defaults.addresses },
    LastAdvertisement: { '/': String(chain.head) },
    LastAdvertisementTime: provider.LastAdvertisementTime,
    Publisher: { ID: chain.id, Addrs: [publisher.address] },
    FrozenAt: null,
    IndexCount: 50
  })
  await node.restart()
  assert.deepEqual(await listed(node), [provider])
  assert.deepEqual(await node.stats(), { EntriesEstimate: 50, EntriesCount: 50 })
})

test('extended providers are listed in the shape that Go reads', async (t) => {
  const node = await startNode(t)
  const [chain, mirror] = await Promise.all([createChain(), createPeer()])
  const addresses = ['/dns4/mirror.invalid/tcp/443/https']
  await chain.extend([{ ...mirror, addresses, metadata: HTTP }])
  await chain.extend([{ ...mirror, addresses }], { context: 'photos', override: true })
  await (await startPublisher(t, chain)).announce(node)
  await node.idle(chain)
  const Providers = [
    { ID: chain.id, Addrs: chain.defaults.addresses },
    { ID: mirror.id, Addrs: addresses }
  ]
  assert.deepEqual((await node.provider(chain.id)).ExtendedProviders, {
    Providers,
    Metadatas: [null, 'oBIA'],
    Contextual: [{ Override: true, ContextID: 'photos', Providers, Metadatas: [null, null] }]
  })
})

test('Lag and LastError show a failure, and go when it heals', async (t) => {
  const node = await startNode(t)
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  for (const context of 'ab') await chain.add(context, multihashes(context, 5))
  const heal = publisher.fail('EntryChunk', faults.status(500))
  await publisher.announce(node)
  const failing = await until('the failure shows', async () => (await listed(node)).find(({ LastError, Lag }) => LastError && Lag === 2))
  assert.match(failing.LastError, /500/)
  assert.match(failing.LastErrorTime, TIME)

  heal()
  await node.idle(chain)
  const { Lag, LastError, LastErrorTime, IndexCount } = await node.provider(chain.id)
  assert.deepEqual([Lag, LastError, LastErrorTime, IndexCount], [undefined, undefined, undefined, 10])
})

test('an inactive provider is in the list and nowhere else, until it answers again', async (t) => {
  const node = await startNode(t, { ingest: { pollAfter: '50ms', pollRetry: '50ms', hideAfter: '100ms' } })
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const ad = await chain.add('a', multihashes('a', 1))
  await publisher.announce(node)
  await node.indexed(ad)

  const heal = publisher.fail('*', faults.status(503))
  await until('it is inactive', async () => (await listed(node))[0].Inactive)
  assert.deepEqual([await node.provider(chain.id), await node.find(ad.multihashes[0])], [undefined, []])
  assert.deepEqual((await ask(`${node.addresses.finder}/routing/v1/peers/${chain.id}`)).json, { Peers: [] })
  heal()
  await node.agrees(chain)
  assert.equal((await node.provider(chain.id)).Inactive, undefined)
})
