import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { openCatalog } from '../../src/catalog/catalog.js'
import { LOCAL_PUBLISHER } from '../../src/catalog/records/records.js'
import { HeardWrites } from '../../src/cluster/heard-writes.js'
import { loadConfig } from '../../src/config/load.js'
import { Writer } from '../../src/embedded/writer.js'
import { Lookup } from '../../src/find/lookup.js'
import { Policy } from '../../src/policy/policy.js'
import { createMemoryStore } from '../../src/store/memory/store.js'
import { createPeer, multihashes } from '../support/chain.js'

const { id: provider } = await createPeer()
const { policy } = await loadConfig({})

/** `ask` resolves to the metadata that a lookup finds, and to the tables that it has read. */
async function start(t, form) {
  const store = createMemoryStore()
  store.records.form = form
  const catalog = await openCatalog(store)
  const writer = new Writer(catalog)
  const lookup = new Lookup(catalog, new Policy(catalog.resident, () => policy), { cachedRecords: 100 })
  const get = t.mock.method(store.records, 'get')
  return {
    put: (metadata, list) => writer.advertiseEntries(LOCAL_PUBLISHER, provider, { contextId: 'YQ==', metadata }, list),
    say: (said) => writer.advertise(LOCAL_PUBLISHER, provider, { contextId: 'YQ==', ...said }),
    ask: async (multihash) => {
      await catalog.recordStore.durable()
      get.mock.resetCalls()
      const found = (await lookup.find(multihash)).map(({ json }) => JSON.parse(json).Metadata)
      return { found, reads: get.mock.calls.map((call) => call.arguments[0]) }
    }
  }
}

test('a hit in a packed store reads one record, and none once it is asked for often', async (t) => {
  const { put, say, ask } = await start(t, 'packed')
  const [multihash] = multihashes('one read', 1)
  await put('AQ==', [multihash])
  for (const reads of [['numbers'], ['numbers'], []]) assert.deepEqual(await ask(multihash), { found: ['AQ=='], reads })
  await say({ metadata: 'Ag==' })
  assert.deepEqual(await ask(multihash), { found: ['Ag=='], reads: ['numbers'] })
})

for (const form of ['packed', 'json']) {
  test(`in a ${form} store, every advertisement of a crowded context follows its metadata and its removal`, async (t) => {
    const { put, say, ask } = await start(t, form)
    const list = multihashes('crowded', 20)
    const expect = async (found) => {
      for (const multihash of [...list, ...list]) assert.deepEqual((await ask(multihash)).found, found)
    }
    for (const multihash of list) await put('AQ==', [multihash])
    await expect(['AQ=='])
    await say({ metadata: 'Ag==' })
    await expect(['Ag=='])
    await say({ isRm: true })
    await say({ metadata: 'Aw==' })
    await expect([])
    await put('BA==', list)
    await expect(['BA=='])
  })
}

test("in a cluster a record is kept until its publisher's next write is heard of, and for a second while nothing is heard", async (t) => {
  let now = 1
  t.mock.method(performance, 'now', () => now)
  const store = createMemoryStore()
  store.records.form = 'json'
  const theirs = await openCatalog(store)
  const writer = new Writer(theirs)
  const [multihash] = multihashes('heard', 1)
  await writer.advertiseEntries(LOCAL_PUBLISHER, provider, { contextId: 'YQ==', metadata: 'AQ==' }, [multihash])
  await theirs.recordStore.durable()
  const ours = await openCatalog({ records: store.records, postings: store.postings })
  const cluster = {}
  const writes = new HeardWrites(cluster, ours.resident)
  const lookup = new Lookup(ours, new Policy(ours.resident, () => policy), { cachedRecords: 100, freshness: writes })
  const get = t.mock.method(store.records, 'get')
  const update = (metadata) =>
    writer.advertise(LOCAL_PUBLISHER, provider, { contextId: 'YQ==', metadata }).then(() => theirs.recordStore.durable())
  const hear = (changed) => {
    cluster.changed = changed
    return writes.changed()
  }
  const askAfter = async (ms) => {
    now += ms
    get.mock.resetCalls()
    const [{ json }] = await lookup.find(multihash)
    return [JSON.parse(json).Metadata, get.mock.callCount()]
  }

  assert.deepEqual(await askAfter(1), ['AQ==', 2])
  now += 60_000
  await hear(() => ['another'])
  assert.deepEqual(await askAfter(999), ['AQ==', 0])
  await update('Ag==')
  assert.deepEqual(await askAfter(1), ['Ag==', 2])
  await update('Aw==')
  now += 1000
  await hear(() => [LOCAL_PUBLISHER])
  assert.deepEqual(await askAfter(1), ['Aw==', 2])
  // A slow look at the changes may have missed a write that was made meanwhile.
  await hear(() => update('BA==').then(() => ((now += 5000), [])))
  assert.deepEqual(await askAfter(1), ['BA==', 2])
})
