import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { closeSync, copyFileSync, cpSync, openSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setImmediate } from 'node:timers/promises'
import { silentLogger } from '../../src/log.js'
import { MirrorReader } from '../../src/mirror/reader.js'
import { FolderStore } from '../../src/mirror/stores/folder.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { secondDigest } from '../../src/store/alias.js'
import { grow, isBlock, publisherOf, synced } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { fileOf, mirrorStatus, serving, storetheindexMirror, variedPublisher, writerOf } from './scenes.js'

async function filledFrom(t, publisher, mirror) {
  const node = await startNode(t, { mirror: { timeout: '30s', ...mirror } })
  publisher.requests.length = 0
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  return node
}

test('from our mirror, as a folder or over HTTP, the publisher is asked only for its head', async (t) => {
  const publisher = await variedPublisher(t)
  const { node, location } = await writerOf(t, publisher, {}, { carMirror: '/ip4/127.0.0.1/tcp/0' })
  for (const read of [[location], [scratch(), `${node.addresses.carMirror}/carmirror/`]]) {
    await filledFrom(t, publisher, { read })
    assert.equal(publisher.count(isBlock), 0)
  }
})

test("from storetheindex's mirror, the publisher is asked for no entries, and its removals hold", async (t) => {
  const publisher = await variedPublisher(t)
  await filledFrom(t, publisher, { read: [storetheindexMirror(publisher.chain)] })
  assert.equal(publisher.count('EntryChunk'), 0)
})

/** A small file of a folder is decoded whole on that folder's thread, and a large one as a stream. */
const FILES = { large: { entries: 3000, chunkSize: 1000 }, small: { entries: 60 } }

for (const [size, compress] of Object.keys(FILES).flatMap((each) => ['gzip', 'none'].map((kind) => [each, kind]))) {
  test(`a missing, cut, empty or wrong file falls back to the publisher (${size}, ${compress})`, async (t) => {
    const publisher = await publisherOf(t, 8, FILES[size])
    const { steps } = publisher.chain
    const { location } = await writerOf(t, publisher, { compress })
    const files = steps.map((step) => fileOf(location, step))
    rmSync(files[1])
    truncateSync(files[2], statSync(files[2]).size >> 1)
    truncateSync(files[3], 0)
    copyFileSync(files[0], files[4])
    writeFileSync(files[5], Buffer.alloc(100, 0x7f))
    const flipped = readFileSync(files[6])
    flipped[flipped.length >> 1] ^= 1
    writeFileSync(files[6], flipped)

    await filledFrom(t, publisher, { read: [location] })
    const asked = steps.map(({ chunks }) => publisher.count(chunks.at(-1)))
    assert.deepEqual(asked, [0, 1, 1, 1, 1, 1, 1, 0])
  })
}

test("a folder's small files give a long chain, each block once, and a later sync reads only what is new", async (t) => {
  const publisher = await publisherOf(t, 150)
  const { chain } = publisher
  const folder = storetheindexMirror(chain)
  const node = await filledFrom(t, publisher, { read: [folder] })
  await grow(chain, 30)
  cpSync(storetheindexMirror(chain), folder, { recursive: true })
  await synced(node, publisher)
  await node.answersAs(chain)
  assert.equal(publisher.count('EntryChunk'), 0)
  assert.equal((await mirrorStatus(node)).Read[0].Blocks + publisher.count('Advertisement'), 2 * 180)
})

test('what comes from small files is found by private lookups', async (t) => {
  const publisher = await publisherOf(t, 3)
  const node = await startNode(t, { find: { readerPrivacy: true }, mirror: { read: [storetheindexMirror(publisher.chain)] } })
  await synced(node, publisher)
  assert.equal(publisher.count('EntryChunk'), 0)
  const second = Buffer.concat([Uint8Array.of(0x56, 32), secondDigest(publisher.chain.steps[0].multihashes[0])])
  assert.equal((await fetch(`${node.addresses.finder}/encrypted/multihash/${base58(second)}`)).status, 200)
})

test("the start of a folder's thread does not count towards the timeout", async (t) => {
  const { chain } = await publisherOf(t, 1)
  const store = new FolderStore({ folder: storetheindexMirror(chain), dataFolder: scratch() }, () => 0)
  const timeout = t.mock.fn(() => 30_000)
  const reader = new MirrorReader(store, { timeout, blockSize: () => 2 ** 20, rests: true, logger: silentLogger })
  t.after(() => reader.close())
  const cid = String(chain.head)
  const reading = reader.read(cid, cid, t.signal, async () => ({ result: 'found', hasMore: false }))
  await setImmediate()
  assert.equal(timeout.mock.callCount(), 0)
  assert.equal(await reading, 'found')
  assert.equal(timeout.mock.callCount(), 1)
})

test('a mirror that hangs or fails is passed over, and the status says why', async (t) => {
  const publisher = await publisherOf(t, 20)
  let requests = 0
  const hanging = await serving(t, () => requests++)
  const failing = await serving(t, (_request, response) => response.writeHead(500).end())
  const node = await filledFrom(t, publisher, { read: [hanging, failing.replace('//', '//user:secret@')], timeout: '500ms' })
  assert.equal(requests, 1)
  const { Read } = await mirrorStatus(node)
  assert.match(Read[0].Error, /no block within 500 ms/)
  assert.match(Read[1].Error, /answered 500/)
  assert.doesNotMatch(JSON.stringify(Read), /secret/)
})

test('a folder that hangs takes no threads from the store, and does not keep the node from stopping', async (t) => {
  const [publishers, folder] = [await Promise.all(Array.from({ length: 6 }, () => publisherOf(t, 1))), scratch()]
  // Opening a named pipe waits for its other end.
  const pipes = publishers.map(({ chain }) => join(folder, `${String(chain.head)}.car.gz`))
  execFileSync('mkfifo', pipes)
  t.after(() => {
    const ends = pipes.map((pipe) => openSync(pipe, 'r+'))
    rmSync(folder, { recursive: true })
    for (const end of ends) closeSync(end)
  })
  const node = await startNode(t, { mirror: { read: [folder], timeout: '1s' } })
  await Promise.all(publishers.map((publisher) => synced(node, publisher)))
  for (const { chain } of publishers) await node.answersAs(chain)
  assert.match((await mirrorStatus(node)).Read[0].Error, /no block within/)
  await node.stop()
})

test('a mirror that is added by a reload serves entries that the publisher has lost', async (t) => {
  const publisher = await variedPublisher(t)
  const node = await startNode(t)
  publisher.fail('EntryChunk', faults.status(404))
  await publisher.announce(node)
  await until('entries have failed', () => publisher.count('EntryChunk') > 0)
  await node.reload({ mirror: { read: [storetheindexMirror(publisher.chain)] } })
  await node.agrees(publisher.chain)
})

test('a HAMT is written, and read back without the publisher', async (t) => {
  const chain = await createChain()
  const list = multihashes('hamt', 6)
  const node = (keys, links = []) => [Uint8Array.of(0xff), [keys.map((key) => [key, true]), ...links]]
  const put = (value) => chain.put(encodeBlock(value, 'dag-cbor'))
  const children = [put(node(list.slice(0, 2), [put(node(list.slice(2, 3)))])), put(node(list.slice(3, 5)))]
  await chain.add('hamt', list, { entries: put({ hashAlg: 0x22, bucketSize: 3, hamt: node(list.slice(5), children) }) })
  const publisher = await startPublisher(t, chain)
  const { location } = await writerOf(t, publisher)
  await filledFrom(t, publisher, { read: [location] })
  assert.equal(publisher.count(isBlock), 0)
})
