/** Fills the store of a stopped node with very many contexts, far sooner than advertisements could. Only lookups can use them. */
import '../../src/polyfills.js'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { keys, LOCAL_PUBLISHER } from '../../src/catalog/records/records.js'
import { loadConfig } from '../../src/config/load.js'
import { Writer } from '../../src/embedded/writer.js'
import { silentLogger } from '../../src/log.js'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { openStore } from '../../src/store/open.js'
import { createPeer } from './chain.js'

export async function withCatalog(path, work) {
  const catalog = await openCatalog(await openStore(path, (await loadConfig({})).store, silentLogger))
  try {
    return await work(catalog)
  } finally {
    await closeCatalog(catalog)
  }
}

/** Gives a new provider `count` contexts, named by their numbers from 0, which each hold all the multihashes. Resolves to its ID. */
export async function addContexts(catalog, multihashes, count) {
  const { recordStore, store } = catalog
  const { id } = await createPeer()
  const fields = { contextId: btoa('0'), metadata: 'gBI=', addresses: ['/dns4/provider.invalid/tcp/4001'] }
  await new Writer(catalog).advertiseEntries(LOCAL_PUBLISHER, id, fields, multihashes)
  const first = await recordStore.get(keys.number((await store.postings.get(multihashes[0])).at(-1)))
  const added = []
  for (let index = 1; index < count; index++) {
    const number = await recordStore.newNumber()
    recordStore.commit(LOCAL_PUBLISHER, [
      { key: keys.number(number), value: { ...first, copy: { ...first.copy, contextId: btoa(`${index}`) } } }
    ])
    added.push(store.postings.add(number, packMultihashes(multihashes), false).then(() => store.postings.settle(number)))
    if (added.length * multihashes.length > 2e5 || added.length === 5000) await Promise.all([...added.splice(0), recordStore.durable()])
  }
  await Promise.all([...added, recordStore.durable()])
  return id
}
