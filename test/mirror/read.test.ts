import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { closeSync, copyFileSync, openSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { encodeBlock } from '../../src/protocol/block.js'
import { isBlock, publisherOf, synced } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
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

for (const compress of ['gzip', 'none']) {
  test(`a missing, cut, empty or wrong file falls back to the publisher (${compress})`, async (t) => {
    const publisher = await publisherOf(t, 8, { entries: 3000, chunkSize: 1000 })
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
    const asked = steps.map(({ chunks }) => publisher.count(chunks[2]))
    assert.deepEqual(asked, [0, 1, 1, 1, 1, 1, 1, 0])
  })
}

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
