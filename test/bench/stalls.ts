/**
 * How long costly requests make others wait: the longest wait of a parallel /health, and the daemon's growth in memory. Needs Linux.
 *
 *   node dist/test/bench/stalls.js [scale of the store, 1 unless given]
 */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { connect } from 'node:net'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { keys } from '../../src/catalog/records/records.js'
import { Writer } from '../../src/embedded/writer.js'
import { base64, cidOf } from '../http/ask.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { addContexts, withCatalog } from '../support/crowd.js'
import { startDaemon } from '../support/daemon.js'
import { startPublisher } from '../support/publisher.js'
import { withScope } from './scope.js'

const scale = Number(process.argv[2] ?? 1)
const [RECORDS, PUBLISHERS, BATCH] = [600_000, 10_000, 1000].map((count) => Math.ceil(count * scale))
const [popular] = multihashes('popular', 1)
const batch = multihashes('batch', BATCH)
const number = (count) => count.toLocaleString('en')

async function dial(url) {
  const socket = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true })
  await once(socket, 'connect')
  return socket
}

/** Reads the answer and keeps none of it, so that this process is never the one that stalls. */
async function read(url, status, body?) {
  const [response] = await once(request(url, { method: body ? 'POST' : 'GET' }).end(body), 'response')
  assert.equal(response.statusCode, status, url)
  await finished(response.resume())
}

async function neverRead(url, text) {
  const socket = await dial(url)
  socket.pause().write(text)
  await sleep(3000)
  socket.destroy()
}

async function measure(daemon, work) {
  const mebibytes = () => Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${daemon.child.pid}/status`, 'latin1'))[1]) / 1024
  const socket = await dial(daemon.addresses.finder)
  const before = mebibytes()
  let [stall, peak, isDone] = [0, before, false]
  const working = work().finally(() => (isDone = true))
  while (!isDone) {
    const start = performance.now()
    socket.write('GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n')
    await once(socket, 'data')
    stall = Math.max(stall, performance.now() - start)
    peak = Math.max(peak, mebibytes())
    await sleep(1)
  }
  socket.destroy()
  await working
  return `${stall.toFixed(0)} ms | ${(peak - before).toFixed(0)} MiB`
}

/** Each is a copy of a real publisher that is idle. */
async function addPublishers(catalog, model, count) {
  const writer = new Writer(catalog)
  for (let index = 1; index < count; index++) {
    const { id } = await createPeer()
    await writer.advertise(id, id, { contextId: 'YQ==', metadata: 'gBI=', addresses: [`/dns4/${index}.provider.invalid/tcp/4001`] })
    catalog.recordStore.commit(id, [{ key: keys.publisher(id), value: catalog.resident.publishers.get(model) }])
  }
  await catalog.recordStore.durable()
}

await withScope(async (t) => {
  const [chain, daemon] = await Promise.all([createChain(), startDaemon(t)])
  const advertisement = await chain.add('a', multihashes('a', 1))
  await (await startPublisher(t, chain)).announce(daemon)
  await daemon.indexed(advertisement)
  await daemon.idle(chain)
  await daemon.kill('SIGTERM')
  await withCatalog(daemon.path, async (catalog) => {
    await addContexts(catalog, [popular], RECORDS)
    await addContexts(catalog, batch, 5000)
    await addPublishers(catalog, chain.id, PUBLISHERS)
  })
  await daemon.start()
  await daemon.admin('POST', '/compact')

  const { finder, ingest, admin } = daemon.addresses
  const zeros = (key, bytes) => Buffer.from(`{"${key}":[${'0,'.repeat(bytes / 2)}0]}`)
  const [manyZeros, fewerZeros] = [zeros('Multihashes', 2.5e6), zeros('Ads', 1e6)]
  const body = JSON.stringify({ Multihashes: batch.map(base64) })
  const post = `POST /multihash HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`
  const get = `GET /cid/${cidOf(batch[0])} HTTP/1.1\r\nHost: a\r\n\r\n`
  const rows = {
    'None, for comparison': () => sleep(1000),
    '`POST /multihash` with 2.5 MB of zeros': () => read(`${finder}/multihash`, 413, manyZeros),
    '`POST /sync/status/ad` with 1 MB of zeros': () => read(`${ingest}/sync/status/ad`, 413, fewerZeros),
    '100 CIDs of 4,000 base58 digits': async () => {
      for (let count = 0; count < 100; count++) await read(`${finder}/cid/z${'x'.repeat(4000)}`, 400)
    },
    [`\`/providers\` with ${number(PUBLISHERS)} publishers`]: () => read(`${finder}/providers`, 200),
    '`/changes` with those': () => read(`${finder}/changes?since=0`, 200),
    '`/metrics` with those': () => read(`${admin}/metrics`, 200),
    '`/sync/status` with those': () => read(`${ingest}/sync/status`, 200),
    [`A batch of ${number(BATCH)} multihashes with 5,000 records each, never read`]: () => neverRead(finder, post),
    '500 pipelined lookups of 5,000 records, never read': () => neverRead(finder, get.repeat(500)),
    [`One multihash with ${number(RECORDS)} records`]: () => read(`${finder}/cid/${cidOf(popular)}`, 200),
    'The same by delegated routing': () => read(`${finder}/routing/v1/providers/${cidOf(popular)}`, 200)
  }
  await sleep(2000)
  console.log('| Request | Longest wait of `/health` | More memory |\n|---|--:|--:|')
  for (const [name, work] of Object.entries(rows)) console.log(`| ${name} | ${await measure(daemon, work)} |`)
})
