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
import { TEST_CONFIG } from '../../support/config.js'
import { scratch } from '../../support/paths.js'
import { startIndexer, tuning } from '../indexers.js'
import { ingest, inLanes } from '../ingest.js'
import { buildLoad, spreadKeys } from '../load.js'
import { hammer, keyFile } from '../wrk.js'
import { CONNECTIONS, inTurns, ROUNDS } from './steps.js'

const KEYS = 100_000
const NO_REST = Buffer.alloc(0)
const INSERT = 'INSERT INTO bare.ipnid_postings (key, number, rest) VALUES (?, ?, ?)'
const SELECT = 'SELECT number FROM bench.ipnid_postings WHERE key = ?'

async function bareIngest(client, { ads }, batchRows, lanes) {
  const batches = ads.flatMap((ad, index) => {
    const number = encodeNumber(index + 1)
    const rows = multihashes(`${ad.seed}/${batchRows}`, ad.entries).map((key) => ({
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
  const shape = { publishers: 4, advertisements: 2, entries: Math.ceil(options.multihashes / 800) }
  const loads = []
  for (let round = 0; round <= ROUNDS; round++) loads.push(await buildLoad(scope, `cluster/${round}`, shape))
  note(
    await inTurns({
      'cql.ingest': async (round) => loads[round].total / (await ingest(scope, subject, loads[round])).seconds,
      'bare.ingest': (round) => bareIngest(client, loads[round], BATCH_ROWS, writesInFlight)
    })
  )
  note({ 'bare.single': await bareIngest(client, { ads: loads[0].ads.slice(0, 2) }, 1, writesInFlight * 4) })

  const all = { ads: loads.flatMap(({ ads }) => ads) }
  const total = loads[0].total * loads.length
  const keys = spreadKeys(all, Math.min(KEYS, total))
  const [file, buffers] = [keyFile(keys, true), keys.map((key) => Buffer.from(key))]
  // As the bare driver has no HTTP and no load generator beside it, a second node answers in this process.
  const config = { listen: TEST_CONFIG.listen, store: { location: cassandra.url('bench') }, ingest: { enabled: false } }
  const inProcess = await createIndexer({ path: scratch(), config })
  scope.after(() => inProcess.stop())
  // On two cores the database takes half a minute to compile its read path.
  const secondsOf = (round) => (round === 0 ? options.seconds * 3 : Math.ceil(options.seconds / 2))
  note(
    await inTurns({
      'cql.hits': async (round) =>
        (await hammer(subject.addresses.finder, file, { connections: CONNECTIONS, seconds: secondsOf(round) })).rate,
      'cql.direct': (round) => directLookups((key) => inProcess.find(key), buffers, secondsOf(round)),
      'bare.hits': (round) => directLookups(async (key) => (await client.execute(SELECT, [key])).rows, buffers, secondsOf(round))
    })
  )
  await inProcess.stop()

  const small = await buildLoad(scope, 'cluster/small', { advertisements: Math.ceil(options.advertisements / 20), entries: 10 })
  note({ 'cql.small': small.ads.length / (await ingest(scope, subject, small, { checked: 200 })).seconds })

  // A clean stop writes the database's memory out.
  await subject.stop(10_000)
  await cassandra.kill('SIGTERM')
  note({ 'cql.disk': tableBytes(join(cassandra.folder, 'data/bench')) / (total + small.total) })
}
