import assert from 'node:assert/strict'
import { getEventListeners } from 'node:events'
import { describe, test } from 'node:test'
import { configSchema } from '../../src/config/schema.js'
import { createFetcher } from '../../src/ingest/fetch/workers/create-fetcher.js'
import { FetchThreads } from '../../src/ingest/fetch/workers/fetch-threads.js'
import { ProtocolError } from '../../src/protocol/errors.js'
import { FetchError } from '../../src/transport/transport.js'
import { createChain, KEY_TYPES, multihashes } from '../support/chain.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const config = configSchema.parse({ ingest: { workers: 2 } })

function openThreads(t, settings = () => ({ limits: config.limits, withAliases: false })) {
  const threads = new FetchThreads(2, settings)
  t.after(() => threads.close())
  return threads
}

const FETCHERS = {
  'a new fetcher'(t) {
    const fetcher = createFetcher({ config: () => config })
    t.after(() => fetcher.close())
    return fetcher
  },
  'a fetch thread': (t) => openThreads(t).threadFor('ab')
}

async function published(t, count, options?) {
  const chain = await createChain(options)
  for (let i = 0; i < count; i++) await chain.add(`context ${i}`, multihashes(`fetcher ${i}`, 3))
  const publisher = await startPublisher(t, chain)
  const endpoint = { publisher: chain.id, address: `/ip4/127.0.0.1/tcp/${publisher.port}/http`, scope: 'loopback' }
  return { chain, publisher, endpoint, signal: new AbortController().signal }
}

const newestFirst = (chain) => chain.steps.map(({ cid }) => cid.toString()).toReversed()
const cidsOf = (found) => found.map(({ cid }) => cid)

async function walk(fetcher, { chain, endpoint, signal }, stretch = {}, found = []) {
  await fetcher.advertisements(endpoint, { from: chain.head.toString(), limit: 999, stopAt: [], ...stretch }, signal, (batch) =>
    found.push(...batch)
  )
  return found
}

for (const [name, open] of Object.entries(FETCHERS)) {
  void describe(name, () => {
    test('gives a stretch in order, up to its limit, a stop or the end', async (t) => {
      const [fetcher, site] = [open(t), await published(t, 30)]
      const cids = newestFirst(site.chain)
      assert.deepEqual(await fetcher.head(site.endpoint, site.signal), { cid: cids[0], signer: site.chain.id, scope: 'loopback' })
      assert.deepEqual(cidsOf(await walk(fetcher, site, { limit: 3 })), cids.slice(0, 3))
      assert.deepEqual(cidsOf(await walk(fetcher, site, { stopAt: [cids[20]] })), cids.slice(0, 20))
      assert.deepEqual(cidsOf(await walk(fetcher, site)), cids)
      await assert.rejects(walk(fetcher, site, { maxBytes: 100 }), { code: 'ERR_LIMIT' })
      assert.deepEqual(getEventListeners(site.signal, 'abort'), [])
    })

    test('checks every signature, of each kind of key', async (t) => {
      const fetcher = open(t)
      const forge = (ad) => ({ ...ad, signature: ad.signature.with(-9, ad.signature.at(-9) ^ 1) })
      for (const keyType of KEY_TYPES) {
        const site = await published(t, 0, { keyType })
        for (let i = 0; i < 12; i++) await site.chain.add(`${i}`, multihashes(`${i}`, 1), i % 3 === 2 ? { tamper: forge } : {})
        const reasons = (await walk(fetcher, site)).map(({ verification }) => verification.reason)
        const expected = site.chain.steps.map(({ invalid }) => (invalid ? "the advertisement's signature does not verify" : undefined))
        assert.deepEqual(reasons, expected.toReversed(), keyType)
      }
    })

    test('delivers what precedes a failure, which keeps its class, code and Retry-After', async (t) => {
      const [fetcher, site] = [open(t), await published(t, 15)]
      const [cids, found] = [newestFirst(site.chain), []]
      site.publisher.fail(site.chain.steps[2].cid, (response) => response.writeHead(429, { 'retry-after': '7' }).end(), 1)
      await assert.rejects(walk(fetcher, site, {}, found), (error) => error instanceof FetchError && error.retryAfter === 7000)
      assert.deepEqual(cidsOf(found), cids.slice(0, 12))
      site.publisher.fail(site.chain.steps[2].cid, (response) => response.end('{}'))
      await assert.rejects(walk(fetcher, site), (error) => error instanceof ProtocolError && error.code === 'ERR_BLOCK_MISMATCH')
    })

    test('gives small and large chunks side by side, each in memory of its own', async (t) => {
      const [fetcher, { chain, endpoint, signal }] = [open(t), await published(t, 0)]
      for (const count of [1, 40, 40, 5000, 5000, 300])
        await chain.add('c', multihashes(`${chain.steps.length}`, count), { chunkSize: 5000 })
      const fetched = await Promise.all(chain.steps.map(({ chunks }) => fetcher.entries(endpoint, chunks[0].toString(), signal, () => {})))
      for (const [index, { block, bytes }] of fetched.entries()) {
        const { multihashes: list, chunks } = chain.steps[index]
        const moved = structuredClone(block.multihashes.bytes, { transfer: [block.multihashes.bytes.buffer] })
        assert.ok(Buffer.concat(list).equals(moved))
        assert.deepEqual([block.multihashes.count, block.links, bytes], [list.length, [], chain.blocks.get(chunks[0].toString()).length])
      }
    })

    test('ends a request at an abort or a close', async (t) => {
      const [fetcher, site] = [open(t), await published(t, 1)]
      let waiting = 0
      site.publisher.fail('head', (response) => void (waiting++, response.on('close', () => waiting--)))
      const [controller, reason] = [new AbortController(), new Error('enough')]
      const [aborted, closed] = [fetcher.head(site.endpoint, controller.signal), fetcher.head(site.endpoint, site.signal)]
      await until('both have arrived', () => waiting === 2)
      controller.abort(reason)
      await assert.rejects(aborted, reason)
      await until('one has ended', () => waiting === 1)
      await Promise.all([assert.rejects(closed, /closed/), fetcher.close()])
      await until('both have ended', () => waiting === 0)
    })
  })
}

test('publishers spread over the threads under heavy work, and one that has ended is started again', async (t) => {
  const [threads, site] = [openThreads(t), await published(t, 2)]
  assert.equal(threads.threadFor('ab'), threads.threadFor('ac'))
  threads.noteHeavyWork()
  const [first, second] = ['ab', 'ac'].map((publisher) => threads.threadFor(publisher))
  assert.notEqual(first, second)
  await first.close()
  assert.equal((await walk(threads.threadFor('ab'), site)).length, 2)
})

test('a thread follows a reload of the limits', async (t) => {
  let settings = { limits: config.limits, withAliases: false }
  const [thread, site] = [openThreads(t, () => settings).threadFor('ab'), await published(t, 1)]
  assert.equal((await walk(thread, site)).length, 1)
  settings = { ...settings, limits: { ...config.limits, blockSize: 100 } }
  await assert.rejects(walk(thread, site), { code: 'ERR_LIMIT' })
})
