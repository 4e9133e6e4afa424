import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gunzipSync } from 'node:zlib'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { ipnid } from '../cmd/run.js'
import { publisherOf, synced } from '../e2e/scenes.js'
import { mirrorChain } from '../fixtures/mirror-scene.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root, scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { fileOf, imported, mirrorStatus, storetheindexMirror, writerOf, written } from './scenes.js'

const SOON = { keepRemoved: '50ms' }
const add = (chain, context, count = 3) => chain.add(context, multihashes(`${chain.id} ${chain.steps.length}`, count))
const blocksOf = (folder, step) => CarBufferReader.fromBytes(gunzipSync(readFileSync(fileOf(folder, step)))).cids()
const haveEntries = (folder, steps) => steps.map((step) => blocksOf(folder, step).length > 1)
const pruned = (node, count) => until(`${count} files are pruned`, async () => (await mirrorStatus(node)).Write.Pruned === count)

async function mirrored(node, publisher) {
  await synced(node, publisher)
  await written(node)
}

/** Resolves once the pruner has been past every chain that the node had before. */
async function afterPasses(t, node) {
  for (let round = 0; round < 2; round++) {
    const { Pruned } = (await mirrorStatus(node)).Write
    const publisher = await startPublisher(t, await createChain())
    await add(publisher.chain, 'removed')
    await mirrored(node, publisher)
    await publisher.chain.remove('removed')
    await synced(node, publisher)
    await pruned(node, Pruned + 1)
  }
}

test("a removed context's files lose their entries, and a reader and an importer still answer right", async (t) => {
  const publisher = await startPublisher(t, await createChain())
  const { chain } = publisher
  const steps = [await add(chain, 'kept'), await add(chain, 'removed', 2000), await add(chain, 'removed'), await add(chain, 'returns')]
  const { node, location } = await writerOf(t, publisher, SOON)
  await chain.remove('removed')
  await chain.remove('returns')
  steps.push(await chain.add('returns', steps[3].multihashes), await chain.add('shares', steps[2].multihashes))
  await mirrored(node, publisher)
  await pruned(node, 3)
  assert.deepEqual(haveEntries(location, steps), [true, false, false, false, true, true])
  const { stdout } = await ipnid({}, 'admin', 'mirror-status', '--indexer', node.addresses.admin)
  assert.match(stdout, /removed entries deleted from 3, up to date/)

  publisher.requests.length = 0
  const reader = await startNode(t, { mirror: { read: [location], timeout: '30s' } })
  await synced(reader, publisher)
  await reader.answersAs(chain)
  assert.equal(publisher.count('EntryChunk'), 0)

  await publisher.close()
  const importer = await startNode(t)
  const { Error: error, LackingEntries, Advertisements } = await imported(importer, location)
  assert.deepEqual([error, LackingEntries, Advertisements], [undefined, 0, chain.steps.length])
  await importer.answersAs(chain)
})

test('entries stay for the grace, which each removal has of its own, also over a restart', async (t) => {
  const publisher = await startPublisher(t, await createChain())
  const { chain } = publisher
  const steps = [await add(chain, 'a')]
  const { node, location } = await writerOf(t, publisher)
  await chain.remove('a')
  steps.push(await add(chain, 'a'))
  await mirrored(node, publisher)

  const now = Date.now
  const skip = (days) => t.mock.method(Date, 'now', () => now() + days * 86_400_000)
  skip(5)
  await chain.remove('a')
  await mirrored(node, publisher)
  assert.deepEqual(haveEntries(location, steps), [true, true])
  skip(11)
  await pruned(node, 1)
  await node.restart()
  assert.deepEqual(haveEntries(location, steps), [false, true])
  skip(13)
  await pruned(node, 1)
  assert.deepEqual(haveEntries(location, steps), [false, false])
})

test('a block, an unsigned removal, and a removal that another chain lacks delete nothing', async (t) => {
  const [blocked, unsigned, original] = [await publisherOf(t, 0), await publisherOf(t, 0), await publisherOf(t, 0)]
  const steps = await Promise.all([blocked, unsigned, original].map(({ chain }) => add(chain, 'a')))
  const copy = await startPublisher(t, await createChain({ provider: original.id }))
  copy.chain.steps = [...original.chain.steps]
  copy.chain.blocks = original.chain.blocks
  unsigned.head = null
  const location = scratch()
  const node = await startNode(t, { mirror: { ...SOON, write: location } })
  for (const publisher of [blocked, original, copy]) await mirrored(node, publisher)
  await unsigned.announce(node, { cid: unsigned.chain.head })
  await node.agrees(unsigned.chain)
  await written(node)

  await node.admin('PUT', `/ingest/block/${blocked.id}`)
  await copy.chain.remove('a', { signer: original.chain.key })
  await mirrored(node, copy)
  await unsigned.announce(node, { cid: (await unsigned.chain.remove('a')).cid })
  await node.agrees(unsigned.chain)
  await afterPasses(t, node)
  assert.deepEqual(haveEntries(location, steps), [true, true, true])

  await original.chain.remove('a')
  await synced(node, original)
  await pruned(node, 3)
  assert.deepEqual(haveEntries(location, steps), [true, true, false])
})

test("an operator's removal, and one on a branch that may be abandoned, delete nothing", async (t) => {
  const [removed, forked] = [await publisherOf(t, 0), await publisherOf(t, 0)]
  const steps = [await add(removed.chain, 'a'), await add(forked.chain, 'a'), await add(forked.chain, 'b')]
  const { node, location } = await writerOf(t, removed)
  await mirrored(node, forked)
  await node.admin('DELETE', `/removeprovider/${removed.id}`)
  forked.chain.steps.pop()
  await forked.chain.remove('a')
  await mirrored(node, forked)
  await node.reload({ mirror: SOON })
  await afterPasses(t, node)
  assert.deepEqual(haveEntries(location, steps), [true, true, true])
})

test("storetheindex's files are pruned too, and a damaged one is passed over", async (t) => {
  const publisher = await publisherOf(t, 0)
  const { chain } = publisher
  const steps = [await add(chain, 'kept'), await add(chain, 'removed'), await add(chain, 'removed')]
  const write = storetheindexMirror(chain)
  await chain.remove('removed')
  const { node } = await writerOf(t, publisher, { write })
  writeFileSync(fileOf(write, steps[2]), 'no CAR')
  await node.reload({ mirror: SOON })
  await pruned(node, 1)
  assert.deepEqual(haveEntries(write, steps.slice(0, 2)), [true, false])
})

test('the mirror mirror-1 is pruned from its progress, and is then imported whole', async (t) => {
  const [path, chain] = [scratch(), await mirrorChain()]
  cpSync(join(root, 'test/fixtures/mirror-1'), path, { recursive: true })
  const [progress, mirror] = [join(path, 'mirror-progress.json'), join(path, 'mirror')]
  writeFileSync(progress, readFileSync(progress, 'utf8').replace('<data folder>', path))
  const [first] = chain.steps
  assert.deepEqual(haveEntries(mirror, [first]), [true])
  await chain.remove(first.contextId)
  const node = await startNode(t, { mirror: { ...SOON, write: 'mirror' } }, { path })
  await (await startPublisher(t, chain)).announce(node)
  await until('the file is pruned', () => !haveEntries(mirror, [first])[0])
  const importer = await startNode(t)
  assert.equal((await imported(importer, mirror)).Error, undefined)
  await importer.answersAs(chain)
})
