/**
 * Any chain, walked from any heads in any order, with entries that arrive whenever, and with any crashes, resyncs and
 * collections in between, ends with the answers of the oldest-first model. `open` is as in ../store/back-ends.ts.
 */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { openCatalog } from '../../src/catalog/catalog.js'
import { Chain } from '../../src/catalog/chain/chain.js'
import { recordOutcome, wantedEntries } from '../../src/catalog/contexts/entries.js'
import { keys } from '../../src/catalog/records/records.js'
import { sweep } from '../../src/catalog/garbage/sweep.js'
import { acceptHead } from '../../src/catalog/chain/heads.js'
import { stepWalk } from '../../src/catalog/chain/walks.js'
import { configSchema } from '../../src/config/schema.js'
import { clusterSharing } from '../../src/cluster/sharing.js'
import { Lookup } from '../../src/find/lookup.js'
import { providerInfo } from '../../src/find/provider-info.js'
import { verify } from '../../src/ingest/fetch/workers/verify.js'
import { Policy } from '../../src/policy/policy.js'
import { listNumber } from '../../src/store/store.js'
import { put } from '../store/contract.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { comparable, model } from '../support/model.js'

const POOL = 6
const config = configSchema.parse({})

const context = fc.constantFrom('', 'a', 'b')
const byte = fc.integer({ min: 1, max: 200 })
const advertisement = fc
  .tuple(
    fc.oneof(
      { weight: 5, arbitrary: fc.record({ context, add: fc.subarray([...Array(POOL).keys()], { minLength: 1 }), metadata: byte }) },
      { weight: 2, arbitrary: fc.record({ context, metadata: byte }) },
      { weight: 3, arbitrary: fc.record({ context, isRm: fc.constant(true) }) },
      fc.record({ context, extend: fc.nat(2), override: fc.boolean() }),
      fc.record({ context, isRm: fc.constant(true), forged: fc.constant(true) })
    ),
    fc.record({ port: fc.nat(3), other: fc.nat(4) })
  )
  .map(([said, who]) => ({ ...said, ...who }))

const action = fc.oneof(
  { weight: 10, arbitrary: fc.record({ announce: fc.nat() }) },
  { weight: 40, arbitrary: fc.record({ step: fc.nat() }) },
  { weight: 15, arbitrary: fc.record({ entries: fc.nat(), fails: fc.constantFrom(false, false, true) }) },
  {
    weight: 2,
    arbitrary: fc.record({
      reread: fc.nat(),
      how: fc.constantFrom({ resync: true, vouchedBy: 'operator' }, { resync: true }, { resync: true, depth: 3 })
    })
  },
  { weight: 2, arbitrary: fc.constant({ compact: true }) },
  { weight: 2, arbitrary: fc.record({ restart: fc.constantFrom('crash', 'stop') }) }
)

async function buildChain(ads, pool, peers) {
  const chain = await createChain()
  const other = await createPeer()
  for (const { context: name, add = [], metadata, isRm, extend, override, forged, port, other: who } of ads) {
    const options = { context: name, addresses: port ? [`/ip4/192.0.2.1/tcp/${port}`] : [], provider: who === 0 ? other.id : chain.id }
    if (forged) options.tamper = (ad) => ({ ...ad, addresses: ['/ip4/192.0.2.9/tcp/9'] })
    if (extend !== undefined) await chain.extend(peers.slice(0, extend), { ...options, override: override && name !== '' })
    else
      await chain.append({
        ...options,
        isRm,
        multihashes: add.map((index) => pool[index]),
        metadata: metadata ? Uint8Array.of(metadata) : new Uint8Array()
      })
  }
  return chain
}

/** The catalog as ingest drives it, with the network left out. */
class Driver {
  async start(held, source) {
    const { store } = held
    const life = (this.life = { crashed: false })
    const records = Object.create(store.records)
    for (const method of ['get', 'scan', 'reserve']) records[method] = store.records[method].bind(store.records)
    // What has not been sent when the process dies is lost; what has been sent may still land.
    records.write = (...args) => (life.crashed ? Promise.reject(new Error('crashed')) : (life.writing = store.records.write(...args)))
    await store.cluster?.acquire(source.id)
    this.source = source
    this.catalog = await openCatalog(
      { records, postings: store.postings, cluster: store.cluster, fault: () => store.fault() },
      undefined,
      store.cluster && clusterSharing(store.cluster)
    )
    this.chain = new Chain(source.id, this.catalog.recordStore, this.catalog.resident, () => {})
  }

  async stop(how) {
    if (how === 'stop') await this.catalog.recordStore.durable()
    this.life.crashed = true
    await this.life.writing
    await this.catalog.store.cluster?.release(this.source.id)
  }

  stepOf(cid) {
    return this.source.steps.find((step) => step.cid.toString() === cid)
  }

  async step(id) {
    const step = await this.chain.edit((tx) => stepWalk(tx, id))
    if (!step.need) return
    const { verification } = await verify(this.stepOf(step.need).advertisement, this.source.id, config.limits)
    await this.chain.edit((tx) => stepWalk(tx, id, { cid: step.need, verification }))
  }

  async jobs() {
    const jobs = []
    await this.catalog.recordStore.flushed(this.source.id)
    for (const queue of ['pending', 'retries']) {
      for await (const [item, { cid }] of this.catalog.recordStore.rows(keys.queued(queue, this.source.id, 0)))
        jobs.push({ cid, number: listNumber(item) })
    }
    return jobs
  }

  async fetch({ cid, number }, fails) {
    if (!(await this.chain.edit((tx) => wantedEntries(tx, cid, number)))) return
    const list = this.stepOf(cid).multihashes.slice(0, fails ? 1 : undefined)
    await put(this.catalog.store, number, list)
    const outcome = fails ? { type: 'failed', reason: 'it broke', failures: 1, due: 0 } : { type: 'complete' }
    await this.chain.edit((tx) => recordOutcome(tx, cid, number, { ...outcome, count: list.length }))
  }
}

/** Entries that a context repeats count once. */
function liveEntries(steps, provider) {
  const contexts = new Map()
  for (const step of steps.filter((each) => !each.invalid && each.provider === provider)) {
    const name = Buffer.from(step.contextId).toString()
    const lists = step.isRm ? new Map() : (contexts.get(name) ?? new Map())
    contexts.set(name, lists.set(step.advertisement.entries.toString(), step.multihashes.length))
  }
  return [...contexts.values()].flatMap((lists) => [...lists.values()]).reduce((sum, count) => sum + count, 0)
}

async function check(held, peers, ads, actions, seed) {
  const pool = multihashes(seed, POOL)
  const source = await buildChain(ads, pool, peers)
  const driver = new Driver()
  const pick = (list, index) => list[index % list.length]
  const walkFrom = (step, options) => driver.chain.edit((tx) => acceptHead(tx, { cid: step.cid.toString(), vouchedBy: 'key', ...options }))
  await driver.start(held, source)
  for (const each of actions) {
    if (each.announce !== undefined) await walkFrom(pick(source.steps, each.announce))
    if (each.reread !== undefined) await walkFrom(pick(source.steps, each.reread), each.how)
    if (each.step !== undefined && driver.chain.record.walks.length > 0) await driver.step(pick(driver.chain.record.walks, each.step).id)
    const jobs = each.entries === undefined ? [] : await driver.jobs()
    if (jobs.length > 0) await driver.fetch(pick(jobs, each.entries), each.fails)
    if (each.compact) await held.store.postings.compact()
    if (!each.restart) continue
    await driver.stop(each.restart)
    await held.reopen()
    await driver.start(held, source)
  }
  const finishWalks = async () => {
    for (let turn = 0; driver.chain.record.walks.length > 0; turn++) await driver.step(pick(driver.chain.record.walks, turn * 7).id)
  }
  // A walk that was limited in depth leaves the rest to whoever names it.
  for (const step of actions.some((each) => each.how?.depth) ? source.steps : source.steps.slice(-1)) await walkFrom(step)
  await finishWalks()
  // An operator's resync from an old advertisement sets the newer ones aside, until the head is read after it.
  await walkFrom(source.steps.at(-1), { mayReturn: true })
  await finishWalks()
  if (driver.chain.record.sweep > 0) await sweep(driver.chain)
  for (const job of await driver.jobs()) await driver.fetch(job, false)

  const { catalog } = driver
  const policy = new Policy(catalog.resident, () => config.policy)
  const lookup = new Lookup(catalog, policy, { cachedRecords: 100 })
  const answer = model(source.steps)
  for (const multihash of pool) assert.deepEqual(comparable(await lookup.find(multihash)), answer(multihash))
  assert.equal(driver.chain.record.head, source.head.toString())
  for (const provider of new Set(source.steps.filter((step) => !step.invalid).map((step) => step.provider))) {
    const info = await providerInfo(lookup, provider)
    assert.equal(info.indexCount, liveEntries(source.steps, provider))
    assert.equal(info.lastAdvertisement, source.steps.findLast((step) => !step.invalid && step.provider === provider).cid.toString())
  }
  assert.deepEqual(
    catalog.resident.claimsOfPublisher(source.id).filter((claim) => claim.pending !== 0 || claim.retries !== 0),
    []
  )
  await driver.stop('stop')
}

export function anyOrderProperty(name, open, numRuns) {
  test(`on the ${name} store, any chain in any order with any restarts answers as the model does`, async (t) => {
    const peers = await Promise.all([1, 2].map(async (port) => ({ ...(await createPeer()), addresses: [`/ip4/192.0.2.2/tcp/${port}`] })))
    const shared = await open(t)
    let runs = 0
    const property = fc.asyncProperty(
      fc.array(advertisement, { minLength: 1, maxLength: 14, size: 'max' }),
      fc.array(action, { maxLength: 70, size: 'max' }),
      async (ads, actions) => check(name === 'memory' ? await open(t) : shared, peers, ads, actions, `run ${runs++}`)
    )
    await fc.assert(property, { seed: Number(process.env.SEED ?? 20_261_220), numRuns: Number(process.env.RUNS ?? numRuns) })
  })
}
