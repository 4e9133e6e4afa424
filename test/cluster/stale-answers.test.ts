/** A node's memory comes back to what the cluster's store has, however its writes and reads have failed or overtaken each other. */
import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { openCatalog } from '../../src/catalog/catalog.js'
import { Chain } from '../../src/catalog/chain/chain.js'
import { applyAdvertisement } from '../../src/catalog/contexts/apply-advertisement.js'
import { followCluster } from '../../src/cluster/follow-cluster.js'
import { HeardWrites } from '../../src/cluster/heard-writes.js'
import { Leases } from '../../src/cluster/leases.js'
import { clusterSharing } from '../../src/cluster/sharing.js'
import { RecordCache } from '../../src/find/record-cache.js'
import { silentLogger } from '../../src/log.js'
import { createMemoryStore } from '../../src/store/memory/store.js'
import { StoreError } from '../../src/store/store.js'
import { systemClock } from '../../src/util/clock.js'
import { createPeer } from '../support/chain.js'
import { until } from '../support/wait.js'

const [{ id: publisher }, { id: second }] = [await createPeer(), await createPeer()]
const DEADLINE_MS = 10_000
const away = () => Promise.reject(new StoreError('ERR_STORE_UNAVAILABLE', 'the database is unavailable'))

/** A node on a store that others use too. A test puts its faults into `get` and `write`, which are handed the true operation. */
class Node {
  get = (read) => read()
  write = (apply) => apply()
  unheard = new Set()
  rounds = 0

  async start(t, { records, postings }, nodes) {
    const cluster = {
      acquire: async () => new AbortController().signal,
      release: async () => {},
      changed: async () => {
        const owners = [...this.unheard]
        this.unheard.clear()
        this.rounds++
        return owners
      }
    }
    const shared = {
      form: 'json',
      isRemote: true,
      get: (table, group, item, patient) => this.get(() => records.get(table, group, item), { table, item, patient }),
      scan: (...range) => records.scan(...range),
      reserve: (count) => records.reserve(count),
      write: (changes, owner) =>
        this.write(async () => {
          await records.write(changes)
          for (const node of nodes) node.unheard.add(owner)
        })
    }
    const catalog = await openCatalog({ records: shared, postings, fault() {} }, systemClock, clusterSharing(cluster))
    const writes = new HeardWrites(cluster, catalog.resident)
    Object.assign(this, catalog)
    this.leases = new Leases(cluster, catalog, silentLogger)
    this.cache = new RecordCache(catalog.recordStore, 100, writes)
    const deps = { catalog, clock: systemClock, config: () => ({ ingest: { enabled: false } }), logger: silentLogger }
    t.after(followCluster(writes, { exchange: async () => false }, this.leases, { deps, queue: { schedule() {} } }, () => {}))
    return this
  }

  /** Commits an advertisement of the one context, with `name` for its CID and its metadata. Resolves to its record. */
  advertise(name, { by = publisher, signer = by, provider = by, ...rest } = {}) {
    const statement = { addresses: [], contextId: 'AQ==', metadata: name, ...rest }
    return new Chain(by, this.recordStore, this.resident, () => {}).edit((tx) => {
      tx.changeChain({ nextWalk: tx.chain.nextWalk + 1 })
      return applyAdvertisement(tx, name, { provider, signer, statement }, [tx.chain.nextWalk, 0])
    })
  }

  /** As a whole sync does: under the lease, and stored. */
  async sync(name, options = {}) {
    const { by = publisher } = options
    await this.leases.acquire(by)
    const ad = await this.advertise(name, options)
    await this.leases.giveUp(by, Promise.resolve())
    return ad
  }

  /** As a lookup reads it. */
  async metadata(number) {
    return (this.cache.known(number) ?? (await this.cache.resolve(number))).context.metadata.value
  }

  head() {
    return this.resident.claimOf(publisher, publisher)?.latest.value.cid
  }

  /** Waits for a whole round of reading the cluster's changes. */
  hears() {
    const { rounds } = this
    return until('it has heard', () => this.rounds >= rounds + 2)
  }
}

/** Two nodes that have one advertisement, with entries under `number`. */
async function twoNodes(t) {
  const [store, nodes] = [createMemoryStore(), [new Node(), new Node()]]
  const [node, other] = await Promise.all(nodes.map((each) => each.start(t, store, nodes)))
  const { number } = await other.sync('first', { entries: 'entries' })
  await node.hears()
  return { node, other, number }
}

const LATE_WRITES = {
  fenced: (resumed) => () => resumed.then(() => Promise.reject(new StoreError('ERR_LEASE_LOST', 'the lease is lost'))),
  'made, but answered late': (resumed) => (apply) => apply().then(() => resumed)
}

for (const [how, lateWrite] of Object.entries(LATE_WRITES)) {
  test(`lookups forget a write that was ${how}, and hid what the next holder wrote meanwhile`, async (t) => {
    const { node, other, number } = await twoNodes(t)
    const pause = Promise.withResolvers()
    node.write = lateWrite(pause.promise)
    await node.leases.acquire(publisher)
    await node.advertise('before the pause')
    const givenUp = node.leases.giveUp(publisher, Promise.resolve())
    await other.hears()
    await other.sync('newest')
    await node.hears()
    assert.equal(await node.metadata(number), 'before the pause')
    pause.resolve()
    await givenUp
    assert.equal(node.head(), 'newest')
    await until('lookups have the newest', async () => (await node.metadata(number)) === 'newest', DEADLINE_MS)
  })
}

test('a write that the database refuses is forgotten, even if the records cannot be read again at once', async (t) => {
  const { node, number } = await twoNodes(t)
  node.write = () => Promise.reject(new StoreError('ERR_STORE_WRITE', 'the database refuses a request'))
  await node.leases.acquire(publisher)
  await node.advertise('refused')
  assert.equal(await node.metadata(number), 'refused')
  node.get = away
  await assert.rejects(node.leases.giveUp(publisher, Promise.resolve()), { code: 'ERR_STORE_UNAVAILABLE' })
  node.get = (read) => read()
  await until('the head is the stored one', () => node.head() === 'first', DEADLINE_MS)
  await until('lookups have what is stored', async () => (await node.metadata(number)) === 'first', DEADLINE_MS)
})

test('a change is read in the end, though an older read of its publisher ends after it was heard of and its own read fails', async (t) => {
  const { node, other } = await twoNodes(t)
  await other.sync('older')
  await other.sync('of another chain', { by: second })
  // One round reads both publishers. It fails at the second, while the read of the first is still under way.
  const slow = Promise.withResolvers()
  let isHeld = false
  node.get = (read, { table, item }) => {
    if (item === second) return away()
    return table === 'claims' ? read().finally(() => ((isHeld = true), slow.promise)) : read()
  }
  node.unheard = new Set([publisher, second])
  await until('the older claim is read', () => isHeld)
  await other.sync('newest')
  await until('the newest is heard of', () => node.unheard.size === 0)
  node.get = away
  slow.resolve()
  await node.hears()
  assert.equal(node.head(), 'older')
  node.get = (read) => read()
  await until('the head is the newest', () => node.head() === 'newest', DEADLINE_MS)
})

test('a claim that could not be compared with its rivals while the database was away is compared afterwards', async (t) => {
  const { node, other } = await twoNodes(t)
  const outage = Promise.withResolvers()
  node.get = (read, { table, patient }) => (table !== 'ads' ? read() : patient ? outage.promise.then(read) : away())
  await other.sync('served by another', { by: second, signer: publisher, provider: publisher })
  await node.hears()
  const rivals = () => node.resident.copies.rivalsOf(node.resident.claimOf(second, publisher))
  assert.equal(rivals(), undefined)
  node.get = (read) => read()
  outage.resolve()
  await until('it is compared', rivals, DEADLINE_MS)
})
