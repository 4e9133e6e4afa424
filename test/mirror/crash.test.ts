import assert from 'node:assert/strict'
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gunzipSync } from 'node:zlib'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { publisherOf } from '../e2e/scenes.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { fileOf, filesOf, writerOf, written } from './scenes.js'

const blocksIn = (file) =>
  CarBufferReader.fromBytes(gunzipSync(readFileSync(file)))
    .cids()
    .map(String)

for (const [source, isIndexed] of Object.entries({ ingest: false, 'a second fetch': true })) {
  test(`a file that lacks its entries at a kill -9 gets them from ${source}`, async (t) => {
    const [publisher, folder] = [await publisherOf(t, 1), scratch()]
    const [step] = publisher.chain.steps
    const settings = { mirror: { write: folder }, ingest: { retryFirst: '1s', retryMax: '1s' } }
    const daemon = await startDaemon(t, isIndexed ? {} : settings)
    if (isIndexed) {
      await publisher.announce(daemon)
      await daemon.agrees(publisher.chain)
      await daemon.kill('SIGTERM')
    }
    const heal = publisher.fail(step.chunks[0], faults.status(404))
    await (isIndexed ? daemon.start(settings) : publisher.announce(daemon))
    await until('the file is there', () => filesOf(folder).some((path) => path.endsWith('.gz')))
    await daemon.kill()
    // The progress is saved every few seconds, so on a slow machine it may know of the file already.
    rmSync(join(daemon.path, 'mirror-progress.json'), { force: true })
    assert.deepEqual(blocksIn(fileOf(folder, step)), [String(step.cid)])
    heal()
    await daemon.start()
    await daemon.agrees(publisher.chain)
    await written(daemon)
    assert.deepEqual(blocksIn(fileOf(folder, step)), [step.cid, ...step.chunks].map(String))
  })
}

test('without its progress the writer leaves whole files alone, and writes one that is no CAR again', async (t) => {
  const publisher = await publisherOf(t, 3, { entries: 3000, chunkSize: 1000 })
  const { node, location } = await writerOf(t, publisher)
  const [damaged, ...whole] = publisher.chain.steps.map((step) => fileOf(location, step))
  const [blocks, inodes] = [blocksIn(damaged), whole.map((file) => statSync(file).ino)]
  await node.stop()
  rmSync(join(node.path, 'mirror-progress.json'))
  writeFileSync(damaged, 'no CAR')
  await node.start()
  await written(node)
  assert.deepEqual([blocksIn(damaged), whole.map((file) => statSync(file).ino)], [blocks, inodes])
})
