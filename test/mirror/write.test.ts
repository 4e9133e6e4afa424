import assert from 'node:assert/strict'
import { readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gunzipSync } from 'node:zlib'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { grow, isBlock, publisherOf, synced } from '../e2e/scenes.js'
import { multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { startS3 } from './s3-server.js'
import { fileOf, filesOf, imported, mirrorStatus, variedPublisher, writerOf, written } from './scenes.js'

const carAt = (folder, step) => CarBufferReader.fromBytes(gunzipSync(readFileSync(fileOf(folder, step))))
const blocksOf = (folder, step) => carAt(folder, step).cids().map(String)
const writeError = (node) => until('writing has failed', async () => (await mirrorStatus(node)).Write.Error)

test("every advertisement gets a file in storetheindex's layout, with the entries that are live", async (t) => {
  const publisher = await variedPublisher(t)
  const { chain } = publisher
  const { location } = await writerOf(t, publisher)
  for (const [index, step] of chain.steps.entries()) {
    const name = String(step.cid)
    const wanted = [step.cid, ...(index === 4 || index === 5 ? [] : step.chunks)].map(String)
    assert.equal(fileOf(location, step), join(location, name.slice(0, 11), name.slice(11, 13), `${name}.car.gz`))
    assert.deepEqual(blocksOf(location, step), wanted)
    assert.deepEqual(carAt(location, step).getRoots().map(String), wanted.slice(0, 2))
  }
  assert.equal(readFileSync(fileOf(location, { cid: chain.id }), 'utf8'), String(chain.head))
  assert.deepEqual(JSON.parse(readFileSync(join(location, '.filestore-config.json'))), { Version: 'v1', PathSplit: [11, 2] })
})

test('the publisher is asked for no block twice, whether the file is small or is written as its chunks come', async (t) => {
  const publisher = await variedPublisher(t)
  const { chain } = publisher
  const large = await chain.add('streamed', multihashes('streamed', 50_000), { chunkSize: 10_000 })
  const { location } = await writerOf(t, publisher)
  const asked = publisher.requests.filter(isBlock).map(({ cid }) => cid)
  assert.deepEqual(asked, [...new Set(asked)])
  assert.equal(filesOf(location).length, chain.steps.length + 1)
  assert.deepEqual(blocksOf(location, large), [large.cid, ...large.chunks].map(String))
})

test('a file whose entries were cut off and retried has each chunk once', async (t) => {
  const publisher = await publisherOf(t, 1, { entries: 40_000, chunkSize: 10_000 })
  const [step] = publisher.chain.steps
  publisher.fail(step.chunks[2], faults.cut, 2)
  const { node, location } = await writerOf(t, publisher)
  await node.answersAs(publisher.chain)
  assert.deepEqual(blocksOf(location, step), [step.cid, ...step.chunks].map(String))
})

test('a mirror that is named later gets the whole past, and a restart writes only what is new', async (t) => {
  const [publisher, node, folder] = [await publisherOf(t, 150), await startNode(t), scratch()]
  await synced(node, publisher)
  await node.reload({ mirror: { write: folder } })
  await written(node)
  assert.equal(filesOf(folder).length, 151)
  await node.restart()
  await grow(publisher.chain, 2)
  await synced(node, publisher)
  await written(node)
  assert.equal(filesOf(folder).length, 153)
  assert.equal((await mirrorStatus(node)).Write.Written, 2)
})

test('a mirror that cannot be written holds up no ingest, and catches up', async (t) => {
  const [publisher, folder] = [await variedPublisher(t), join(scratch(), 'mirror')]
  writeFileSync(folder, 'in the way')
  const node = await startNode(t, { mirror: { write: folder } })
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  assert.match(await writeError(node), /ENOTDIR/)
  rmSync(folder)
  await written(node)
  assert.equal(filesOf(folder).length, publisher.chain.steps.length + 1)
  assert.equal((await mirrorStatus(node)).Write.Error, undefined)
})

test("a mirror on the index's disk stops before it would pause ingest", async (t) => {
  const [publisher, folder] = [await publisherOf(t, 3), scratch()]
  const { bavail, bsize } = statfsSync(folder)
  const node = await startNode(t, { mirror: { write: folder }, store: { minFreeDisk: Math.floor(bavail * bsize * 0.7) } })
  await synced(node, publisher)
  assert.match(await writeError(node), /shares the disk with the index/)
  assert.deepEqual(filesOf(folder), [])
})

test('entries that are not served leave no hole in the chain, and are added when they come', async (t) => {
  const [publisher, folder] = [await publisherOf(t, 3), scratch()]
  const [, step] = publisher.chain.steps
  const heal = publisher.fail(step.chunks[0], faults.status(404))
  const node = await startNode(t, { mirror: { write: folder }, ingest: { retryFirst: '200ms', retryMax: '1s' } })
  await publisher.announce(node)
  await until('all files are there', () => filesOf(folder).length === 4)
  assert.deepEqual(blocksOf(folder, step), [String(step.cid)])
  heal()
  await written(node)
  assert.deepEqual(blocksOf(folder, step), [step.cid, ...step.chunks].map(String))
})

test('a block that does not match its CID is never written', async (t) => {
  const [publisher, folder] = [await publisherOf(t, 1), scratch()]
  const [step] = publisher.chain.steps
  const node = await startNode(t)
  await synced(node, publisher)
  const heal = publisher.fail(step.chunks[0], faults.body('{"Entries":[]}'))
  await node.reload({ mirror: { write: folder } })
  assert.match(await writeError(node), /do not match/)
  assert.ok(filesOf(folder).every((path) => path.endsWith('.head')))
  heal()
  await written(node)
  assert.equal(blocksOf(folder, step).length, 2)
})

test('the server answers GET, HEAD and listings, and gives nothing else of the folder', async (t) => {
  const publisher = await publisherOf(t, 2)
  const [step] = publisher.chain.steps
  const { node, location } = await writerOf(t, publisher, {}, { carMirror: '/ip4/127.0.0.1/tcp/0' })
  const ask = (path, method) => fetch(`${node.addresses.carMirror}/carmirror/${path}`, { method })
  const [name, bytes] = [`${String(step.cid)}.car.gz`, readFileSync(fileOf(location, step))]
  assert.deepEqual(Buffer.from(await (await ask(name)).arrayBuffer()), bytes)
  assert.equal((await ask(name, 'HEAD')).headers.get('content-length'), String(bytes.length))
  const lines = (await (await ask('?list=true')).text()).trim().split('\n')
  assert.equal(lines.length, 3)
  assert.equal(lines.map((line) => JSON.parse(line).file).find(({ Path }) => Path === name).Size, bytes.length)
  for (const path of ['.filestore-config.json', '..%2Fconfig.json', 'absent.car', '']) assert.equal((await ask(path)).status, 404)
  assert.equal((await ask(name, 'PUT')).status, 405)
})

test('a bucket is written, read and imported', { skip: without('go') }, async (t) => {
  const [publisher, s3] = [await variedPublisher(t), await startS3(t, 'mirror')]
  const { chain } = publisher
  await chain.add('in parts', multihashes('in parts', 260_000))
  const { location } = await writerOf(t, publisher, { ...s3, write: 's3://mirror/some/prefix' })
  assert.equal(await (await fetch(`${s3.s3Endpoint}/mirror/some/prefix/${chain.id}.head`)).text(), String(chain.head))

  const reader = await startNode(t, { mirror: { ...s3, read: ['s3://mirror/other', location], timeout: '30s' } })
  publisher.requests.length = 0
  await synced(reader, publisher)
  await reader.answersAs(chain)
  assert.equal(publisher.count(isBlock), 0)

  const importer = await startNode(t, { mirror: s3 })
  assert.equal((await imported(importer, location)).Advertisements, chain.steps.length)
  await importer.answersAs(chain)
  assert.match((await imported(importer, 's3://absent')).Error, /bucket does not exist/)
})

test("the writer keeps to the publisher's Retry-After", async (t) => {
  const [publisher, node] = [await publisherOf(t, 1), await startNode(t)]
  await synced(node, publisher)
  publisher.requests.length = 0
  publisher.fail('Advertisement', faults.status(429, { 'retry-after': '1' }), 1)
  await node.reload({ mirror: { write: scratch() } })
  await written(node)
  const [refused, next] = publisher.requests.filter(isBlock)
  assert.ok(next.time - refused.time >= 990)
})
