/** Whom to believe. */
import { multiaddr } from '@multiformats/multiaddr'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { configSchema } from '../../src/config/schema.js'
import { silentLogger } from '../../src/log.js'
import { gossipAnnounce } from '../../src/p2p/gossip.js'
import { createHost } from '../../src/p2p/host.js'
import { encodeAdvertisement } from '../../src/protocol/ipni/advertisement.js'
import { signHead } from '../../src/protocol/ipni/head.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, isBlock, publisherOf, synced } from './scenes.js'

const ELSEWHERE = ['/dns4/elsewhere.invalid/tcp/4001']

/** Announces, and waits until the node has acted on it as far as it will. */
async function heard(node, publisher, options) {
  await publisher.announce(node, options)
  await until('the announce has been acted on', async () => (await node.syncStatus(publisher.id))?.State !== 'syncing')
}

/** Has the true publisher add to its chain, and asserts that the node holds that chain and no other. */
async function assertUntouched(node, publisher) {
  await node.answersAs(publisher.chain)
  const [added] = await grow(publisher.chain, 1)
  await publisher.announce(node)
  await node.indexed(added)
  await node.answersAs(publisher.chain)
  const { AddrInfo, Publisher, LastError } = await node.provider(publisher.id)
  assert.deepEqual([AddrInfo.Addrs, Publisher.ID, LastError], [added.addresses, publisher.id, undefined])
}

test('an HTTP announce is a hint: the signed head is followed, and asked again until it has caught up', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 3)
  const { steps } = publisher.chain
  publisher.head = steps[1].cid
  await publisher.announce(node, { cid: steps[2].cid })
  await node.agrees(steps.slice(0, 2))
  await until('the head has been asked for again', () => publisher.count('head') >= 3)
  assert.deepEqual(await node.find(steps[2].multihashes[0]), [])
  publisher.head = undefined
  await node.agrees(steps)
})

test('a CID that an operator names counts without a head', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  publisher.head = publisher.chain.steps[0].cid
  await synced(node, publisher)
  await node.indexer.sync(publisher.id, { cid: publisher.chain.head.toString() })
  await node.agrees(publisher.chain)
})

test('a CID that the publisher has signed in a gossip message counts without a head', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  const { chain } = publisher
  publisher.head = chain.steps[0].cid
  await synced(node, publisher)

  const { p2p } = configSchema.parse({})
  const host = await createHost({ privateKey: chain.key, listen: [], config: p2p, logger: silentLogger })
  t.after(() => host.stop())
  host.services.pubsub.subscribe(p2p.topics[0])
  await host.dial(multiaddr(node.addresses.p2p[0]))
  await until('the node listens', () => host.services.pubsub.getSubscribers(p2p.topics[0]).length > 0)
  await gossipAnnounce(host, p2p.topics[0], {
    cid: chain.head,
    addresses: [parseMultiaddr(publisher.address).bytes],
    extraData: new Uint8Array()
  })
  await node.agrees(chain)
})

test('a head signed by another key is not believed', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  publisher.fail('head', faults.body(await signHead(publisher.chain.head, (await createPeer()).key)))
  await publisher.announce(node)
  assert.match((await node.failure(publisher)).Message, /sign/)
  assert.deepEqual(await node.find(publisher.chain.steps[0].multihashes[0]), [])
})

/** The chain's blocks, and a copy of `step` whose ContextID is swapped; the signature still holds. */
function withSwappedContext(chain, step, context) {
  const { cid, bytes } = encodeAdvertisement({ ...step.advertisement, contextId: Buffer.from(context) })
  return { head: cid, blocks: new Map([...chain.blocks, [cid.toString(), bytes]]) }
}

test("at a publisher's first signed head, whatever is not on that chain is dropped", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 3)
  const { chain } = publisher
  const removal = await chain.remove('context 0')
  const impostor = await startPublisher(t, { id: chain.id, ...withSwappedContext(chain, removal, 'context 1') })
  impostor.head = null
  await synced(node, impostor)
  assert.equal((await node.find(chain.steps[0].multihashes[0])).length, 1, 'without a head, the announced CID is followed')

  await synced(node, publisher)
  await assertUntouched(node, publisher)
})

const DISGUISES = {
  'as its own chain': async (t, _, copy) => startPublisher(t, { ...(await createPeer()), ...copy }),
  "in the provider's name, without a head": async (t, { id }, copy) =>
    Object.assign(await startPublisher(t, { id, ...copy }), { head: null }),
  "in the provider's name, under its own head": async (t, { id }, copy) =>
    startPublisher(t, { id, key: (await createPeer()).key, ...copy }),
  "in the provider's name, under a replayed head": async (t, publisher, copy) => {
    const stranger = await startPublisher(t, { id: publisher.id, ...copy })
    stranger.head = null
    stranger.fail('head', faults.body(await publisher.signedHead()))
    return stranger
  }
}

for (const [disguise, startStranger] of Object.entries(DISGUISES)) {
  test(`a removal copied with another ContextID and announced ${disguise} changes nothing`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 3)
    const removal = await publisher.chain.remove('context 0')
    await synced(node, publisher)
    await heard(node, await startStranger(t, publisher, withSwappedContext(publisher.chain, removal, 'context 1')))
    await assertUntouched(node, publisher)
  })

  test(`a stranger's advertisement with the provider's ID and new addresses, announced ${disguise}, changes nothing`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 2)
    await synced(node, publisher)
    const lie = await createChain({ provider: publisher.id, addresses: ELSEWHERE })
    const planted = await lie.add('context 0', multihashes('planted', 3), { metadata: HTTP })
    await lie.remove('context 1')
    const own = disguise === 'as its own chain' ? { id: lie.id, key: lie.key } : {}
    await heard(node, await startStranger(t, publisher, { ...own, head: lie.head, blocks: lie.blocks }))
    await assertUntouched(node, publisher)
    assert.deepEqual(await node.find(planted.multihashes[0]), [])
  })
}

test("an advertisement's signer must be its publisher or its provider", async (t) => {
  const [provider, other] = [await createPeer(), await createPeer()]
  const publisher = await startPublisher(t, await createChain({ provider: provider.id }))
  const node = await startNode(t, { policy: { trustedPublishers: [publisher.id] } })
  await grow(publisher.chain, 1)
  await grow(publisher.chain, 1, { signer: provider.key })
  const [foreign] = await grow(publisher.chain, 1, { signer: other.key, invalid: true })
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  const [{ Ad, Reason }] = (await node.syncStatus(publisher.id)).Skipped
  assert.equal(Ad, foreign.cid.toString())
  assert.match(Reason, new RegExp(other.id))
})

/** A provider's own publisher, and a third party that uses the same contexts for other multihashes. Neither has announced. */
async function providerAndSidecar(t) {
  const own = await publisherOf(t, 2)
  const sidecar = await startPublisher(t, await createChain({ provider: own.id, addresses: ELSEWHERE }))
  await grow(sidecar.chain, 2)
  await sidecar.chain.remove('context 1')
  return { own, sidecar, fromSidecar: sidecar.chain.steps[0].multihashes[0] }
}

test('a third party counts only while its provider does not publish for itself', async (t) => {
  const node = await startNode(t)
  const { own, sidecar, fromSidecar } = await providerAndSidecar(t)
  await synced(node, sidecar)
  await node.answersAs(sidecar.chain)
  await synced(node, own)
  assert.deepEqual(await node.find(fromSidecar), [])
  await node.restart()
  assert.deepEqual(await node.find(fromSidecar), [])
  await assertUntouched(node, own)
})

test('a third party that the policy names counts beside the provider, whose content and addresses it cannot touch', async (t) => {
  const { own, sidecar, fromSidecar } = await providerAndSidecar(t)
  const node = await startNode(t, { policy: { trustedPublishers: [sidecar.id] } })
  await synced(node, own)
  await synced(node, sidecar)
  assert.deepEqual(
    (await node.find(fromSidecar)).map(({ provider }) => provider),
    [own.id]
  )
  await assertUntouched(node, own)
})

test('with third parties turned off, only those that the policy names count', async (t) => {
  const [unnamed, named] = [await providerAndSidecar(t), await providerAndSidecar(t)]
  const node = await startNode(t, { policy: { thirdParties: false, trustedPublishers: [named.sidecar.id] } })
  await heard(node, unnamed.sidecar)
  await synced(node, named.sidecar)
  await node.answersAs(named.sidecar.chain)
  assert.deepEqual(await node.find(unnamed.fromSidecar), [])
})

for (const [name, fault] of Object.entries({ withheld: faults.status(404), garbled: faults.body('{}') })) {
  test(`a stranger's earlier copy of a chain, with its entries ${name}, marks nothing done or skipped`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 3)
    const { head, blocks } = publisher.chain
    const stranger = await startPublisher(t, { ...(await createPeer()), head, blocks })
    stranger.fail('EntryChunk', fault)
    await heard(node, stranger)
    assert.ok(stranger.count('Advertisement') > 0)
    await synced(node, publisher)
    await assertUntouched(node, publisher)
    assert.equal((await node.advertisementStatus(head)).State, 'indexed')
  })
}

const LETDOWNS = { fails: faults.status(500), hangs: faults.hang, 'asks for a long wait': faults.status(429, { 'retry-after': '3600' }) }

for (const [name, fault] of Object.entries(LETDOWNS)) {
  test(`an address that replays the head and then ${name} neither displaces the true one nor sets an error or a backoff`, async (t) => {
    const node = await startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' }, limits: { stallTimeout: '1s' } })
    const publisher = await publisherOf(t, 1)
    await synced(node, publisher)
    await grow(publisher.chain, 2)
    const stranger = await startPublisher(t, publisher.chain)
    stranger.fail(isBlock, fault)
    await stranger.announce(node)
    await node.agrees(publisher.chain)
    assert.ok((await node.provider(publisher.id)).Publisher.Addrs.includes(publisher.address))
    await assertUntouched(node, publisher)
  })
}

test('a stranger that replays an old head does not keep the node from a newer one', async (t) => {
  const node = await startNode(t, { ingest: { pollAfter: '200ms' } })
  const publisher = await publisherOf(t, 2)
  await synced(node, publisher)
  const stranger = await startPublisher(t, publisher.chain)
  stranger.head = publisher.chain.steps[0].cid
  await heard(node, stranger)
  await publisher.chain.remove('context 0')
  await node.agrees(publisher.chain)
})

test('a publisher that has moved is followed to its new address', async (t) => {
  const node = await startNode(t)
  const old = await publisherOf(t, 1)
  await synced(node, old)
  old.fail('*', faults.reset)
  await grow(old.chain, 1)
  await synced(node, await startPublisher(t, old.chain))
  await node.answersAs(old.chain)
})

test("an extended provider's entry that its own ID has not signed is dropped, and the rest stand", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  const [willing, named] = [await createPeer(), await createPeer()]
  await publisher.chain.extend([
    { ...willing, addresses: ELSEWHERE },
    { id: named.id, key: publisher.chain.key, addresses: ELSEWHERE }
  ])
  await synced(node, publisher)
  const found = await node.find(publisher.chain.steps[0].multihashes[0])
  assert.deepEqual(new Set(found.map(({ provider }) => provider)), new Set([publisher.id, willing.id]))
})
