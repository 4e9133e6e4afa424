import assert from 'node:assert/strict'
import { copyFileSync, existsSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ipnid, refuses } from '../cmd/run.js'
import { grow, publisherOf, synced } from '../e2e/scenes.js'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults, SERVE, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { fileOf, imported, serving, storetheindexMirror, variedPublisher, writerOf, written } from './scenes.js'

const command = (node, ...args) => ['admin', ...args, '--indexer', node.addresses.admin]

test('our mirror is imported whole with its publisher gone, twice alike, and then spares that publisher', async (t) => {
  const publisher = await variedPublisher(t)
  const { chain } = publisher
  await grow(chain, 60, { entries: 1 })
  const writer = await writerOf(t, publisher, {}, { carMirror: '/ip4/127.0.0.1/tcp/0' })
  await publisher.close()
  const node = await startNode(t)
  for (const location of [`${writer.node.addresses.carMirror}/carmirror`, writer.location]) {
    const { code, stdout, stderr } = await ipnid({}, ...command(node, 'import-mirror', location))
    assert.deepEqual([code, stderr], [0, ''])
    assert.match(stdout, /^Imported 70 advertisements of 1 publisher/)
    await node.answersAs(chain)
    assert.deepEqual(await node.stats(), await writer.node.stats())
    assert.ok(!existsSync(join(node.path, 'mirror-import')))
  }
  await node.restart()
  await node.answersAs(chain)

  await publisher.listen()
  publisher.requests.length = 0
  await chain.remove('kept')
  await synced(node, publisher)
  await node.answersAs(chain)
  assert.equal(publisher.count('EntryChunk'), 0)
  // The walk reads a little ahead of the one advertisement that it needs.
  assert.ok(publisher.count('Advertisement') < 35)
})

for (const [kind, head] of Object.entries({ signed: undefined, no: null })) {
  test(`storetheindex's mirror, taken unconfirmed, warns of removed content until a publisher with ${kind} head answers`, async (t) => {
    const [publisher, node] = [await variedPublisher(t), await startNode(t)]
    const { chain } = publisher
    const { code, stderr } = await ipnid({}, ...command(node, 'import-mirror', storetheindexMirror(chain), '--unconfirmed'))
    assert.equal(code, 0)
    assert.match(stderr, /removed content may return/)
    await node.answersAs(chain.steps.filter(({ chunks }) => chunks.length > 0))
    publisher.head = head
    await publisher.announce(node, { cid: chain.head })
    await node.agrees(chain)
    assert.equal(publisher.count('EntryChunk'), 0)
  })
}

test('the old indexer tells what stands, with its metadata and addresses, and the chain later overrules it', async (t) => {
  const [publisher, old, node] = [await variedPublisher(t), await startNode(t), await startNode(t)]
  const { chain } = publisher
  await synced(old, publisher)
  await publisher.close()
  const report = await imported(node, storetheindexMirror(chain), old.addresses.finder)
  assert.deepEqual([report.Advertisements, report.Removed, report.Unconfirmed], [4, 2, 0])
  await node.answersAs(chain)
  await publisher.listen()
  await chain.update('kept', HTTP)
  await synced(node, publisher)
  await node.answersAs(chain)
})

test('a new chain of the publisher replaces what was imported', async (t) => {
  const [{ chain: first }, node] = [await publisherOf(t, 3), await startNode(t)]
  await imported(node, storetheindexMirror(first))
  await node.answersAs(first)
  const chain = await createChain({ key: first.key })
  await chain.add('new', multihashes('new', 3))
  await synced(node, await startPublisher(t, chain))
  await node.answersAs(chain)
  assert.deepEqual(await node.find(first.steps[0].multihashes[0]), [])
})

test('a publisher that has answered, or is blocked, is left out', async (t) => {
  const [publisher, { chain: blocked }] = [await variedPublisher(t), await publisherOf(t, 1)]
  const node = await startNode(t, { policy: { except: [blocked.id] } })
  await synced(node, publisher)
  assert.deepEqual((await imported(node, storetheindexMirror(publisher.chain))).Answering, [publisher.id])
  assert.deepEqual((await imported(node, storetheindexMirror(blocked))).Blocked, [blocked.id])
  await node.answersAs(publisher.chain)
  assert.equal(await node.provider(blocked.id), undefined)
})

test('a publisher that has answered, and has lost its older blocks, gets them from the mirror', async (t) => {
  const [publisher, node] = [await publisherOf(t, 6), await startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })]
  const { chain } = publisher
  const folder = storetheindexMirror(chain)
  for (const cid of [chain.steps[2].cid, chain.steps[4].chunks[0]]) publisher.fail(cid, faults.status(404))
  await publisher.announce(node)
  await until('it has a gap', async () => (await node.provider(publisher.id))?.Gaps)
  await node.waiting(publisher)
  assert.deepEqual((await imported(node, folder)).Answering, [publisher.id])
  await node.answersAs(chain)
})

test("a freeze fails an import that is completing an answering publisher's chain", async (t) => {
  const [publisher, node] = [await publisherOf(t, 3), await startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })]
  const { chain } = publisher
  const [lost] = chain.steps
  const folder = storetheindexMirror(chain, (step) => step !== lost)
  const heal = publisher.fail(lost.cid, faults.status(404))
  await publisher.announce(node)
  await until('it has a gap', async () => (await node.provider(publisher.id))?.Gaps)
  await node.waiting(publisher)
  heal()
  publisher.fail(lost.cid, () => node.admin('PUT', '/freeze').then(() => SERVE), 1)
  assert.match((await imported(node, folder)).Error, /frozen/)
})

test("a third party's chain stays its own, without its forged advertisement or its abandoned branch", async (t) => {
  const [chain, client, provider] = [await createChain(), await createPeer(), await createPeer()]
  await chain.add('a', multihashes('a', 3), { provider: client.id })
  await chain.add('forged', multihashes('forged', 3), { tamper: (ad) => ({ ...ad, metadata: HTTP }) })
  const abandoned = await chain.add('abandoned', multihashes('abandoned', 3))
  const publisher = await startPublisher(t, chain)
  const { node: writer, location } = await writerOf(t, publisher)
  chain.steps.pop()
  await chain.add('b', multihashes('b', 3), { provider: provider.id, signer: provider.key })
  await synced(writer, publisher)
  await written(writer)

  const node = await startNode(t)
  const { Publishers, Advertisements, Unconfirmed } = await imported(node, location)
  assert.deepEqual([Publishers, Advertisements, Unconfirmed], [1, 3, 0])
  await node.answersAs(chain)
  assert.deepEqual(await node.find(abandoned.multihashes[0]), [])
  assert.equal((await node.provider(provider.id)).Publisher.ID, chain.id)
})

test('damaged files fail the command, the rest is imported, and a second import takes the mended ones', async (t) => {
  const [{ chain }, node] = [await publisherOf(t, 4, { entries: 3000, chunkSize: 1000 }), await startNode(t)]
  const [folder, sound] = [storetheindexMirror(chain), storetheindexMirror(chain)]
  const [unreadable, cut] = [1, 2].map((index) => fileOf(folder, chain.steps[index]))
  writeFileSync(unreadable, 'no CAR')
  truncateSync(cut, statSync(cut).size >> 1)
  const { code, stderr } = await ipnid({}, ...command(node, 'import-mirror', folder, '--unconfirmed'))
  assert.equal(code, 1)
  assert.match(stderr, /1 file could not be read, and the entries of 1 advertisement are missing/)
  await node.answersAs([chain.steps[0], chain.steps[3]])
  for (const step of chain.steps) copyFileSync(fileOf(sound, step), fileOf(folder, step))
  assert.equal((await imported(node, folder)).LackingEntries, 0)
  await node.answersAs(chain)
})

test('a wrong location or old indexer is named, and nothing is imported', async (t) => {
  const [{ chain }, node] = [await publisherOf(t, 1), await startNode(t)]
  const folder = storetheindexMirror(chain)
  const denying = await serving(t, (_request, response) => response.writeHead(404).end())
  const fails = (message, ...args) => refuses(message, {}, ...command(node, 'import-mirror', ...args))
  await fails(/no such file or directory/, join(scratch(), 'absent'))
  await fails(/holds no file named/, scratch())
  await fails(/must be a folder/, 'ftp://127.0.0.1/mirror')
  await fails(/gives no listing/, denying)
  await fails(/lists no providers/, folder, '--confirm-with', denying)
  await node.admin('PUT', '/freeze')
  await fails(/frozen/, folder)
  assert.equal(await node.provider(chain.id), undefined)
})
