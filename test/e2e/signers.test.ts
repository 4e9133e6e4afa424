/** A provider that has signed for itself anywhere is spoken for only by what it signed, and by trusted publishers. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeAdvertisement } from '../../src/protocol/ipni/advertisement.js'
import { createChain, createPeer } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, synced } from './scenes.js'

const ELSEWHERE = ['/dns4/elsewhere.invalid/tcp/4001']

/** A publisher that serves `count` advertisements which the provider has signed. */
async function hostOf(t, provider, count) {
  const chain = await createChain({ provider: provider.id, signer: provider.key })
  await grow(chain, count)
  return startPublisher(t, chain)
}

async function strangerAs(t, provider) {
  const chain = await createChain({ provider: provider.id, addresses: ELSEWHERE })
  await grow(chain, 1)
  return startPublisher(t, chain)
}

/** Another peer serves the chain up to `step`, which may get another ContextID. */
async function copyOf(t, { blocks }, step, context) {
  const { cid, bytes } = encodeAdvertisement({ ...step.advertisement, ...(context && { contextId: Buffer.from(context) }) })
  return startPublisher(t, { ...(await createPeer()), head: cid, blocks: new Map([...blocks, [cid.toString(), bytes]]) })
}

const found = (node, step) => node.find(step.multihashes[0])

async function assertAbsent(node, publisher) {
  for (const step of publisher.chain.steps) assert.deepEqual(await found(node, step), [])
}

for (const order of ['before', 'after']) {
  test(`a stranger who advertises as the provider ${order} its host does not count, also after a restart`, async (t) => {
    const node = await startNode(t)
    const provider = await createPeer()
    const [host, stranger] = [await hostOf(t, provider, 2), await strangerAs(t, provider)]
    for (const publisher of order === 'before' ? [stranger, host] : [host, stranger]) await synced(node, publisher)
    for (const next of [async () => {}, () => node.restart()]) {
      await next()
      await node.answersAs(host.chain)
      await assertAbsent(node, stranger)
      const { AddrInfo, Publisher, IndexCount } = await node.provider(provider.id)
      assert.deepEqual([AddrInfo.Addrs, Publisher.ID, IndexCount], [host.chain.steps[0].addresses, host.id, 6])
    }
  })

  test(`a copy that stops short of a removal, announced ${order} the whole chain, brings nothing back`, async (t) => {
    const node = await startNode(t)
    const host = await hostOf(t, await createPeer(), 2)
    const [first, second] = host.chain.steps
    await host.chain.remove('context 0')
    await host.chain.remove('context 1')
    await grow(host.chain, 1)
    const copies = [
      await copyOf(t, host.chain, second),
      await copyOf(t, host.chain, second, 'other'),
      await copyOf(t, host.chain, first, 'other')
    ]
    for (const publisher of order === 'before' ? [...copies, host] : [host, ...copies]) await synced(node, publisher)
    await node.agrees(host.chain)
    await node.restart()
    await node.answersAs(host.chain)
  })
}

test('a copy of the newest removal, with another ContextID, neither removes nor brings back', async (t) => {
  const node = await startNode(t)
  const host = await hostOf(t, await createPeer(), 2)
  const removal = await host.chain.remove('context 0')
  await synced(node, host)
  const copy = await copyOf(t, host.chain, removal, 'context 1')
  await synced(node, copy)
  await node.answersAs(host.chain)
  assert.equal(copy.count('EntryChunk'), 0)
})

test("a stranger's own advertisements on top of the provider's gain nothing by them", async (t) => {
  const node = await startNode(t)
  const provider = await createPeer()
  const host = await hostOf(t, provider, 2)
  const chain = Object.assign(await createChain({ provider: provider.id, addresses: ELSEWHERE }), {
    steps: [...host.chain.steps],
    blocks: new Map(host.chain.blocks)
  })
  const [planted] = await grow(chain, 1)
  await chain.remove('context 0')
  await synced(node, await startPublisher(t, chain))
  await node.answersAs(host.chain)
  assert.deepEqual(await found(node, planted), [])
})

for (const order of ['before', 'after']) {
  test(`a copy that withholds its entries, announced ${order} the host, hides nothing`, async (t) => {
    const node = await startNode(t)
    const host = await hostOf(t, await createPeer(), 2)
    if (order === 'after') await synced(node, host)
    const served = [...host.chain.steps]
    // It is even ahead of what the node has from the host.
    if (order === 'after') await grow(host.chain, 1)
    const copy = await copyOf(t, host.chain, host.chain.steps.at(-1))
    copy.fail('EntryChunk', faults.status(404))
    await copy.announce(node)
    await node.failure(copy)
    if (order === 'before') await host.announce(node)
    await node.agrees(served)
  })
}

test('when the provider starts a chain of its own, what it signed through hosts stays', async (t) => {
  const node = await startNode(t)
  const provider = await createPeer()
  const hosts = [await hostOf(t, provider, 1), await hostOf(t, provider, 3)]
  const own = await startPublisher(t, await createChain({ key: provider.key }))
  await grow(own.chain, 2)
  for (const publisher of [...hosts, own]) await synced(node, publisher)
  for (const next of [async () => {}, () => node.restart()]) {
    await next()
    for (const { chain } of [...hosts, own]) await node.answersAs(chain)
  }
})

for (const [whom, keyOf] of Object.entries({ 'the provider': ({ key }) => key, 'another host': async () => (await createPeer()).key })) {
  test(`a chain that ${whom} carries on has its removals applied to what the first host served`, async (t) => {
    const node = await startNode(t)
    const provider = await createPeer()
    const host = await hostOf(t, provider, 2)
    await synced(node, host)
    const chain = await createChain({ key: await keyOf(provider), provider: provider.id, signer: provider.key })
    Object.assign(chain, { steps: [...host.chain.steps], blocks: new Map(host.chain.blocks) })
    await chain.remove('context 0')
    await synced(node, await startPublisher(t, chain))
    await node.agrees(chain)
    assert.equal((await node.provider(provider.id)).IndexCount, 3)
  })
}

test("a host's own signature counts, for additions and removals, just while the host is trusted", async (t) => {
  const node = await startNode(t)
  const host = await hostOf(t, await createPeer(), 2)
  const { chain } = host
  const signed = [...chain.steps]
  const [added] = await grow(chain, 1, { signer: chain.key })
  await chain.remove('context 0', { signer: chain.key })
  await synced(node, host)
  for (let round = 0; round < 2; round++) {
    await node.agrees(signed)
    await until("the host's addition is gone", async () => (await found(node, added)).length === 0)
    await node.reload({ policy: { trustedPublishers: [host.id] } })
    await node.agrees(chain)
    await node.idle(host)
    assert.equal((await node.provider(chain.defaults.provider)).IndexCount, 6)
    await node.reload({ policy: { trustedPublishers: [] } })
  }
})

test('a provider with two signers in one chain is removed whole, and returns whole', async (t) => {
  const node = await startNode(t)
  const provider = await createPeer()
  const host = await hostOf(t, provider, 1)
  const { chain } = host
  await grow(chain, 1, { signer: chain.key, invalid: true })
  await grow(chain, 1, { provider: chain.id, signer: chain.key })
  await synced(node, host)
  await node.admin('DELETE', `/removeprovider/${provider.id}`)
  assert.deepEqual(await found(node, chain.steps[0]), [])
  await grow(chain, 1)
  await synced(node, host)
  await node.answersAs(chain)
})
