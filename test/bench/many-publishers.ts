/**
 * The longest wait of a parallel `/health` while each list is served, on a node with many publishers.
 *
 *   node dist/test/bench/many-publishers.js [publishers]
 */
import { hash } from 'node:crypto'
import { once } from 'node:events'
import { Agent, get } from 'node:http'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { keys } from '../../src/catalog/records/records.js'
import { NEW_CHAIN } from '../../src/catalog/records/transaction.js'
import { loadConfig } from '../../src/config/load.js'
import { silentLogger } from '../../src/log.js'
import { openStore } from '../../src/store/open.js'
import { createChain } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { withScope } from './scope.js'

const ROUNDS = 5
const count = Number(process.argv[2] ?? 10_000)

/** Stores the records that a sync of each publisher would leave. */
async function fill(path) {
  const config = await loadConfig({})
  const catalog = await openCatalog(await openStore(path, config.store, silentLogger, config.cql))
  const head = String((await (await createChain()).add('a', [])).cid)
  const [time, position] = [Date.now(), [1, 0]]
  const progress = { startTime: time, endTime: time, advertisements: 1, chunks: 1, multihashes: 1, bytes: 1 }
  for (let index = 0; index < count; index++) {
    const publisher = base58(Buffer.concat([Buffer.of(0x12, 32), hash('sha256', String(index), 'buffer')]))
    const address = `/dns4/host${index}.invalid/tcp/443/https`
    const id = await catalog.recordStore.newNumber()
    const said = { latest: { value: { cid: head, time }, position }, addresses: { value: { list: [address], time }, position } }
    const record = { created: time, worked: [{ address, scope: 'public' }], announced: [], hints: [], lastContact: time, progress }
    catalog.recordStore.commit(publisher, [
      { key: keys.publisher(publisher), value: record },
      { key: keys.chain(publisher), value: { ...NEW_CHAIN, head, proven: true, claims: [id] } },
      {
        key: keys.claim(id),
        value: { id, publisher, provider: publisher, created: time, ...said, tally: [[1, 1]], pending: 0, retries: 0 }
      }
    ])
  }
  await closeCatalog(catalog)
}

const agent = new Agent({ keepAlive: true })
/** `Via` makes the client a public one, whose answers cost the most. */
async function read(url) {
  const [response] = await once(get(url, { agent, headers: { via: 'bench' } }), 'response')
  await once(response.resume(), 'end')
  if (response.statusCode !== 200) throw new Error(`${url} gave ${response.statusCode}`)
}

async function stallOf(url, health) {
  const state = { isServed: false }
  const served = read(url).finally(() => (state.isServed = true))
  let longest = 0
  do {
    const start = performance.now()
    await read(health)
    longest = Math.max(longest, performance.now() - start)
  } while (!state.isServed)
  await served
  return Math.round(longest)
}

await withScope(async (scope) => {
  const path = scratch()
  await fill(path)
  const config = { ingest: { enabled: false }, rates: { heavy: 0, lookups: 0 } }
  const { finder, ingest, admin } = (await startDaemon(scope, config, { path })).addresses
  for (let warm = 0; warm < 100; warm++) await read(`${finder}/health`)
  const pages = ['/providers', '/stats', '/overview', '/overview/publishers?search=host&sort=publisher'].map((each) => finder + each)
  for (const url of [...pages, `${ingest}/sync/status`, `${admin}/metrics`]) {
    const stalls = []
    for (let round = 0; round < ROUNDS; round++) stalls.push(await stallOf(url, `${finder}/health`))
    console.log(`${new URL(url).pathname.padEnd(24)} ${stalls.join(', ')} ms`)
  }
  agent.destroy()
})
