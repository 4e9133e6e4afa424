/** Each limit at work on a daemon whose heap is capped. After every refusal it must still index and answer. */
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import { configSchema } from '../../src/config/schema.js'
import { createPeer, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, publisherOf, synced } from './scenes.js'

const MiB = 2 ** 20
const CAPPED = { nodeFlags: ['--max-old-space-size=96'] }
const ONE_TRY = { retryFirst: '1h', retryMax: '1h' }

/** Waits for the reason why a publisher's head advertisement was not indexed, wherever the node keeps it. */
function refusal(daemon, publisher) {
  return until(
    'a reason is given',
    async () => (await daemon.advertisementStatus(publisher.chain.head))?.Reason || (await daemon.syncStatus(publisher.id))?.Error?.Message
  )
}

async function assertHealthy(t, daemon) {
  const publisher = await publisherOf(t, 1)
  await synced(daemon, publisher)
  await daemon.answersAs(publisher.chain)
}

async function putRaw(chain, codec, bytes) {
  return chain.put({ cid: CID.createV1(codec.code, await sha256.digest(bytes)), bytes })
}

const asEntries =
  (codec, bytes) =>
  async ({ chain }) =>
    chain.add('odd', [], { entries: await putRaw(chain, codec, bytes()) })
const asAdvertisement =
  (codec, bytes) =>
  async ({ chain }) =>
    chain.steps.push({ cid: await putRaw(chain, codec, bytes()) })
const serving = (pick, fault) => async (publisher) => {
  await grow(publisher.chain, 1)
  publisher.fail(pick, fault)
}

/** A HAMT of `depth` blocks, each with `width` links to the next. */
const asHamt =
  (depth, width) =>
  async ({ chain }) => {
    let node = [Uint8Array.of(1), [[[multihashes('hamt', 1)[0], true]]]]
    for (let level = 1; level < depth; level++)
      node = [Uint8Array.of(255), Array(width).fill(await putRaw(chain, dagCbor, dagCbor.encode(node)))]
    await asEntries(dagCbor, () => dagCbor.encode({ hashAlg: 0x12, bucketSize: 3, hamt: node }))({ chain })
  }

function endless(response) {
  const piece = Buffer.alloc(MiB, ' ')
  const pump = () => {
    while (!response.destroyed && response.write(piece));
  }
  response.on('drain', pump)
  pump()
}

const oversized = (response) => response.writeHead(200, { 'content-length': 16 * MiB + 1 }).write('{')
const gigabyteOfGzip = Buffer.concat(Array(128).fill(gzipSync(Buffer.alloc(8 * MiB, ' '))))
const deepJson = () => Buffer.from(`{"Entries":${'['.repeat(1e6)}${']'.repeat(1e6)}}`)
const deepCbor = () => Buffer.concat([dagCbor.encode({ Entries: [] }).subarray(0, -1), Buffer.alloc(1e6, 0x81), Buffer.of(0x80)])
const wideJson = () => Buffer.from(`{"Entries":[${'{},'.repeat(5e6)}{}]}`)
const wideCbor = () =>
  Buffer.concat([dagCbor.encode({ Entries: [] }).subarray(0, -1), Buffer.from('9a00f00000', 'hex'), Buffer.alloc(15 * MiB, 0xa0)])
const manyAddresses = Array.from({ length: 257 }, (_, index) => `/dns4/provider.invalid/tcp/${index + 1}`)

/** What a publisher does, and what the reason must name. All limits but `chunks` are at their defaults. */
const CASES = {
  'a block that says it is over 16 MiB': [serving('EntryChunk', oversized), /blockSize/],
  'a chunk that never ends': [serving('EntryChunk', endless), /blockSize/],
  'an advertisement that never ends': [serving('Advertisement', endless), /blockSize/],
  'a head that never ends': [serving('head', endless), /limit|larger|more than/],
  'a block that inflates to a gigabyte': [serving('EntryChunk', faults.body(gigabyteOfGzip, { 'content-encoding': 'gzip' })), /blockSize/],
  'too many chunks': [({ chain }) => grow(chain, 1, { entries: 101, chunkSize: 1 }), /limits\.chunks/],
  'a HAMT too deep': [asHamt(70, 1), /limits\.nesting/],
  'a HAMT whose 30 blocks link to each other in a billion ways': [asHamt(30, 2), /limits\.chunks/],
  'dag-json entries nested a million deep': [asEntries(dagJson, deepJson), /nesting/],
  'dag-cbor entries nested a million deep': [asEntries(dagCbor, deepCbor), /nesting/],
  'a dag-json advertisement nested a million deep': [asAdvertisement(dagJson, deepJson), /nesting/],
  'a dag-cbor advertisement nested a million deep': [asAdvertisement(dagCbor, deepCbor), /nesting/],
  'dag-json entries of five million empty maps': [asEntries(dagJson, wideJson), /values|items|bytes/],
  'dag-cbor entries of fifteen million empty maps': [asEntries(dagCbor, wideCbor), /values|items|bytes/],
  'a dag-json advertisement of five million empty maps': [asAdvertisement(dagJson, wideJson), /values|items|bytes/],
  'a dag-cbor advertisement of fifteen million empty maps': [asAdvertisement(dagCbor, wideCbor), /values|items|bytes/],
  'a redirect to itself': [
    serving('Advertisement', (response) => response.writeHead(307, { location: response.req.url }).end()),
    /limits\.redirects/
  ]
}

test('the default limits are the documented ones', () => {
  const { blockSize, announceSize, chunks } = configSchema.parse({}).limits
  assert.deepEqual([blockSize, announceSize, chunks], [16 * MiB, MiB, 65_536])
})

test('what passes a limit is refused, and the reason names the limit', async (t) => {
  const daemon = await startDaemon(t, { ingest: ONE_TRY, limits: { chunks: 100 } }, CAPPED)
  for (const [name, [arrange, reason]] of Object.entries(CASES)) {
    await t.test(name, async (t) => {
      const publisher = await publisherOf(t, 0)
      await arrange(publisher)
      await publisher.announce(daemon)
      assert.match(await refusal(daemon, publisher), reason)
      await assertHealthy(t, daemon)
    })
  }
})

test('what just fits the limits is indexed', async (t) => {
  const daemon = await startDaemon(t, { limits: { chunks: 50 } }, CAPPED)
  const publisher = await publisherOf(t, 1, { entries: 50, chunkSize: 1, addresses: manyAddresses.slice(1) })
  const { chain } = publisher
  const list = multihashes('largest', 250_000)
  const entry = (multihash) => `{"/":{"bytes":"${Buffer.from(multihash).toString('base64').slice(0, 46)}"}}`
  const canonical = `{"Entries":[${list.map(entry).join(',')}]}`
  assert.ok(canonical.length > 15 * MiB)
  await chain.add('largest', list, { entries: await putRaw(chain, dagJson, Buffer.from(canonical)) })
  await grow(chain, 1)
  publisher.fail(chain.head, (response) => response.writeHead(307, { location: response.req.url }).end(), 5)
  publisher.fail('EntryChunk', (response, body) => faults.body(gzipSync(body, { level: 1 }), { 'content-encoding': 'gzip' })(response))
  await synced(daemon, publisher)
  await daemon.answersAs(chain)
  assert.equal(publisher.count(chain.head), 6)
})

test('a silent publisher and a trickling one are each cut off, in the name of their limit', async (t) => {
  const daemon = await startDaemon(t, { ingest: ONE_TRY, limits: { stallTimeout: '500ms' } }, CAPPED)
  for (const [fault, reason] of [
    [faults.hang, /stallTimeout/],
    [faults.drip(1, 50), /minRate/]
  ]) {
    const publisher = await publisherOf(t, 1)
    publisher.fail('Advertisement', fault)
    await publisher.announce(daemon)
    assert.match(await refusal(daemon, publisher), reason)
  }
})

test('publishers that together send more than may be in flight all get their turn', async (t) => {
  const daemon = await startDaemon(t, { limits: { bytesInFlight: '2MiB', blockSize: '1MiB' } }, CAPPED)
  const publishers = []
  while (publishers.length < 16) publishers.push(await publisherOf(t, 2, { entries: 10_000, codec: 'dag-cbor' }))
  for (const publisher of publishers) publisher.fail('EntryChunk', faults.drip(90_000, 20))
  await Promise.all(publishers.map((publisher) => publisher.announce(daemon)))
  for (const publisher of publishers) await daemon.agrees(publisher.chain)
})

test('unfinished bodies cannot hold more than may be in flight, nor keep it from a healthy publisher', async (t) => {
  const daemon = await startDaemon(t, { ingest: ONE_TRY, limits: { bytesInFlight: '32MiB', stallTimeout: '1h', minRate: 0 } }, CAPPED)
  const almost = Buffer.alloc(15 * MiB, ' ')
  const hoarders = []
  while (hoarders.length < 8) hoarders.push(await publisherOf(t, 1))
  for (const publisher of hoarders) {
    publisher.fail('EntryChunk', (response) => response.writeHead(200, { 'content-length': almost.length + 1 }).write(almost))
    await publisher.announce(daemon)
  }
  await until('a hoarder is refused', async () => {
    const statuses = await Promise.all(hoarders.map(({ id }) => daemon.syncStatus(id)))
    return statuses.some((status) => /bytesInFlight/.test(status.Error?.Message))
  })
  await assertHealthy(t, daemon)
})

test('strangers are limited in number, push out no known publisher, and leave room for a newcomer', async (t) => {
  const daemon = await startDaemon(t, { ingest: ONE_TRY, limits: { strangers: 5 } }, CAPPED)
  const known = await publisherOf(t, 1)
  await synced(daemon, known)
  const strangers = []
  while (strangers.length < 20) {
    const stranger = await publisherOf(t, 1)
    stranger.fail('*', faults.status(500))
    await stranger.announce(daemon)
    await daemon.failure(stranger)
    strangers.push(stranger)
  }
  const remembered = async () => (await Promise.all(strangers.map(({ id }) => daemon.syncStatus(id)))).filter(Boolean).length
  assert.equal(await remembered(), 5)
  await daemon.restart()
  assert.ok((await remembered()) <= 5)
  await daemon.answersAs(known.chain)
  await assertHealthy(t, daemon)
})

test('what a limit has skipped comes in once that limit is raised far enough, and nothing else is fetched again', async (t) => {
  const low = { chunks: 3, nesting: 2, providersPerPublisher: 1 }
  const cases = {
    'many chunks': ({ chain }) => grow(chain, 1, { entries: 10, chunkSize: 1 }),
    'a deep advertisement': async ({ chain }) => chain.extend([{ ...(await createPeer()), addresses: ['/dns4/a.invalid/tcp/1'] }]),
    'a second provider': async ({ chain }) => grow(chain, 1, { provider: (await createPeer()).id })
  }
  for (const [name, arrange] of Object.entries(cases)) {
    for (const how of ['reload', 'restart']) {
      await t.test(`${name}, by a ${how}`, async (t) => {
        const [node, publisher] = [await startNode(t, { limits: low }), await publisherOf(t, 1)]
        await arrange(publisher)
        await grow(publisher.chain, 1)
        const skipped = async () => (await node.provider(publisher.id)).Skipped
        await synced(node, publisher)
        assert.equal((await skipped()).length, 1)
        if (name === 'many chunks') {
          await node[how]({ limits: { chunks: 5 } })
          await until('it is refused anew', async () => /\(5\)/.test((await node.advertisementStatus(publisher.chain.steps[1])).Reason))
        }
        await node[how]({ limits: { chunks: 10, nesting: 8, providersPerPublisher: 2 } })
        await node.agrees(publisher.chain)
        await until('none is listed as skipped', async () => (await skipped()) === undefined)
        const { cid, chunks } = publisher.chain.steps.at(-1)
        assert.deepEqual([publisher.count(cid), publisher.count(chunks[0])], [1, 1])
      })
    }
  }
})

test('a HAMT that was too deep comes in once limits.nesting is raised', async (t) => {
  const [node, publisher] = [await startNode(t, { limits: { nesting: 8 } }), await publisherOf(t, 0)]
  await asHamt(12, 1)(publisher)
  await synced(node, publisher)
  assert.match((await node.advertisementStatus(publisher.chain.steps[0])).Reason, /HAMT is deeper/)
  await node.reload({ limits: { nesting: 16 } })
  await until('its entry is found', async () => (await node.find(multihashes('hamt', 1)[0])).length === 1)
})

test('a skipped advertisement that is no longer served is given up after a raise', async (t) => {
  const [node, publisher] = [await startNode(t, { limits: { providersPerPublisher: 1 } }), await publisherOf(t, 0)]
  await grow(publisher.chain, 1, { provider: (await createPeer()).id })
  await grow(publisher.chain, 1)
  await synced(node, publisher)
  const [{ cid }] = publisher.chain.steps
  publisher.fail(cid, faults.status(404))
  await node.reload({ limits: { providersPerPublisher: 2 } })
  await until('it is asked for again', () => publisher.count(cid) > 1)
  await node.idle(publisher)
  const asked = publisher.count(cid)
  await grow(publisher.chain, 1)
  await synced(node, publisher)
  assert.equal(publisher.count(cid), asked)
})

test('an advertisement that is too deep for any limit is fetched once', async (t) => {
  const [node, publisher] = [await startNode(t, { limits: { nesting: 1000 } }), await publisherOf(t, 0)]
  await asAdvertisement(dagCbor, deepCbor)(publisher)
  const deep = publisher.chain.head
  await synced(node, publisher)
  await synced(node, await publisherOf(t, 1))
  assert.equal(publisher.count(deep), 1)
})

test('one chain may name only so many providers', async (t) => {
  const daemon = await startDaemon(t, { limits: { providersPerPublisher: 3 } }, CAPPED)
  const publisher = await publisherOf(t, 0)
  while (publisher.chain.steps.length < 5) await grow(publisher.chain, 1, { provider: (await createPeer()).id })
  await synced(daemon, publisher)
  const statuses = await Promise.all(publisher.chain.steps.map((step) => daemon.advertisementStatus(step)))
  assert.equal(statuses.filter(({ State }) => State === 'indexed').length, 3)
  assert.equal(statuses.filter(({ Reason }) => /providersPerPublisher/.test(Reason)).length, 2)
})
