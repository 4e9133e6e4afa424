import assert from 'node:assert/strict'
import { rmSync } from 'node:fs'
import { test } from 'node:test'
import { decodeAdvertisement, encodeAdvertisement } from '../../../src/protocol/ipni/advertisement.js'
import { checkBlock } from '../../../src/protocol/ipld/block.js'
import { encodeChunk } from '../../../src/protocol/ipni/entries.js'
import { verifyAdvertisement } from '../../../src/protocol/ipni/signature.js'
import { createChain, multihashes } from '../../support/chain.js'
import { buildLoad } from './build.js'
import { jsonAdvertisement, seededChunk } from './encode.js'
import { scatteredProbes } from './keys.js'
import { chunkAt, describeLoad, probeAt } from './load.js'
import { serve } from './serve.js'

for (const codec of ['dag-json', 'dag-cbor']) {
  test(`the benchmark's ${codec} chunks are the codec's, byte for byte`, () => {
    let next
    for (const count of [1, 23, 24, 255, 256, 16_384]) {
      const plain = encodeChunk(multihashes('seed', count + 7).slice(7), next, codec)
      assert.equal(Buffer.compare(seededChunk({ seed: 'seed', count, start: 7, next, codec }), plain.bytes), 0)
      next = plain.cid
    }
  })
}

test("the benchmark's advertisements are the codec's, byte for byte", async () => {
  const chain = await createChain()
  for (const context of ['a', 'bc', 'def']) {
    const { advertisement } = await chain.add(context, multihashes(context, 1))
    assert.equal(Buffer.compare(jsonAdvertisement(advertisement), encodeAdvertisement(advertisement).bytes), 0)
  }
})

for (const streamed of [false, true]) {
  test(`a ${streamed ? 'streamed' : 'stored'} load is served as signed chains, also from its cache`, async (t) => {
    const shape = { publishers: 2, advertisements: 3, entries: 5, streamed }
    const { folder } = await buildLoad(`test-${process.pid}`, shape)
    t.after(() => rmSync(folder, { recursive: true }))
    const feed = await serve(t, await buildLoad(`test-${process.pid}`, shape))
    for (const { id, head, url } of feed.publishers) {
      const get = async (cid) => {
        const bytes = new Uint8Array(await (await fetch(new URL(`/ipni/v1/ad/${String(cid)}`, url))).arrayBuffer())
        checkBlock(cid, bytes)
        return bytes
      }
      for (let cid = head; cid;) {
        const ad = decodeAdvertisement(cid, await get(cid), { nesting: 8 })
        assert.equal((await verifyAdvertisement(ad)).signer, id)
        await get(ad.entries)
        cid = ad.previous
      }
    }
    assert.equal(feed.progress, 1)
  })
}

test('each piece has its holders, who list it in orders of their own', async () => {
  const load = await describeLoad('replicated', { publishers: 8, advertisements: 9, entries: 30, replicas: 4 })
  const probes = Array.from({ length: load.count }, (_, number) => probeAt(load, number))
  const chunks = probes.map((_, number) => JSON.parse(seededChunk(chunkAt(load, number, 0))).Entries.map((entry) => entry['/'].bytes))
  assert.equal(new Set(chunks.map(String)).size, load.count)
  assert.equal(new Set(chunks.flat()).size, load.total / 4)
  for (const { multihash, records } of probes) {
    const text = Buffer.from(multihash).toString('base64').replace(/=+$/, '')
    const holders = chunks.flatMap((chunk, number) => (chunk.includes(text) ? load.publishers[Math.floor(number / 9)].id : []))
    assert.equal(new Set(holders).size, 4)
    assert.deepEqual(
      records.map(({ provider }) => provider),
      holders
    )
  }
})

test('keys visit every context before any twice, and series share none', async () => {
  const load = await describeLoad('keys', { publishers: 4, advertisements: 15, entries: 40 })
  const [first, second] = [0, 1].map((series) => scatteredProbes(load, 120, series))
  assert.equal(new Set(first.slice(0, 60).map(({ records }) => records[0].contextId.join())).size, 60)
  assert.equal(new Set([...first, ...second].map(({ multihash }) => multihash.join())).size, 240)
})
