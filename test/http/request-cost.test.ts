/** No request makes others wait, or takes memory without bound. The stall figures are test/bench/stalls.ts's. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { test } from 'node:test'
import { base36 } from 'multiformats/bases/base36'
import { base58btc } from 'multiformats/bases/base58'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { loadConfig } from '../../src/config/load.js'
import { Lookup } from '../../src/find/lookup.js'
import { Policy } from '../../src/policy/policy.js'
import { BITSWAP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { addContexts, withCatalog } from '../support/crowd.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { ask, base64, cidOf, metric, NDJSON } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

const [multihash] = multihashes('cost', 1)
const LOOKUP = `GET /multihash/${base58(multihash)} HTTP/1.1\r\nHost: a\r\n\r\n`
const wide = (count) => Array(count).fill(record('a', BITSWAP, ['x'.repeat(500)]))

/** A client that sends `text` and reads nothing. */
async function deaf(t, url, text) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {})
  t.after(() => socket.destroy())
  await once(socket.pause(), 'connect')
  socket.write(text)
  return socket
}

/** The value of `read` once 50 other requests have been answered without a change in it. */
async function settled({ addresses }, read) {
  for (let calm = 0, last; ; last = read()) {
    await ask(`${addresses.finder}/health`)
    calm = read() === last ? calm + 1 : 0
    if (calm === 50) return last
  }
}

test('a body with too many values is refused before it is parsed', async (t) => {
  const { addresses } = await startBareServers(t)
  const parse = t.mock.method(JSON, 'parse')
  const zeros = (key, count) => `{"${key}":[${'0,'.repeat(count)}0]}`
  const cases = [
    [`${addresses.finder}/multihash`, zeros('Multihashes', 1_250_000), 413, /more values than find.batchSize allows/],
    [`${addresses.finder}/multihash`, '['.repeat(2e6), 413, /more values/],
    [`${addresses.ingest}/sync/status/ad`, zeros('Ads', 500_000), 413, /more values than the 1000/],
    [`${addresses.admin}/backup`, zeros('Folder', 500_000), 413, /more values/],
    [`${addresses.ingest}/announce`, zeros('Addrs', 100_000), 400, /more than 16384 values/],
    [
      `${addresses.ingest}/announce`,
      Buffer.concat([Buffer.from('9a000186a0', 'hex'), Buffer.alloc(100_000)]),
      400,
      /more than 16384 values/
    ]
  ] as const
  for (const [url, body, status, message] of cases) {
    const answer = await ask(url, { body })
    assert.equal(answer.status, status, url)
    assert.match(answer.text, message)
  }
  assert.equal(parse.mock.calls.filter(({ arguments: [text] }) => text.length > 10_000).length, 0)
})

test('a CID in a slow base is refused by its length, above that of real identity CIDs', async (t) => {
  const { addresses } = await startBareServers(t)
  const inline = (size) => CID.createV1(0x55, identity.digest(new Uint8Array(size).fill(0xff)))
  const spellings = (cid) => [`cid/${cid.toString(base58btc)}`, `cid/${cid.toString(base36)}`, `multihash/${base58(cid.multihash.bytes)}`]
  for (const path of [...spellings(inline(256)), `cid/${inline(2048).toString()}`])
    assert.equal((await ask(`${addresses.finder}/${path}`)).status, 404, path)
  const long = inline(2500)
  for (const path of [...spellings(long), `routing/v1/providers/${long.toString(base58btc)}`, `sync/status/ad/${long.toString(base58btc)}`])
    assert.match((await ask(`${addresses.finder}/${path}`)).text, /\d+ characters are too many/)
  assert.equal((await ask(`${addresses.finder}/providers/1${'z'.repeat(4000)}`)).status, 400)
})

test('a batch is looked up only as fast as its client reads', async (t) => {
  const records = wide(5000)
  let lookups = 0
  const node = await startBareServers(t, { finder: { find: async () => ++lookups && records } })
  const body = JSON.stringify({ Multihashes: multihashes('batch', 10_000).map(base64) })
  const socket = await deaf(
    t,
    node.addresses.finder,
    `POST /multihash HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`
  )
  await until('it is at work', () => lookups > 0)
  assert.ok((await settled(node, () => lookups)) < 40, `${lookups} lookups`)
  socket.resume()
  await until('it goes on', () => lookups > 40)
  socket.destroy()
  assert.ok((await settled(node, () => lookups)) < 1000, `${lookups} lookups`)
})

test('pipelined requests wait for the answer before them, and never start once their client has left', async (t) => {
  const records = wide(2000)
  let lookups = 0
  const node = await startBareServers(t, { finder: { find: async () => ++lookups && records } })
  const socket = await deaf(t, node.addresses.finder, LOOKUP.repeat(300_000))
  await until('it is at work', () => lookups > 0)
  const started = await settled(node, () => lookups)
  assert.ok(started < 30, `${started} lookups`)
  assert.ok(socket.writableLength > 0, 'the server has stopped reading')
  socket.destroy()
  assert.equal(await settled(node, () => lookups), started)
})

test('a client that pipelines and reads gets every answer, in order', async (t) => {
  const keys = multihashes('pipelined', 3000)
  const { addresses } = await startBareServers(t, { finder: { find: async (key) => [record(base58(key), BITSWAP)] } })
  const requests = keys.map((key, index) => {
    const body = JSON.stringify({ Multihashes: [base64(key)] })
    return index % 10 === 0
      ? `POST /multihash HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`
      : `GET /multihash/${base58(key)} HTTP/1.1\r\nHost: a\r\n\r\n`
  })
  const socket = await deaf(t, addresses.finder, `${requests.join('')}GET /health HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`)
  assert.deepEqual(
    Buffer.concat(await socket.toArray())
      .toString()
      .match(/(?<="ID":")\w+/g),
    keys.map(base58)
  )
})

test("listings of the mirror behind an unread answer take no other client's place", async (t) => {
  let listings = 0
  const mirror = {
    async *files() {
      const count = ++listings === 1 ? Infinity : 1
      for (let index = 0; index < count; index++) yield { name: 'x'.repeat(60_000), size: 1, modified: 0 }
    }
  }
  const node = await startBareServers(t, { mirror, config: { mirror: { write: 'mirror' }, listen: { carMirror: '/ip4/127.0.0.1/tcp/0' } } })
  const list = () => ask(`${node.addresses.carMirror}/carmirror/?list=true`)
  const socket = await deaf(t, node.addresses.carMirror, 'GET /carmirror/?list=true HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(8))
  await until('the first is at work', () => listings > 0)
  assert.equal((await list()).status, 200)
  socket.destroy()
  await settled(node, () => listings)
  for (const { status } of await Promise.all([1, 2, 3, 4].map(list))) assert.equal(status, 200)
})

test('when unread answers hold too many records, the one that has waited longest is cut off', async (t) => {
  let lookups = 0
  const node = await startBareServers(t, {
    // Its share is 2,000,000 records.
    config: { limits: { memory: '8GiB' } },
    finder: { find: async (_key, _scope, onlyShort) => (onlyShort || lookups++, wide(900_000)) }
  })
  const open = async () => metric((await ask(`${node.addresses.admin}/metrics`)).text, 'ipnid_http_connections{server="finder"}')
  for (let count = 1; count <= 5; count++) {
    await deaf(t, node.addresses.finder, LOOKUP)
    await until('it is looked up', () => lookups === count)
  }
  await until('two are left', async () => (await open()) === 2)
})

test('a multihash with very many records', async (t) => {
  const COUNT = 25_000
  const path = scratch()
  const [other] = multihashes('other', 1)
  const names = Array.from({ length: COUNT }, (_, index) => btoa(`${index}`))

  await t.test('is read in slices, once for all who wait, and not at all for one who wants a short answer', () =>
    withCatalog(path, async (catalog) => {
      await addContexts(catalog, [multihash], COUNT)
      await addContexts(catalog, [other], 300)
      const { policy } = await loadConfig({})
      const lookup = new Lookup(catalog, new Policy(catalog.resident, () => policy), { cachedRecords: 100 })
      const { slots } = catalog.store.shared
      await slots.stop()
      const read = slots.read.bind(slots)
      let reads = 0
      slots.read = (number) => (reads++, read(number))
      await assert.rejects(lookup.find(multihash, 'public', true), /long/)
      assert.equal(reads, 0)

      // A slice is a time, so here each look at the clock ends one.
      let now = 0
      const clock = t.mock.method(performance, 'now', () => (now += 10))
      let [seen, mostInATurn, isDone] = [0, 0, false]
      const watch = () => {
        mostInATurn = Math.max(mostInATurn, reads - seen)
        seen = reads
        if (!isDone) setImmediate(watch)
      }
      watch()
      const answers = await Promise.all([1, 2, 3].map(() => lookup.find(multihash))).finally(() => (isDone = true))
      clock.mock.restore()
      assert.deepEqual([answers.map(({ length }) => length), reads], [[COUNT, COUNT, COUNT], COUNT])
      assert.ok(mostInATurn <= 512, `${mostInATurn} reads in one turn`)
    })
  )

  await t.test('is answered whole on every route', async (t) => {
    const { finder } = (await startNode(t, {}, { path })).addresses
    const contexts = (results) => results.map(({ ContextID }) => ContextID)
    assert.deepEqual(
      contexts((await ask(`${finder}/cid/${cidOf(multihash)}`, { headers: { ...NDJSON.headers, connection: 'keep-alive' } })).lines),
      names
    )
    const batch = await ask(`${finder}/multihash`, { json: { Multihashes: [other, ...multihashes('absent', 3), multihash].map(base64) } })
    assert.deepEqual(
      batch.json.MultihashResults.map(({ ProviderResults }) => contexts(ProviderResults)),
      [names.slice(0, 300), names]
    )
    assert.equal((await ask(`${finder}/routing/v1/providers/${cidOf(multihash)}`)).json.Providers.length, 1)
    assert.deepEqual(contexts((await ask(`${finder}/cid/${cidOf(multihash)}?limit=1&cursor=7-0`, NDJSON)).lines), [names[6]])
  })
})
