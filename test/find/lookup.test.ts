import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { openCatalog } from '../../src/catalog/catalog.js'
import { LOCAL_PUBLISHER } from '../../src/catalog/records.js'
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
  const lookup = new Lookup(catalog, new Policy(catalog.directory, () => policy), { cachedRecords: 100 })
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
