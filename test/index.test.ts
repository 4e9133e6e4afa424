import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { createChain, multihashes } from './support/chain.js'
import { base58 } from './support/client.js'
import { startNode } from './support/node.js'
import { faults, startPublisher } from './support/publisher.js'
import { until } from './support/wait.js'

async function setUp(t, length, config) {
  const chain = await createChain()
  for (let index = 0; index < length; index++) await chain.add(`context ${index}`, multihashes(`${chain.id} ${index}`, 3))
  const node = await startNode(t, config)
  const publisher = await startPublisher(t, chain)
  const held = async () => Promise.all(chain.steps.map(async (step) => (await node.indexer.find(step.multihashes[0])).length))
  return { chain, node, indexer: node.indexer, publisher, held, addresses: [publisher.address] }
}

for (const location of ['level', 'memory']) {
  test(`an announce is indexed in the ${location} store, told as an event, and found by any spelling`, async (t) => {
    const { chain, indexer, publisher } = await setUp(t, 1, { store: { location } })
    const indexed = once(indexer.events, 'indexed')
    await indexer.announce({ publisher: chain.id, cid: chain.head, addresses: [publisher.url] })
    const [{ announceTime, ...event }] = await indexed
    assert.deepEqual(event, { publisher: chain.id, provider: chain.id, cid: chain.head.toString(), entries: 3 })
    assert.ok(announceTime <= Date.now())
    const [
      {
        multihashes: [multihash],
        addresses,
        contextId,
        metadata
      }
    ] = chain.steps
    const cid = CID.createV1(0x55, Digest.decode(multihash))
    for (const content of [multihash, cid, cid.multihash, ` ipfs://${cid.toString()} `, base58(multihash)]) {
      assert.deepEqual(await indexer.find(content), [
        { provider: chain.id, addresses, contextId: Buffer.from(contextId), metadata: Buffer.from(metadata) }
      ])
    }
    for (const content of ['nonsense', undefined, cid.bytes]) await assert.rejects(indexer.find(content), { code: 'ERR_MALFORMED' })
    await assert.rejects(indexer.sync(chain.id, { addresses: publisher.url }), { code: 'ERR_MALFORMED', message: /list of strings/ })
    await assert.rejects(indexer.announce({ cid }), { code: 'ERR_MALFORMED', message: /peer ID must be a string/ })
    await assert.rejects(indexer.announce({ publisher: chain.id }), { code: 'ERR_MALFORMED', message: /is not a CID/ })
  })
}

test('a sync stops at its depth, a resync fetches again, and a whole one brings the rest', async (t) => {
  const { chain, indexer, publisher, held, addresses } = await setUp(t, 5)
  assert.equal(indexer.latestSync(chain.id), undefined)
  await indexer.sync(chain.id, { addresses, depth: 2 })
  assert.deepEqual(await held(), [0, 0, 0, 1, 1])
  assert.equal(indexer.latestSync(chain.id), chain.head.toString())
  await indexer.sync(chain.id)
  assert.equal(publisher.count('EntryChunk'), 2)
  await indexer.sync(chain.id, { depth: 1, resync: true })
  assert.equal(publisher.count('EntryChunk'), 3)
  assert.equal((await indexer.sync(chain.id, { resync: true })).state, 'idle')
  assert.deepEqual(await held(), [1, 1, 1, 1, 1])
  assert.equal(publisher.count('EntryChunk'), 8)
})

test('a sync that prunes resolves once it has dropped what lies beyond a gap', async (t) => {
  const { chain, indexer, publisher, held, addresses } = await setUp(t, 3)
  await indexer.sync(chain.id, { addresses })
  publisher.fail(chain.steps[1].cid, faults.status(404))
  const { gaps, pruning } = await indexer.sync(chain.id, { prune: true })
  assert.deepEqual([await held(), gaps, pruning], [[0, 0, 1], [chain.steps[1].cid.toString()], undefined])
})

test('a sync from a named advertisement needs no head', async (t) => {
  const { chain, indexer, publisher, held, addresses } = await setUp(t, 3)
  await indexer.sync(chain.id, { addresses, cid: chain.steps[1].cid })
  assert.deepEqual([await held(), publisher.count('head')], [[1, 1, 0], 0])
})

test('an aborted sync stops, and the next one finishes its work', async (t) => {
  const { chain, indexer, publisher, held, addresses } = await setUp(t, 4)
  const heal = publisher.fail(chain.steps[1].cid, faults.hang)
  const controller = new AbortController()
  const syncing = indexer.sync(chain.id, { addresses, signal: controller.signal })
  await until('the walk hangs', async () => publisher.count(chain.steps[1].cid) > 0 && (await held())[2])
  await assert.rejects(indexer.sync(chain.id), { code: 'ERR_SYNC_RUNNING' })
  controller.abort()
  await assert.rejects(syncing, { name: 'AbortError' })
  assert.deepEqual(await held(), [0, 0, 1, 1])
  heal()
  await indexer.sync(chain.id)
  assert.deepEqual(await held(), [1, 1, 1, 1])
})

test('a sync that fails rejects with the cause, and heals by itself', async (t) => {
  const { chain, node, indexer, publisher, addresses } = await setUp(t, 2)
  const heal = publisher.fail(chain.steps[0].chunks[0], faults.status(500))
  await assert.rejects(indexer.sync(chain.id, { addresses }), { code: 'ERR_HTTP_STATUS', message: /500/ })
  heal()
  await node.agrees(chain)
})

for (const [thread, isWork] of Object.entries({
  fetch: (message) => message.jobs?.length > 0,
  store: (message) => message.method === 'add'
})) {
  test(`the death of the ${thread} thread is a named failure, and its advertisement is still indexed whole`, async (t) => {
    const { chain, node, indexer, publisher } = await setUp(t, 0)
    const ad = await chain.add('large', multihashes(thread, 50_000))
    const post = Object.getOwnPropertyDescriptor(Worker.prototype, 'postMessage').value
    let calls = 0
    t.mock.method(Worker.prototype, 'postMessage', function (message, transfer) {
      if (isWork(message) && ++calls === 2) void this.terminate()
      else post.call(this, message, transfer)
    })
    const failure = once(indexer.events, 'failure')
    await publisher.announce(node)
    const [{ code, stage, message }] = await failure
    assert.deepEqual({ code, stage }, { code: 'ERR_WORKER', stage: 'store' })
    assert.match(message, new RegExp(`the ${thread} thread died`))
    await node.indexed(ad)
    await node.answersAs(chain)
    assert.equal((await node.provider(chain.id)).IndexCount, 50_000)
  })
}
