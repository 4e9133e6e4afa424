import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import { sha512 } from 'multiformats/hashes/sha2'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeAdvertisement } from '../../src/protocol/ipni/advertisement.js'
import { encodeChunk } from '../../src/protocol/ipni/entries.js'
import { BITSWAP, createChain, createPeer, HTTP, KEY_TYPES, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, isBlock, publisherOf, synced } from './scenes.js'

test('an announce is heard by PUT and POST, at both paths, as JSON and as CBOR', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 0)
  for (const method of ['PUT', 'POST']) {
    for (const path of ['/announce', '/ingest/announce']) {
      for (const format of ['json', 'cbor']) {
        await grow(publisher.chain, 1)
        await synced(node, publisher, { method, path, format })
        await node.answersAs(publisher.chain)
      }
    }
  }
})

for (const keyType of KEY_TYPES) {
  test(`a chain signed with ${keyType} is indexed, and a forgery in it is not`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 1, { keyType })
    const [forged] = await grow(publisher.chain, 1, { tamper: (ad) => ({ ...ad, metadata: HTTP }) })
    await grow(publisher.chain, 1)
    await synced(node, publisher)
    await node.answersAs(publisher.chain)
    assert.match(await node.skipped(forged), /signature/)
    assert.equal(publisher.count(forged.chunks[0]), 0)
  })
}

test('one chain may mix codecs and hash functions, and a malformed multihash spoils only itself', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 0)
  const { chain } = publisher
  for (const codec of ['dag-json', 'dag-cbor', 'dag-json']) await grow(chain, 1, { codec, entries: 40, chunkSize: 7 })

  const list = [...multihashes('mixed', 2), (await sha512.digest(BITSWAP)).bytes, Uint8Array.of(0x11, 20, ...Buffer.alloc(20, 7))]
  const last = chain.put(encodeChunk(list.slice(2), undefined, 'dag-cbor'))
  const bytes = dagJson.encode({ Entries: [list[0], Uint8Array.of(0x12, 32, 1), list[1]], Next: last })
  const entries = chain.put({ cid: CID.createV1(dagJson.code, await sha512.digest(bytes)), bytes })
  await chain.add('mixed', list, { entries })
  await synced(node, publisher)
  await node.answersAs(chain)
})

const [shared, early, late, kept] = ['shared', 'early', 'late', 'kept'].map((seed) => multihashes(seed, 5))
const mirror = { ...(await createPeer()), addresses: ['/dns4/mirror.invalid/tcp/443/https'], metadata: HTTP }
const cache = { ...(await createPeer()), addresses: ['/dns4/cache.invalid/tcp/4001'] }
const STORY = [
  (chain) => chain.add('a', [...shared, ...early]),
  (chain) => chain.add('b', [...shared, ...kept]),
  (chain) => chain.add('', multihashes('no context', 5)),
  (chain) => chain.update('b', HTTP),
  (chain) => chain.add('b', [...kept, ...multihashes('more', 5)], { metadata: BITSWAP }),
  (chain) => chain.setAddresses(['/dns4/moved.invalid/tcp/4001', '/dns4/moved.invalid/tcp/443/https']),
  (chain) => chain.remove('a'),
  (chain) => chain.update('a', HTTP),
  (chain) => chain.add('a', late),
  (chain) => chain.remove('never used'),
  (chain) => chain.extend([mirror]),
  (chain) => chain.extend([cache], { context: 'b' }),
  (chain) => chain.extend([cache], { context: 'a', override: true }),
  (chain) => chain.extend([]),
  (chain) => chain.update('b', HTTP, { addresses: [] })
]

for (const location of ['level', 'memory']) {
  test(`additions, updates, addresses, removals and extended providers mean the same one by one and all at once (${location})`, async (t) => {
    const [follower, latecomer] = [await startNode(t, { store: { location } }), await startNode(t, { store: { location } })]
    const publisher = await publisherOf(t, 0)
    for (const tell of STORY) {
      await tell(publisher.chain)
      await synced(follower, publisher)
      await follower.answersAs(publisher.chain)
    }
    await synced(latecomer, publisher)
    await latecomer.answersAs(publisher.chain)
    assert.deepEqual(await latecomer.find(early[0]), [], 'removed content stays removed when its ContextID is used again')
    assert.deepEqual(new Set((await latecomer.find(late[0])).map(({ provider }) => provider)), new Set([publisher.id, cache.id]))
  })
}

test('malformed and forged advertisements are skipped, and their reasons outlast a restart', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  const { chain } = publisher
  const bad = [
    [await chain.update('context 0', HTTP, { tamper: (ad) => ({ ...ad, isRm: true }) }), /signature/],
    [await chain.append({ tamper: (ad) => ({ ...ad, addresses: ['/dns4/forged.invalid/tcp/1'] }) }), /signature/],
    [await chain.add('unsigned', multihashes('unsigned', 3), { tamper: (ad) => ({ ...ad, signature: new Uint8Array() }) }), /signature/i],
    [await chain.add('bare', multihashes('bare', 3), { metadata: new Uint8Array(), invalid: true }), /metadata/i],
    [await chain.add('c'.repeat(65), multihashes('long context', 3), { invalid: true }), /ContextID/],
    [await chain.add('wordy', multihashes('wordy', 3), { metadata: new Uint8Array(1025).fill(1), invalid: true }), /metadata/i]
  ]
  await synced(node, publisher)
  await node.restart()
  await node.answersAs(chain)
  for (const [step, reason] of bad) assert.match(await node.skipped(step), reason)
})

test('an altered block is never indexed, its reason is shown, and the true one is taken when it comes', async (t) => {
  const node = await startNode(t)
  const planted = multihashes('planted', 3)
  const alterations = {
    advertisement: (step) => [step.cid, encodeAdvertisement({ ...step.advertisement, contextId: Buffer.from('swapped') }).bytes],
    chunk: (step) => [step.chunks[0], encodeChunk([...step.multihashes, ...planted]).bytes]
  }
  for (const alter of Object.values(alterations)) {
    const publisher = await publisherOf(t, 1)
    const [step] = publisher.chain.steps
    const [cid, bytes] = alter(step)
    const heal = publisher.fail(cid, faults.body(bytes))
    await publisher.announce(node)
    assert.equal((await node.failure(publisher)).Code, 'ERR_BLOCK_MISMATCH')
    for (const multihash of [step.multihashes[0], planted[0]]) assert.deepEqual(await node.find(multihash), [])
    heal()
    await node.agrees(publisher.chain)
    assert.deepEqual(await node.find(planted[0]), [])
  }
})

test('after a restart everything is findable, and only what is new is fetched', async (t) => {
  const node = await startNode(t, { store: { bufferSize: '1MiB' } })
  const publisher = await publisherOf(t, 4, { entries: 10_000, chunkSize: 4000 })
  await grow(publisher.chain, 20)
  await publisher.chain.remove('context 1')
  await synced(node, publisher)
  const before = await node.provider(publisher.id)

  publisher.requests.length = 0
  await node.restart()
  await node.answersAs(publisher.chain)
  assert.deepEqual(await node.provider(publisher.id), before)
  const [added] = await grow(publisher.chain, 1)
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  assert.deepEqual(
    publisher.requests.filter(isBlock).map(({ cid }) => cid),
    [added.cid, ...added.chunks].map(String)
  )
})

test("an operator's sync needs no announce, and stops at its depth", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 5)
  const { steps } = publisher.chain
  await node.admin('POST', `/ingest/sync/${publisher.id}?depth=2`, publisher.address)
  await node.idle(publisher)
  await node.answersAs(steps.slice(3))
  assert.equal(publisher.count('Advertisement'), 2)
  assert.deepEqual(await node.find(steps[2].multihashes[0]), [])
})

test('two providers of one multihash are both in its answer', async (t) => {
  const node = await startNode(t)
  const chains = [await createChain(), await createChain()]
  for (const chain of chains) {
    await chain.add('same context', shared)
    await synced(node, await startPublisher(t, chain))
  }
  await node.answersAs(...chains)
  assert.equal((await node.find(shared[0])).length, 2)
})

for (const signal of ['SIGTERM', 'SIGINT']) {
  test(`${signal} in the middle of a sync stops the daemon cleanly, and the next start finishes it`, async (t) => {
    const daemon = await startDaemon(t, { limits: { stallTimeout: '1h' } })
    const publisher = await publisherOf(t, 12, { entries: 900, chunkSize: 300 })
    const held = [publisher.chain.steps[4].cid, publisher.chain.steps[9].chunks[1]]
    for (const cid of held) publisher.fail(cid, faults.hang, 1)
    await publisher.announce(daemon)
    await until('the walk and a chunk list are both under way', () => held.every((cid) => publisher.count(cid) > 0))

    assert.deepEqual(await daemon.kill(signal), { code: 0, signal: null })
    assert.doesNotMatch(daemon.child.stderr, /"level":(50|"error")/)
    await daemon.start()
    await daemon.agrees(publisher.chain)
  })
}
