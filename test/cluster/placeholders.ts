/** Postings that are stored before their number's record, as a second node and its collector see them. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { applyAdvertisement } from '../../src/catalog/contexts/apply-advertisement.js'
import { openCatalog } from '../../src/catalog/catalog.js'
import { Chain } from '../../src/catalog/chain/chain.js'
import { clusterSharing } from '../../src/cluster/sharing.js'
import { loadConfig } from '../../src/config/load.js'
import { Lookup } from '../../src/find/lookup.js'
import { Policy } from '../../src/policy/policy.js'
import { put } from '../store/contract.js'
import { createPeer, multihashes } from '../support/chain.js'
import { until } from '../support/wait.js'

const { id: publisher } = await createPeer()
const { policy } = await loadConfig({})
/** Nothing is written for having lingered. */
const stoppedClock = { wallTime: Date.now, after: () => ({ cancel() {} }) }

const join = (store, clock) => openCatalog(store, clock, clusterSharing(store.cluster))

/** One node has stored two advertisements' postings. The first has its records, and the second only a placeholder. */
async function halfStored(open) {
  const writer = await join(await open(), stoppedClock)
  await writer.store.cluster.acquire(publisher)
  const chain = new Chain(publisher, writer.recordStore, writer.resident, () => {})
  const list = multihashes('placeholders', 2)
  for (const [depth, multihash] of list.entries()) {
    const statement = { addresses: ['/ip4/192.0.2.1/tcp/1'], contextId: btoa(`${depth}`), metadata: 'AQ==', entries: `entries${depth}` }
    const { number } = await chain.edit((tx) => applyAdvertisement(tx, `cid${depth}`, { provider: publisher, statement }, [1, depth]))
    await writer.recordStore.sharing.publishNumber(writer.recordStore, publisher, number, false)
    await put(writer.store, number, [multihash])
  }
  const other = await join(await open())
  const lookup = new Lookup(other, new Policy(other.resident, () => policy), { cachedRecords: 100 })
  const counts = (find) => Promise.all(list.map(async (multihash) => (await find(multihash)).length))
  const answers = () => counts((multihash) => lookup.find(multihash))
  const kept = () => other.store.postings.compact().then(() => counts((multihash) => other.store.postings.get(multihash)))
  return { writer, other, answers, kept }
}

/** `openerFor` gives a test the function that opens a store on a keyspace of its own. */
export function placeholderTests(openerFor) {
  test('postings under a placeholder outlast a collection, and answer on another node as soon as their records are stored', async (t) => {
    const { writer, answers, kept } = await halfStored(openerFor(t))
    assert.deepEqual(await kept(), [1, 1])
    assert.deepEqual(await answers(), [1, 0])
    await writer.recordStore.durable()
    assert.deepEqual(await answers(), [1, 1])
    await writer.store.cluster.release(publisher)
    assert.deepEqual(await kept(), [1, 1])
  })

  test("postings under a placeholder that a crash has left are collected once the publisher's next holder is done", async (t) => {
    const { writer, other, answers, kept } = await halfStored(openerFor(t))
    await writer.store.close()
    assert.deepEqual(await kept(), [1, 1])
    await until('the lease is free', () => other.store.cluster.acquire(publisher))
    await other.store.cluster.release(publisher)
    assert.deepEqual(await kept(), [1, 0])
    assert.deepEqual(await answers(), [1, 0])
  })
}
