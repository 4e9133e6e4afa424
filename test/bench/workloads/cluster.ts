/** One daemon on a Cassandra of its own, against the bare driver with the same rows, write batches and concurrency. The sides take turns. */
import assert from 'node:assert/strict'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import driver from 'cassandra-driver'
import { loadConfig } from '../../../src/config/load.js'
import { createIndexer } from '../../../src/index.js'
import { BATCH_ROWS } from '../../../src/store/cql/batcher.js'
import { encodeNumber } from '../../../src/store/cql/crowding.js'
import { startCassandra } from '../../cluster/cassandra.js'
import { multihashes } from '../../support/chain.js'
import { base58 } from '../../support/client.js'
import { TEST_CONFIG } from '../../support/config.js'
import { scratch } from '../../support/paths.js'
import { startIndexer, tuning } from '../indexers.js'
import { ingest, inLanes } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { scatteredProbes } from '../load/keys.js'
import { chainShape, scaled } from '../load/shapes.js'
import { hammer, keyFile } from '../wrk.js'

const CONNECTIONS = 32
/** Before these, a round that does not count lets each side compile its code. */
const ROUNDS = 4
const KEYS = 100_000
const NO_REST = Buffer.alloc(0)
const INSERT = 'INSERT INTO bare.ipnid_postings (key, number, rest) VALUES (?, ?, ?)'
const SELECT = 'SELECT number FROM bench.ipnid_postings WHERE key = ?'

/** Each side's rate over all rounds but the first. Who goes first changes from round to round. */
async function inTurns(sides) {
  const rates = Object.fromEntries(Object.keys(sides).map((name) => [name, 0]))
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, run] of round % 2 ? Object.entries(sides).reverse() : Object.entries(sides)) {
      const rate = await run(round)
      if (round > 0) rates[name] += rate / ROUNDS
    }
  }
  return rates
}

async function bareIngest(client, { name, count, entries }, batchRows, lanes) {
  const batches = [...Array(count).keys()].flatMap((index) => {
    const number = encodeNumber(index + 1)
    const rows = multihashes(`${name}/${index}/${batchRows}`, entries).map((key) => ({
      query: INSERT,
      params: [Buffer.from(key), number, NO_REST]
    }))
    return Array.from({ length: Math.ceil(rows.length / batchRows) }, (_, at) => rows.slice(at * batchRows, (at + 1) * batchRows))
  })
  const start = performance.now()
  await inLanes(batches, lanes, (rows) => (batchRows > 1 ? client.batch(rows, { logged: false }) : client.execute(INSERT, rows[0].params)))
  return batches.flat().length / ((performance.now() - start) / 1000)
}

/** `find` resolves to a list, which must have one item. */
async function directLookups(find, keys, seconds) {
  const start = performance.now()
  let done = 0
  let asked = 0
  await Promise.all(
    Array.from({ length: CONNECTIONS }, async () => {
      for (; performance.now() - start < seconds * 1000; done++) assert.equal((await find(keys[asked++ % keys.length])).length, 1)
    })
  )
  return done / ((performance.now() - start) / 1000)
}

function tableBytes(folder) {
  const files = readdirSync(folder, { recursive: true }).filter((file) => /^ipnid_postings-\w+\/[^/]+\.db$/.test(file))
  return files.reduce((sum, file) => sum + statSync(join(folder, file)).size, 0)
}

export async function cluster({ scope, options, noteFor }) {
  const note = noteFor('ipnid')
  const cassandra = await startCassandra({ heap: '3G' })
  scope.after(() => cassandra.kill())
  const subject = await startIndexer(scope, 'ipnid', { ...options, env: { IPNID_STORE_LOCATION: cassandra.url('bench') } })
  const { writesInFlight } = (await loadConfig({ env: tuning() })).cql
  const client = new driver.Client({
    contactPoints: [`127.0.0.1:${cassandra.port}`],
    localDataCenter: 'datacenter1',
    queryOptions: { prepare: true, consistency: driver.types.consistencies.localQuorum }
  })
  scope.after(() => client.shutdown())
  await client.execute("CREATE KEYSPACE bare WITH replication = {'class': 'NetworkTopologyStrategy', 'datacenter1': 1}")
  await client.execute('CREATE TABLE bare.ipnid_postings (key blob, number bigint, rest blob, PRIMARY KEY (key, number))')

  // The rounds together have as many advertisements as the bulk load, and a twentieth of its multihashes.
  const shape = { publishers: 4, advertisements: 2, entries: scaled(25_000, options.scale) }
  const loads = []
  for (let round = 0; round <= ROUNDS; round++) loads.push(await buildLoad(`cluster-${round}`, shape))
  note(
    await inTurns({
      ingest: async (round) => loads[round].total / (await ingest(scope, subject, loads[round])).seconds,
      bareIngest: (round) => bareIngest(client, loads[round], BATCH_ROWS, writesInFlight)
    })
  )
  note({ bareSingle: await bareIngest(client, { ...loads[0], count: 2 }, 1, writesInFlight * 4) })

  const total = loads[0].total * loads.length
  const probes = loads.map((load) => scatteredProbes(load, Math.floor(Math.min(KEYS, total) / loads.length), 0))
  const keys = probes[0].flatMap((_, index) => probes.map((ofLoad) => ofLoad[index].multihash))
  const [file, buffers] = [keyFile(keys.map(base58)), keys.map((key) => Buffer.from(key))]
  // As the bare driver has no HTTP and no load generator beside it, a second node answers in this process.
  const config = { listen: TEST_CONFIG.listen, store: { location: cassandra.url('bench') }, ingest: { enabled: false } }
  const inProcess = await createIndexer({ path: scratch(), config })
  scope.after(() => inProcess.stop())
  // On two cores the database takes half a minute to compile its read path.
  const secondsOf = (round) => (round === 0 ? options.seconds * 3 : Math.ceil(options.seconds / 2))
  note(
    await inTurns({
      hits: async (round) => (await hammer(subject.addresses.finder, file, { connections: CONNECTIONS, seconds: secondsOf(round) })).rate,
      direct: (round) => directLookups((key) => inProcess.find(key), buffers, secondsOf(round)),
      bareHits: (round) => directLookups(async (key) => (await client.execute(SELECT, [key])).rows, buffers, secondsOf(round))
    })
  )
  await inProcess.stop()

  const small = await buildLoad('cluster-small', chainShape(scaled(1000, options.scale)))
  note({ small: small.count / (await ingest(scope, subject, small)).seconds })

  // A clean stop writes the database's memory out.
  await subject.stop(10_000)
  await cassandra.kill('SIGTERM')
  note({ disk: tableBytes(join(cassandra.folder, 'data/bench')) / (total + small.total) })
}
