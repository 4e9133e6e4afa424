import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect as connectTls } from 'node:tls'
import '../../src/polyfills.js'
import { BITSWAP, createChain, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { announce, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { issue } from '../tls/support.js'
import { ask, base64, metric } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

/** A raw connection that has sent `text`; `heard` is what came back. */
async function dial(t, url, text = '') {
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {})
  t.after(() => socket.destroy())
  await once(socket, 'connect')
  const client = { socket, heard: '', closed: new Promise((resolve) => socket.on('close', resolve)) }
  socket.on('data', (data) => (client.heard += data)).write(text)
  return client
}

const head = (headers) => `PUT /announce HTTP/1.1\r\nHost: a\r\n${headers}\r\n\r\n`
const HEALTH = 'GET /health HTTP/1.1\r\nHost: a\r\n\r\n'
const openConnections = async ({ addresses }) =>
  metric((await ask(`${addresses.admin}/metrics`)).text, 'ipnid_http_connections{server="finder"}')

test('an announce over the limit is refused before its end has come', async (t) => {
  const { addresses } = await startBareServers(t)
  const declared = await dial(t, addresses.ingest, head('Content-Length: 1048577'))
  const chunked = await dial(t, addresses.ingest, `${head('Transfer-Encoding: chunked')}ffffff\r\n${'x'.repeat(1048577)}`)
  for (const client of [declared, chunked]) {
    await until('it is refused', () => client.heard.includes('allows'))
    assert.match(client.heard, /^HTTP\/1.1 413[^]*1048576 bytes that limits.announceSize allows/)
  }
  assert.equal((await ask(`${addresses.ingest}/announce`, { body: ' '.repeat(1048576) })).status, 400)
})

test('bodies that hog the shared memory keep out other large ones, but no ordinary announce', async (t) => {
  const node = await startBareServers(t, { config: { http: { bodyMemory: '64KiB' } }, ingest: { announce: async () => {} } })
  const large = () => ask(`${node.addresses.ingest}/announce`, { body: ' '.repeat(20_000) })
  const hog = await dial(t, node.addresses.ingest, head('Content-Length: 100000') + ' '.repeat(60_000))
  const refusal = await until('the memory is full', async () => (await large()).text.match(/.*bodyMemory/))
  assert.equal(refusal[0], 'the bodies being received fill http.bodyMemory')

  const chain = await createChain()
  const { cid } = await chain.add('a', [])
  assert.equal(await announce(node, { publisher: chain.id, cid, addresses: ['/dns4/a.invalid/tcp/80/http'] }), 204)
  hog.socket.destroy()
  await until('the memory is free', async () => (await large()).status === 400)
})

test("a request that trickles, in its headers or its body, is ended with the limit's name", async (t) => {
  const { addresses } = await startBareServers(t, { config: { http: { requestTimeout: '200ms' } } })
  await Promise.all(
    ['GET /health HTTP/1.1\r\nX: ', head('Content-Length: 1000000')].map(async (start) => {
      const client = await dial(t, addresses.ingest, start)
      await until('it is closed', () => client.socket.destroyed || void client.socket.write('x'))
      assert.match(client.heard, /^HTTP\/1.1 408[^]*http.requestTimeout/)
    })
  )
})

test('an idle client is dropped, and so is one that does not read', async (t) => {
  const many = Array(200_000).fill(record('a', BITSWAP, ['x'.repeat(500)]))
  const node = await startBareServers(t, { config: { http: { idleTimeout: '200ms' } }, finder: { find: async () => many } })
  const idle = await dial(t, node.addresses.finder, HEALTH)
  const deaf = await dial(t, node.addresses.finder, `GET /multihash/${base58(multihashes('a', 1)[0])} HTTP/1.1\r\nHost: a\r\n\r\n`)
  deaf.socket.pause()
  await idle.closed
  assert.match(idle.heard, /^HTTP\/1.1 200/)
  await until('both are gone', async () => (await openConnections(node)) === 0)
})

test('a client that waits for a long order is not idle', async (t) => {
  let idle
  const { addresses } = await startBareServers(t, {
    config: { http: { idleTimeout: '100ms' } },
    admin: { compact: () => idle.closed.then(() => sleep(600)) }
  })
  idle = await dial(t, addresses.admin)
  assert.equal((await ask(`${addresses.admin}/compact`, { method: 'POST' })).status, 200)
})

test('silent connections make room for a newcomer, before an active one does', async (t) => {
  const node = await startBareServers(t, { config: { http: { connections: 4 } } })
  const active = await dial(t, node.addresses.finder)
  const silent = []
  for (let round = 1; round <= 10; round++) {
    active.socket.write(HEALTH)
    await until('it is answered', () => active.heard.split('ready').length > round)
    silent.push(await dial(t, node.addresses.finder))
  }
  await Promise.all(silent.slice(0, 6).map(({ closed }) => closed))
  assert.equal(await openConnections(node), 4)
  assert.equal(active.socket.destroyed, false)
  assert.equal((await ask(`${node.addresses.finder}/health`)).status, 200)
})

test('at the limit a silent connection gets 503, and one that waits for its answer is kept', async (t) => {
  const found = Promise.withResolvers()
  let asked = 0
  const finder = { provider: () => ++asked && found.promise }
  const { addresses } = await startBareServers(t, { config: { http: { connections: 3 } }, finder })
  const waiting = await dial(t, addresses.finder, `GET /providers/${(await createChain()).id} HTTP/1.1\r\nHost: a\r\n\r\n`)
  await until('it is at work', () => asked)
  const silent = []
  while (silent.length < 10) silent.push(await dial(t, addresses.finder))
  for (const client of silent.slice(0, 8)) {
    await client.closed
    assert.match(client.heard, /^HTTP\/1.1 503[^]*Retry-After: 1\r[^]*http.connections/)
  }
  found.resolve()
  await until('it is answered', () => waiting.heard)
  assert.match(waiting.heard, /^HTTP\/1.1 404/)
})

test('with TLS too, a connection that makes room gets 503', { skip: without('openssl') }, async (t) => {
  const config = { http: { connections: 1 }, listen: { finder: '/ip4/127.0.0.1/tcp/0/https' }, tls: issue().files }
  const { addresses } = await startBareServers(t, { config })
  const first = connectTls({ host: '127.0.0.1', port: Number(new URL(addresses.finder).port), rejectUnauthorized: false })
  first.write(HEALTH)
  assert.match(String(await once(first, 'data')), /^HTTP\/1.1 200/)
  const refusal = once(first, 'data')
  await dial(t, addresses.finder)
  assert.match(String(await refusal), /^HTTP\/1.1 503/)
})

test('batches beyond the limit are refused, and a client that leaves gives its places back', async (t) => {
  let found = Array(200_000).fill(record('a', BITSWAP, ['x'.repeat(500)]))
  let lookups = 0
  const { addresses } = await startBareServers(t, { config: { find: { batches: 2 } }, finder: { find: async () => ++lookups && found } })
  const body = JSON.stringify({ Multihashes: multihashes('a', 1).map(base64) })
  const batch = `POST /multihash HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`
  const deaf = await Promise.all([1, 2].map(async () => (await dial(t, addresses.finder, batch.repeat(2))).socket.pause()))
  await until('both are at work', () => lookups === 2)
  assert.match((await ask(`${addresses.finder}/multihash`, { body })).text, /find.batches/)

  for (const socket of deaf) socket.destroy()
  await until('both places are free', async () => {
    found = sleep(50, [])
    return (await Promise.all([1, 2].map(() => ask(`${addresses.finder}/multihash`, { body })))).every(({ status }) => status === 404)
  })
})

test('a daemon with a small heap outlasts huge, deep and unfinished announces', async (t) => {
  const [daemon, chain] = await Promise.all([startDaemon(t, {}, { nodeFlags: ['--max-old-space-size=96'] }), createChain()])
  const url = `${daemon.addresses.ingest}/announce`
  const bodies = [
    [413, Buffer.alloc(8 << 20)],
    [400, '['.repeat(1e6)],
    [400, Buffer.alloc(1e6, 0x81)],
    [400, `{"Addrs":[${'"",'.repeat(300_000)}""]}`]
  ]
  for (const [status, body] of bodies) {
    const answers = await Promise.all([1, 2, 3, 4].map(() => ask(url, { body, headers: { connection: 'keep-alive' } })))
    assert.deepEqual(
      answers.map((answer) => answer.status),
      Array(4).fill(status)
    )
  }
  const unfinished = Buffer.from(head('Content-Length: 1048576') + ' '.repeat(1e6))
  const clients = await Promise.all(Array.from({ length: 150 }, () => dial(t, url, unfinished)))
  await until('some are refused', () => clients.some(({ heard }) => heard.includes('http.bodyMemory')))

  await chain.add('a', multihashes('a', 3))
  await (await startPublisher(t, chain)).announce(daemon)
  await daemon.agrees(chain)
})

test('what is not HTTP is refused, and closing waits for no client', async (t) => {
  const node = await startBareServers(t)
  const garbled = await dial(t, node.addresses.finder, 'hello\r\n\r\n')
  await garbled.closed
  assert.match(garbled.heard, /^HTTP\/1.1 400/)
  const stalled = await dial(t, node.addresses.ingest, head('Content-Length: 10'))
  await node.close()
  await stalled.closed
  assert.deepEqual(node.services.events.eventNames(), [])
})

test("a server's connections leave most of the open files to the rest of the node", { skip: without('prlimit') }, async (t) => {
  const daemon = await startDaemon(t, {}, { under: ['prlimit', '--nofile=400'] })
  const clients = []
  for (let count = 0; count < 500; count++) clients.push(await dial(t, daemon.addresses.finder))
  await Promise.all(clients.slice(0, 400).map(({ closed }) => closed))
  assert.equal(await openConnections(daemon), 100)
})
