import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { LOCAL_PUBLISHER } from '../../src/catalog/records/records.js'
import { loadConfig } from '../../src/config/load.js'
import { openIndex } from '../../src/embedded/index.js'
import { Writer } from '../../src/embedded/writer.js'
import { silentLogger } from '../../src/log.js'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { openStore } from '../../src/store/open.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const lines = (values) => values.map(({ provider, contextId, metadata }) => `${provider} ${hex(contextId)} ${hex(metadata)}`).sort()
const providers = [(await createPeer()).id, (await createPeer()).id]
const value = { provider: providers[0], contextId: Uint8Array.of(1), metadata: Uint8Array.of(2) }

async function open(t, options) {
  const index = await openIndex(options)
  t.after(() => index.close())
  return index
}

for (const [name, options] of Object.entries({
  'in memory': {},
  'with a result cache': { resultCache: 5 },
  'on LevelDB': { path: scratch(), resultCache: 100 }
})) {
  test(`an index ${name} behaves as a map of contexts does`, async (t) => {
    const pool = multihashes(name, 8)
    const contexts = new Map()
    let index = await open(t, options)
    const steps = fc.sample(
      fc.record({
        does: fc.constantFrom('put', 'put', 'put', 'put', 'remove', 'remove', 'removeContext', 'removeProvider', 'reopen'),
        provider: fc.constantFrom(...providers),
        contextId: fc.uint8Array({ maxLength: 1, max: 1 }),
        metadata: fc.uint8Array({ minLength: 1, maxLength: 2 }),
        list: fc.subarray(pool)
      }),
      { seed: 20_261_220, numRuns: 200 }
    )
    for (const { does, list, ...said } of steps) {
      const key = `${said.provider} ${hex(said.contextId)}`
      const held = contexts.get(key)?.held ?? new Set()
      if (does === 'put') contexts.set(key, { ...said, held: new Set([...held, ...list]) })
      if (does === 'remove') for (const multihash of list) held.delete(multihash)
      if (does === 'removeContext') contexts.delete(key)
      if (does === 'removeProvider') for (const [each, { provider }] of contexts) if (provider === said.provider) contexts.delete(each)
      if (does !== 'reopen') await index[does](does === 'removeProvider' ? said.provider : said, list)
      else if (options.path) index = await index.close().then(() => open(t, options))

      const wanted = pool.map((multihash) => [hex(multihash), lines([...contexts.values()].filter((each) => each.held.has(multihash)))])
      assert.deepEqual(await Promise.all(pool.map(async (multihash) => [hex(multihash), lines(await index.get(multihash))])), wanted)
      const listed = []
      for await (const [multihash, values] of index.iterate()) listed.push([hex(multihash), lines(values)])
      assert.deepEqual(
        listed.map(String).sort(),
        wanted
          .filter(([, values]) => values.length > 0)
          .map(String)
          .sort()
      )
      assert.equal((await index.stats()).entries, wanted.flatMap(([, values]) => values).length)
    }
  })
}

test('a large put is streamed, and one with a bad multihash leaves none of them', async (t) => {
  const index = await open(t, { path: scratch() })
  // Each is more than one batch. They overlap only a little, since a multihash that was refused costs a read when it is put again.
  const [refused, list] = [multihashes('streamed', 17_000), multihashes('streamed', 20_000, 16_300)]
  await assert.rejects(index.put(value, [...refused, Uint8Array.of(0x12, 0x20, 1)]), {
    code: 'ERR_MALFORMED',
    message: '0x122001 is not a multihash'
  })
  assert.deepEqual(await index.get(list[0]), [])
  await index.put(
    value,
    (async function* () {
      yield* list
    })()
  )
  await index.flush()
  for (const multihash of [list[0], list.at(-1)]) assert.deepEqual(lines(await index.get(multihash)), lines([value]))
  assert.deepEqual(await index.stats(), { entries: 20_000, providers: 1 })
  assert.ok((await index.size()) > 20_000 * 32)
})

test('bad values, and a closed index, are refused by name', async (t) => {
  const path = scratch()
  await assert.rejects(openIndex({ path, resultCache: Infinity }), { code: 'ERR_MALFORMED', message: /resultCache/ })
  const index = await open(t, { path })
  await assert.rejects(index.put({ ...value, provider: 'nobody' }), /nobody/)
  await assert.rejects(index.put({ ...value, contextId: new Uint8Array(65) }), /contextId must be a Uint8Array of 0 to 64 bytes/)
  await assert.rejects(index.put({ ...value, metadata: new Uint8Array() }), /metadata must be/)
  await index.close()
  await assert.rejects(index.get(multihashes('closed', 1)[0]), { code: 'ERR_STORE_CLOSED' })
})

test("it opens a daemon's store, and the daemon serves what it changed", async (t) => {
  const chain = await createChain()
  const [advertised, own] = [multihashes('advertised', 3), multihashes('own', 1)]
  const ad = await chain.add('deal', advertised)
  const node = await startNode(t)
  await (await startPublisher(t, chain)).announce(node)
  await node.indexed(ad)
  await assert.rejects(openIndex({ path: node.path }), { code: 'ERR_STORE_LOCKED' })
  await node.stop()

  const index = await open(t, { path: node.path })
  assert.deepEqual(lines(await index.get(advertised[0])), lines([{ ...ad, provider: chain.id }]))
  await index.remove({ provider: chain.id, contextId: ad.contextId }, [advertised[0]])
  await index.put(value, own)
  await index.close()

  await node.start()
  const providersOf = async (multihash) => (await node.find(multihash)).map(({ provider }) => provider)
  assert.deepEqual(await Promise.all([advertised[0], advertised[1], own[0]].map(providersOf)), [[], [chain.id], [value.provider]])
  assert.equal((await node.provider(chain.id)).LastAdvertisement['/'], ad.cid.toString())
  await node.admin('DELETE', `/removeprovider/${value.provider}`)
  assert.deepEqual(await node.find(own[0]), [])
})

test('the daemon takes back a removal that a crash cut short, and does not ask the publisher for it', async (t) => {
  const chain = await createChain()
  const ad = await chain.add('deal', multihashes('half removed', 2))
  const node = await startNode(t)
  await (await startPublisher(t, chain)).announce(node)
  await node.indexed(ad)
  await node.stop()

  const catalog = await openCatalog(await openStore(node.path, (await loadConfig({})).store, silentLogger))
  const removal = { contextId: btoa('deal'), erases: true, entries: LOCAL_PUBLISHER }
  const { number } = (await new Writer(catalog).advertise(chain.id, chain.id, removal)).ad
  await catalog.store.postings.add(number, packMultihashes([ad.multihashes[0]]), false)
  await catalog.store.postings.settle(number)
  await closeCatalog(catalog)

  await node.start()
  await node.idle(chain)
  await node.answersAs(chain)
})

test('a multihash that one put lists twice is counted once', async (t) => {
  const index = await open(t, {})
  const list = multihashes('twice', 100)
  await index.put(value, [list[0], ...list, ...list.slice(0, 3)])
  assert.equal((await index.stats()).entries, list.length)
  await index.remove(value, list)
  assert.equal((await index.stats()).entries, 0)
})
