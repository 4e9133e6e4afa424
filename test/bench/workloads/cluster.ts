/**
 * One daemon on a Cassandra of its own. Beside it are storetheindex on its own disk, and the bare driver, which writes only the
 * postings' rows, in the same batches and as many at once. The sides take turns.
 */
import assert from 'node:assert/strict'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { loadConfig } from '../../../src/config/load.js'
import { createIndexer } from '../../../src/index.js'
import { BATCH_ROWS } from '../../../src/store/cql/session/batcher.js'
import { encodeNumber } from '../../../src/store/cql/postings/crowding.js'
import { multihashes } from '../../support/chain.js'
import { base58 } from '../../support/client.js'
import { TEST_CONFIG } from '../../support/config.js'
import { scratch } from '../../support/paths.js'
import { inTurns } from '../in-turns.js'
import { startIndexer, tuning } from '../indexers.js'
import { ingest, inLanes } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { scatteredProbes } from '../load/keys.js'
import { chainShape, networkShape, scaled } from '../load/shapes.js'
import { cpuSeconds, say, watchStolen } from '../observe.js'
import { hammer, keyFile } from '../wrk.js'
import { CONNECTIONS, directLookups, inGroups, startDatabase } from './bare-driver.js'

/** Of the usual network shape. At this size a node's cache holds all its records, so hits are also timed without that cache. */
const NETWORK_SCALE = { warmUp: 1 / 15, timed: 1 / 5 }
/** Loads of that shape that only ipnid takes, before any is timed. Until then a quarter of Cassandra's time goes into compiling its code. */
const DATABASE_WARM_UPS = 2
const KEYS = 100_000
/** Lookups at once that leave no core idle. With fewer, the load generator, the daemon and the database wait for each other. */
const SATURATING = 128
/** The processes are at rest when together they take less than this share of a core, for one step. */
const REST = { load: 0.25, ms: 250, steps: 60 }
const HIT_ROUNDS = 8
const INSERT = 'INSERT INTO bare.ipnid_postings (key, number, rest) VALUES (?, ?, 0x)'
const SELECT = 'SELECT number FROM bench.ipnid_postings WHERE key = ?'

/** Waits for what the last side has left to do, such as a compaction, so that the next is not charged with it. */
async function atRest(pids) {
  const used = () => pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0)
  for (let step = 0; step < REST.steps; step++) {
    const before = used()
    await sleep(REST.ms)
    if (used() - before < (REST.load * REST.ms) / 1000) return
  }
}

/** Seconds until every node can find a load. The ingesting node finds it sooner, but gives a status only when it has stored all records. */
async function clusterIngest(scope, subject, load) {
  const { start, feed } = await ingest(scope, subject, load)
  const status = await fetch(`${subject.addresses.ingest}/sync/status/ad/${feed.publishers[0].head}`)
  assert.equal((await status.json()).State, 'indexed')
  return (performance.now() - start) / 1000
}

/** Seconds to write the postings of a load. */
async function bareIngest(client, { name, count, entries }, lanes) {
  const rows = [...Array(count).keys()].flatMap((index) => {
    const number = encodeNumber(index + 1)
    return multihashes(`${name}/${index}`, entries).map((key) => ({ query: INSERT, params: [Buffer.from(key), number] }))
  })
  const batches = inGroups(rows, BATCH_ROWS)
  const start = performance.now()
  await inLanes(batches, lanes, (batch) => client.batch(batch, { logged: false }))
  return (performance.now() - start) / 1000
}

/** The size of the tables whose folders match. */
function tableBytes(folder, tables) {
  const files = readdirSync(folder, { recursive: true }).filter((file) => tables.test(file) && /^[^/]+\/[^/]+\.db$/.test(file))
  return files.reduce((sum, file) => sum + statSync(join(folder, file)).size, 0)
}

const sumOf = (loads, field) => loads.reduce((sum, load) => sum + load[field], 0)

export async function cluster({ scope, options, noteFor }) {
  const { scale } = options
  const loadsOf = async (name, shapes) => {
    const loads = []
    for (const [round, shape] of shapes.entries()) loads.push(await buildLoad(`cluster-${name}-${round}`, shape))
    return loads
  }
  const bulk = await loadsOf('bulk', Array(4).fill({ publishers: 4, advertisements: 2, entries: scaled(12_500, scale) }))
  const chain = await loadsOf('chain', Array(3).fill(chainShape(scaled(1500, scale))))
  const network = await loadsOf('network', [
    ...Array(DATABASE_WARM_UPS + 1).fill(networkShape(NETWORK_SCALE.warmUp * scale)),
    ...Array(2).fill(networkShape(NETWORK_SCALE.timed * scale))
  ])
  if (options.prepare) return

  const { cassandra, client } = await startDatabase(scope)
  await client.execute('CREATE TABLE bare.ipnid_postings (key blob, number bigint, rest blob, PRIMARY KEY (key, number))')
  const subject = await startIndexer(scope, 'ipnid', { ...options, env: { IPNID_STORE_LOCATION: cassandra.url('bench') } })
  const peer = options.peer && (await startIndexer(scope, 'storetheindex', options))
  const { writesInFlight } = (await loadConfig({ env: tuning() })).cql
  const pids = [cassandra.hosts[0], subject, peer].flatMap((each) => each?.child.pid ?? [])

  const stolenShare = watchStolen()

  /** The rate of the side `peer` is storetheindex's figure of that name. */
  function note(name, { peer: ofPeer, ...ours }) {
    const stolen = stolenShare()
    noteFor('ipnid')(ours, stolen)
    if (peer) noteFor('storetheindex')({ [name]: ofPeer }, stolen)
  }

  /** `unit` is what the rates count: a load's `total` of multihashes, or its `count` of advertisements. */
  async function ingestInTurns(name, loads, unit) {
    const timed = (work) => async (round) => {
      if (round > 0) await atRest(pids)
      const before = pids.map(cpuSeconds)
      const seconds = await work(loads[round])
      const [database, daemon] = pids.map((pid, index) => (cpuSeconds(pid) - before[index]).toFixed(1))
      if (round > 0) say(`${name}: ${seconds.toFixed(1)} s, in which Cassandra computed for ${database} s and ipnid for ${daemon} s`)
      return loads[round][unit] / seconds
    }
    const sides = {
      [name]: timed((load) => clusterIngest(scope, subject, load)),
      [`${name}Bare`]: timed((load) => bareIngest(client, load, writesInFlight)),
      peer: peer && timed(async (load) => (await ingest(scope, peer, load)).seconds)
    }
    note(name, await inTurns(loads.length - 1, sides))
  }

  for (const load of network.slice(0, DATABASE_WARM_UPS)) await ingest(scope, subject, load)
  await ingestInTurns('bulk', bulk, 'total')
  await ingestInTurns('chain', chain, 'count')
  await ingestInTurns('network', network.slice(DATABASE_WARM_UPS), 'count')

  // As the bare driver has no HTTP and no load generator beside it, a second node answers in this process.
  const config = { listen: TEST_CONFIG.listen, store: { location: cassandra.url('bench') }, ingest: { enabled: false } }
  const inProcess = await createIndexer({ path: scratch(), config })
  scope.after(() => inProcess.stop())
  const env = { IPNID_STORE_LOCATION: cassandra.url('bench'), IPNID_INGEST_ENABLED: 'false', IPNID_STORE_CACHED_RECORDS: '1' }
  const uncached = await startIndexer(scope, 'ipnid', { ...options, env })
  const keys = scatteredProbes(network.at(-1), Math.min(KEYS, network.at(-1).total), 0).map(({ multihash }) => Buffer.from(multihash))
  const file = keyFile(keys.map(base58))
  // On two cores the database takes half a minute to compile its read path.
  const secondsOf = (round, warmUp = 3) => options.seconds * (round === 0 ? warmUp : 0.5)
  const overHttp =
    (indexer, warmUp, connections = CONNECTIONS) =>
    async (round) =>
      (await hammer(indexer.addresses.finder, file, { connections, seconds: secondsOf(round, warmUp) })).rate
  const bareRead = async (key) => (await client.execute(SELECT, [key])).rows
  note(
    'hits',
    await inTurns(HIT_ROUNDS, {
      hits: overHttp(subject, 7),
      hitsBare: (round) => directLookups(bareRead, keys, secondsOf(round)),
      saturated: overHttp(subject, 0.5, SATURATING),
      saturatedBare: (round) => directLookups(bareRead, keys, secondsOf(round, 0.5), SATURATING),
      direct: (round) => directLookups((key) => inProcess.find(key), keys, secondsOf(round)),
      uncached: overHttp(uncached, 2),
      peer: peer && overHttp(peer, 0.5)
    })
  )
  await inProcess.stop()

  // A clean stop writes the database's memory out.
  await Promise.all([subject.stop(10_000), uncached.stop(10_000)])
  await cassandra.kill('SIGTERM')
  const [folder, all] = [join(cassandra.folder, 'data/bench'), [...bulk, ...chain, ...network]]
  noteFor('ipnid')({
    disk: tableBytes(folder, /^ipnid_postings-/) / sumOf(all, 'total'),
    recordDisk: tableBytes(folder, /^ipnid_records-/) / sumOf(all, 'count')
  })
}
