import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { ServerResponse } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { describe, test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask, cidOf, metric } from './ask.js'

async function publish(t, node, chain) {
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await node.idle(chain)
  return publisher
}

/** Counts the lookups that the main thread's routes answer. */
function relayedLookups(t) {
  const { mock } = t.mock.method(ServerResponse.prototype, 'writeHead')
  return () => mock.calls.filter((call) => /^\/(multihash|routing)\//.test(call.this.req.url)).length
}

/** Each on a connection of its own, so that they spread over the threads. */
async function statuses(node, multihash, count = 24) {
  const answers = Array.from({ length: count }, () => ask(`${node.addresses.finder}/multihash/${base58(multihash)}`))
  return [...new Set((await Promise.all(answers)).map(({ status }) => status))]
}

/** Chains with every kind of record that a slot has no room for, and multihashes that several contexts hold. */
async function variedChains() {
  const [own, third, blocked, helper] = await Promise.all([createChain(), createChain(), createPeer(), createPeer()])
  const shared = multihashes('shared', 3)
  const extended = [blocked, helper].map((peer) => ({ ...peer, addresses: ['/dns4/helper.invalid/tcp/1', '/ip4/10.0.0.1/tcp/1'] }))
  for (let part = 0; part < 12; part++) await own.add('many', [...multihashes(part, 2), ...shared])
  await own.add('long', multihashes('long', 2), { metadata: Uint8Array.of(0x80, 0x12, 0x10, 127, ...Buffer.alloc(127, 7)) })
  await own.add('', multihashes('no context', 2))
  await own.add('removed', [...multihashes('removed', 2), ...shared])
  await own.remove('removed')
  await own.add('extended', multihashes('extended', 2))
  await own.extend(extended.slice(0, 1), { context: 'extended', override: true })
  await own.extend(extended)
  await own.update('many', HTTP)
  await third.add('many', shared, { provider: own.id, signer: own.key, metadata: HTTP })
  await third.add('own', shared)
  return { chains: [own, third], blocked }
}

for (const threads of [1, 2, 8]) {
  describe(`with ${threads} lookup threads`, () => {
    test('a thread answers as the routes do, for every kind of record', async (t) => {
      const node = await startNode(t, { find: { threads } })
      const { chains, blocked } = await variedChains()
      for (const chain of chains) await publish(t, node, chain)
      const all = chains.flatMap(({ steps }) => steps.flatMap((step) => step.multihashes.slice(0, 3)))
      const paths = all.flatMap((multihash) => [`/multihash/${base58(multihash)}`, `/routing/v1/providers/${cidOf(multihash)}`])
      const relayed = relayedLookups(t)
      for (const change of [async () => {}, () => node.admin('PUT', `/ingest/block/${blocked.id}`), () => node.admin('POST', '/compact')]) {
        await change()
        for (const [index, path] of [...new Set(paths)].entries()) {
          const headers = index % 3 === 0 ? { host: 'public.example' } : {}
          const routed = await ask(node.addresses.finder + path, { headers: { ...headers, 'content-length': '0' } })
          // A thread passes on the first lookup that needs a context which it does not have.
          await until(`a thread has answered ${path}`, async () => {
            const before = relayed()
            const answer = await ask(node.addresses.finder + path, { headers })
            const shown = ({ status, text, headers }) => [status, text, headers['cache-control'], headers.connection]
            assert.deepEqual(shown(answer), shown(routed))
            return relayed() === before
          })
        }
      }
    })

    test('a block, a removal and a reload show on every connection when their calls return', async (t) => {
      const [node, chain] = await Promise.all([startNode(t, { find: { threads } }), createChain()])
      const [[kept], [removed]] = [multihashes('kept', 1), multihashes('removed', 1)]
      await chain.add('kept', [kept])
      await chain.add('removed', [removed])
      const publisher = await publish(t, node, chain)
      const relayed = relayedLookups(t)
      assert.deepEqual(await statuses(node, removed), [200])
      for (let round = 0; round < 3; round++) {
        await node.admin('PUT', `/ingest/block/${chain.id}`)
        assert.deepEqual(await statuses(node, kept), [404])
        await node.admin('PUT', `/ingest/allow/${chain.id}`)
        assert.deepEqual(await statuses(node, kept), [200])
      }
      const removal = await chain.remove('removed')
      await publisher.announce(node)
      await node.indexed(removal)
      await node.idle(chain)
      assert.deepEqual([await statuses(node, kept), await statuses(node, removed)], [[200], [404]])
      await node.reload({ find: { cacheSeconds: 7 } })
      assert.equal((await ask(`${node.addresses.finder}/multihash/${base58(kept)}`)).headers['cache-control'], 'public, max-age=7')
      await node.admin('DELETE', `/removeprovider/${chain.id}`)
      assert.deepEqual(await statuses(node, kept), [404])
      assert.equal(relayed(), 0)
    })

    test('no lookup misses while postings move from the log into runs, and runs are merged', async (t) => {
      const [node, chain] = await Promise.all([startNode(t, { find: { threads }, store: { bufferSize: '128KiB' } }), createChain()])
      const publisher = await startPublisher(t, chain)
      const found = []
      let isDone = false
      async function askOn(first) {
        for (let at = first; !isDone; at += 7) {
          if (found.length === 0) await until('something is indexed', () => found.length > 0)
          assert.equal((await node.find(found.at(at % 2 === 0 ? -1 : at % found.length))).length, 1)
        }
      }
      async function advertise() {
        for (let index = 0; index < 30; index++) {
          const ad = await chain.add(`${index}`, multihashes(index, index % 5 === 0 ? 4000 : 150), { chunkSize: 2000 })
          await publisher.announce(node)
          await node.indexed(ad)
          found.push(...ad.multihashes.slice(0, 20))
          if (index % 10 === 9) await node.admin('POST', '/compact')
        }
      }
      await Promise.all([advertise().finally(() => (isDone = true)), ...[0, 1, 2, 3].map(askOn)])
      await node.answersAs(chain)
    })

    test('the threads share one rate limit and one set of metrics', async (t) => {
      const rates = { lookups: 0.01, burst: '1000s', exemptLoopback: false }
      const node = await startNode(t, { find: { threads }, rates })
      const url = `${node.addresses.finder}/multihash/${base58(multihashes('limited', 1)[0])}`
      const answers = []
      for (let index = 0; index < 30; index++) answers.push((await ask(url)).status)
      assert.deepEqual(answers, [...Array(10).fill(404), ...Array(20).fill(429)])
      assert.equal((await ask(`${node.addresses.finder}/stats`)).status, 429)
      const metrics = await node.admin('GET', '/metrics')
      assert.equal(metric(metrics, 'ipnid_lookup_duration_seconds_count{route="find",result="miss"}'), 10)
      assert.equal(metric(metrics, 'ipnid_http_limited_total{limit="lookups"}'), 21)
    })

    test('when a thread dies they all come back on the same port, and a stop frees it', async (t) => {
      const starts = t.mock.method(Worker.prototype, 'postMessage')
      const [node, chain] = await Promise.all([startNode(t, { find: { threads } }), createChain()])
      const started = () => starts.mock.calls.filter((call) => call.arguments[0].type === 'start').map((call) => call.this)
      const [multihash] = (await chain.add('context', multihashes('context', 1))).multihashes
      await publish(t, node, chain)
      assert.equal(started().length, threads)
      await started().at(-1).terminate()
      await until('new threads are started', () => started().length === 2 * threads)
      assert.deepEqual(await until('they answer', () => statuses(node, multihash).catch(() => false)), [200])
      await node.stop()
      await assert.rejects(ask(`${node.addresses.finder}/health`), { code: 'ECONNREFUSED' })
    })
  })
}

test('lookups are answered while the main thread is held up', async (t) => {
  const [node, chain] = await Promise.all([startNode(t), createChain()])
  const [multihash] = (await chain.add('context', multihashes('context', 1))).multihashes
  await publish(t, node, chain)
  const script = `fetch('${node.addresses.finder}/multihash/${base58(multihash)}').then((response) => console.log(response.status))`
  assert.equal(spawnSync(process.execPath, ['-e', script], { encoding: 'utf8', timeout: 30_000 }).stdout.trim(), '200')
})

test('every thread takes connections', async (t) => {
  const starts = t.mock.method(Worker.prototype, 'on')
  const node = await startNode(t, { find: { threads: 3 } })
  const relaying = new Set()
  for (const worker of new Set(starts.mock.calls.map((call) => call.this)))
    worker.on('message', ({ type }) => type === 'open' && relaying.add(worker))
  await until('three threads have relayed a request', async () => {
    await Promise.all(Array.from({ length: 50 }, () => ask(`${node.addresses.finder}/health`)))
    return relaying.size === 3
  })
})

test("a proxy's HTTP/1.0 lookup is answered by a thread, which then ends the connection", async (t) => {
  const node = await startNode(t)
  const relayed = relayedLookups(t)
  const socket = connect(Number(new URL(node.addresses.finder).port), '127.0.0.1')
  socket.write(`GET /multihash/${base58(multihashes('proxied', 1)[0])} HTTP/1.0\r\nHost: x\r\nConnection: close\r\n\r\n`)
  assert.match(await text(socket), /^HTTP\/1.1 404 [^]*\r\nConnection: close\r\n\r\nno results for query\n$/)
  assert.equal(relayed(), 0)
})
