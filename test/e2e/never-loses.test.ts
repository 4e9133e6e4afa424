import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { HTTP, multihashes } from '../support/chain.js'
import { folderBytes } from '../support/disk.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, publisherOf, synced } from './scenes.js'

const SMALL_BUFFER = { store: { bufferSize: '512KiB' } }

test("a resync fetches everything again, no lookup misses meanwhile, and it ends with a fresh node's answers", async (t) => {
  const [node, fresh] = [await startNode(t, SMALL_BUFFER), await startNode(t)]
  const publisher = await publisherOf(t, 8, { entries: 4000, chunkSize: 1000 })
  const { chain } = publisher
  await synced(node, publisher)
  await chain.remove('context 1')
  await chain.add('context 1', multihashes('again', 3))
  await chain.update('context 2', HTTP)
  await chain.remove('context 3')
  await synced(node, publisher)

  publisher.requests.length = 0
  publisher.fail('*', faults.delay(20))
  await node.admin('POST', `/ingest/sync/${publisher.id}?resync=true`)
  let done = false
  const idle = node.idle(publisher).then(() => (done = true))
  do await node.answersAs(chain)
  while (!done)
  await idle
  assert.equal(publisher.count('Advertisement'), chain.steps.length)
  assert.equal(publisher.count('EntryChunk'), 6 * 4 + 1)

  await synced(fresh, publisher)
  for (const each of [node, fresh]) await each.answersAs(chain)
  assert.deepEqual(await node.stats(), await fresh.stats())
})

test("a resync drops what a publisher's new chain no longer holds", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 3)
  const { chain } = publisher
  await synced(node, publisher)
  const forgotten = chain.steps.splice(0)
  await chain.add('new start', multihashes('new start', 3))
  await node.admin('POST', `/ingest/sync/${publisher.id}?resync=true`)
  await node.idle(publisher)
  await node.answersAs(chain)
  for (const step of forgotten) assert.deepEqual(await node.find(step.multihashes[0]), [])
})

test('a resync that cannot finish loses nothing, also over a restart', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 6)
  const { chain } = publisher
  await synced(node, publisher)
  const heals = [publisher.fail(chain.steps[2].cid, faults.status(500)), publisher.fail(chain.steps[4].chunks[0], faults.status(500))]
  await node.admin('POST', `/ingest/sync/${publisher.id}?resync=true`)
  await node.failure(publisher)
  await node.answersAs(chain)
  await node.restart()
  await node.answersAs(chain)
  for (const heal of heals) heal()
  await node.idle(publisher)
  await node.answersAs(chain)
})

const REMOVALS = {
  'removed content': async (node, publisher) => {
    for (const step of publisher.chain.steps.slice()) await publisher.chain.remove(step.contextId)
    await synced(node, publisher)
  },
  'a removed provider': (node, publisher) => node.admin('DELETE', `/removeprovider/${publisher.id}`)
}

for (const [name, remove] of Object.entries(REMOVALS)) {
  test(`${name} gives its disk space back, unasked`, async (t) => {
    const node = await startNode(t, SMALL_BUFFER)
    const [leaving, staying] = [await publisherOf(t, 4, { entries: 50_000 }), await publisherOf(t, 2, { entries: 5000 })]
    await Promise.all([synced(node, leaving), synced(node, staying)])
    const size = () => folderBytes(join(node.path, 'store'))
    const digestBytes = 200_000 * 32
    assert.ok(size() > digestBytes * 0.9)

    await remove(node, leaving)
    assert.deepEqual(await node.find(leaving.chain.steps[0].multihashes[0]), [])
    await until('the store has shrunk', () => size() < digestBytes / 3)
    await node.answersAs(staying.chain)
  })
}

test('a nearly full disk pauses ingest and says so, lookups go on, and ingest resumes when there is room', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  await synced(node, publisher)
  const before = publisher.chain.steps.slice()

  await node.reload({ store: { minFreeDisk: '1000000TiB' } })
  assert.match(await until('it has paused', async () => (await node.status()).Paused), /minFreeDisk/)
  const [added] = await grow(publisher.chain, 1)
  await publisher.announce(node)
  await until('the publisher waits', async () => (await node.syncStatus(publisher.id)).State === 'waiting')
  await node.answersAs(before)
  assert.equal(publisher.count(added.chunks[0]), 0)

  await node.reload({ store: { minFreeDisk: '1MiB' } })
  await node.agrees(publisher.chain)
  assert.equal((await node.status()).Paused, undefined)
})
