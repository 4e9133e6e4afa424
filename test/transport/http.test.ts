import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { getEventListeners } from 'node:events'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { FetchError } from '../../src/transport/transport.js'
import { until } from '../support/wait.js'
import { cid, drip, files, HEAD, listening, never, open, publisher, serve } from './fixtures.js'

test('blocks come over one kept connection, with their kind, in memory of their own', async (t) => {
  const bodies = [randomBytes(10), randomBytes(3e6), Buffer.alloc(0)]
  const server = await serve(t, (_, response) => response.end(bodies[server.requests.length - 1]))
  const { transport } = open(t)
  let responses = 0
  for (const body of bodies) {
    const bytes = await transport.block(server.endpoint, cid, 'Advertisement', never, () => responses++)
    assert.ok(body.equals(structuredClone(bytes, { transfer: [bytes.buffer] })))
    assert.equal(bytes.length, 0)
  }
  assert.deepEqual([responses, server.connections(), server.paths()[0]], [3, 1, '/ipni/v1/ad/CID'])
  assert.equal(server.requests[0].headers['ipni-cid-schema-type'], 'Advertisement')
  assert.deepEqual(getEventListeners(never, 'abort'), [])
})

test('a name, a path and the older httpath are all followed', async (t) => {
  const { port } = await serve(t, files({ '/a/b/ipni/v1/ad/head': HEAD }))
  const { head } = open(t)
  for (const path of ['http-path/a%2Fb', 'http-path/%2Fa%2Fb%2F', 'httpath/a%2Fb']) {
    assert.equal(await head({ publisher, address: `/dns4/localhost/tcp/${port}/http/${path}`, scope: 'loopback' }), HEAD)
  }
})

test('0.0.0.0, which a publisher with no announce address may give, is this machine', async (t) => {
  const { port } = await serve(t, files({ '/ipni/v1/ad/head': HEAD }))
  assert.equal(await open(t).head({ publisher, address: `/ip4/0.0.0.0/tcp/${port}/http`, scope: 'loopback' }), HEAD)
})

test('an unchanged head is not sent again, even after the caller has given its bytes away', async (t) => {
  let etag = '"1"'
  const server = await serve(t, ({ headers }, response) =>
    response.writeHead(headers['if-none-match'] === etag ? 304 : 200, { etag }).end(`sig ${etag}`)
  )
  const { transport, head } = open(t)
  for (let i = 0; i < 2; i++) (await transport.head(server.endpoint, never)).fill(0)
  assert.equal(await head(server.endpoint), 'sig "1"')
  etag = '"2"'
  assert.equal(await head(server.endpoint), 'sig "2"')
  assert.deepEqual(
    server.requests.map(({ headers }) => headers['if-none-match']),
    [undefined, '"1"', '"1"', '"1"']
  )
})

for (const status of [404, 403]) {
  test(`after a ${status} the old layout is tried, once`, async (t) => {
    const server = await serve(t, files({ '/head': HEAD, '/CID': '{}' }, status))
    const { head, block } = open(t)
    assert.deepEqual([await head(server.endpoint), await block(server.endpoint), await head(server.endpoint)], [HEAD, '{}', HEAD])
    assert.deepEqual(server.paths(), ['/ipni/v1/ad/head', '/head', '/CID', '/head'])
  })
}

test('a missing block does not unsettle the layout, but an upgraded publisher does', async (t) => {
  const bodies = { '/head': HEAD }
  const server = await serve(t, files(bodies))
  const { head, block } = open(t)
  await head(server.endpoint)
  await assert.rejects(block(server.endpoint), { code: 'ERR_NOT_SERVED' })
  assert.equal(server.requests.length, 3)
  Object.assign(bodies, { '/head': undefined, '/ipni/v1/ad/head': HEAD, '/ipni/v1/ad/CID': '{}' })
  assert.deepEqual([await head(server.endpoint), await block(server.endpoint)], [HEAD, '{}'])
})

test('a page served for any path is not taken for the old layout, and a failing old layout is not taken for a gap', async (t) => {
  const { head, block } = open(t)
  const page = await serve(t, files({ '/head': '<html>', '/CID': '<html>' }))
  for (const ask of [head, block]) await assert.rejects(ask(page.endpoint), { code: 'ERR_NOT_SERVED' })
  const failing = await serve(t, ({ url }, response) => response.writeHead(url.startsWith('/ipni') ? 404 : 503).end())
  await assert.rejects(block(failing.endpoint), { code: 'ERR_HTTP_STATUS' })
})

test('a path that only the well-known document gives is found', async (t) => {
  const server = await serve(
    t,
    files({ '/.well-known/libp2p/protocols': '{"/ipni/v1/ad":{"path":"/x/"}}', '/x/head': HEAD, '/x/CID': '{}' })
  )
  const { head, block } = open(t)
  assert.deepEqual([await head(server.endpoint), await block(server.endpoint)], [HEAD, '{}'])
  assert.deepEqual(server.paths().slice(-2), ['/x/head', '/x/CID'])
})

test('each status has its code, with the address and Retry-After', async (t) => {
  let answer
  const { endpoint } = await serve(t, (_, response) => response.writeHead(...answer).end())
  const { block } = open(t)
  const failure = (...next) => ((answer = next), block(endpoint).catch((error) => error))
  for (const status of [204, 404, 410]) assert.equal((await failure(status)).code, 'ERR_NOT_SERVED')
  for (const status of [206, 302, 304, 403, 500]) assert.equal((await failure(status)).code, 'ERR_HTTP_STATUS')
  assert.equal((await failure(500)).message, `${endpoint.address}: HTTP 500 for ${cid.toString()}`)
  assert.equal((await failure(429, { 'retry-after': '7' })).retryAfter, 7000)
  assert.equal((await failure(429, { 'retry-after': '-1' })).retryAfter, undefined)
  const { retryAfter } = await failure(503, { 'retry-after': new Date(Date.now() + 3600_000).toUTCString() })
  assert.ok(retryAfter > 3000_000 && retryAfter <= 3600_000)
})

test('redirects are followed up to the limit, and only to HTTP', async (t) => {
  const far = await serve(t, files({ '/far/head?q': HEAD }))
  const hops = { '/ipni/v1/ad/head': '../near/head', '/ipni/v1/near/head': `http://127.0.0.1:${far.port}/far/head?q` }
  const { endpoint } = await serve(t, ({ url }, response) => response.writeHead(307, { location: hops[url] ?? 'gopher://localhost' }).end())
  assert.equal(await open(t, { redirects: 2 }).head(endpoint), HEAD)
  await assert.rejects(open(t, { redirects: 1 }).head(endpoint), { code: 'ERR_LIMIT', message: /limits\.redirects \(1\)/ })
  await assert.rejects(open(t).block(endpoint), { code: 'ERR_HTTP_STATUS', message: /not an HTTP URL/ })
})

test('gzip is undone, and the size limit holds for what is promised, sent or unpacked', async (t) => {
  let handler
  const server = await serve(t, (_, response) => handler(response))
  const { block } = open(t, { blockSize: 100_000 })
  const fetch = (next) => ((handler = next), block(server.endpoint))
  const gzipped = (bytes) => (response) => response.setHeader('content-encoding', 'gzip').end(bytes)
  const tooLarge = { code: 'ERR_LIMIT', message: /limits\.blockSize \(100000\)/ }
  const largest = randomBytes(50_000).toString('hex')
  assert.equal(await fetch(gzipped(gzipSync(largest))), largest)
  assert.equal(await fetch((response) => response.end(largest)), largest)
  await assert.rejects(fetch(gzipped(gzipSync(Buffer.alloc(5e7)))), tooLarge)
  await assert.rejects(fetch(gzipped(gzipSync(largest).subarray(0, 99))), { code: 'ERR_CONNECTION', message: /damaged/ })
  await assert.rejects(
    fetch((response) => response.writeHead(200, { 'content-length': 100_001 }).flushHeaders()),
    tooLarge
  )
  await assert.rejects(
    fetch((response) => drip(response, largest, 1)),
    tooLarge
  )
  await until('the connections are closed', () => server.sockets.size === 0)
})

test('a cut body, a reset, a closed port and an unusable address are named', async (t) => {
  const { head } = open(t)
  const cut = await serve(t, (_, response) => response.writeHead(200, { 'content-length': 9 }).write('cut', () => response.socket.end()))
  const reset = await serve(t, ({ socket }) => socket.resetAndDestroy())
  const server = createServer()
  const closed = await listening(t, server)
  server.close()
  for (const { endpoint } of [cut, reset, closed]) {
    await assert.rejects(head(endpoint), (error) => error.code === 'ERR_CONNECTION' && error.message.startsWith(`${endpoint.address}: `))
  }
  for (const address of ['/new/1', '/ip4/127.0.0.1/tcp/1', undefined])
    await assert.rejects(head({ publisher, address, scope: 'loopback' }), { code: 'ERR_UNSUPPORTED' })
})

test('an abort or a close ends the request and its connection', async (t) => {
  const server = await serve(t, () => {})
  const { transport, head } = open(t)
  const controller = new AbortController()
  const reason = new Error('enough')
  const [aborted, closed] = [head(server.endpoint, controller.signal), head(server.endpoint)]
  await until('both have arrived', () => server.requests.length === 2)
  controller.abort(reason)
  await assert.rejects(aborted, reason)
  await assert.rejects(head(server.endpoint, controller.signal), reason)
  await Promise.all([assert.rejects(closed, /closed/), transport.close()])
  await assert.rejects(head(server.endpoint), /closed/)
  await until('the connections are closed', () => server.sockets.size === 0)
})

test('any bytes in place of a response are read or refused by name', async (t) => {
  let reply
  const { endpoint } = await listening(
    t,
    createServer((socket) => socket.once('data', () => socket.end(reply, 'latin1')))
  )
  const { block } = open(t)
  const line = fc.oneof(
    fc.constantFrom(
      'content-length: 2',
      'content-length: -1',
      'transfer-encoding: chunked',
      'content-encoding: gzip',
      'connection: upgrade',
      'upgrade: x'
    ),
    fc.constantFrom(
      'location: /',
      'location: //[',
      'retry-after: X',
      'connection: close',
      'keep-alive: timeout=0',
      '',
      '',
      '2',
      '{}',
      '0',
      'HTTP/1.1 200 OK'
    ),
    fc.string({ unit: 'binary-ascii', maxLength: 4 })
  )
  const replies = fc.tuple(fc.constantFrom(100, 101, 103, 200, 200, 200, 204, 302, 304, 404, 429, 999), fc.array(line, { maxLength: 9 }))
  const property = fc.asyncProperty(replies, async ([status, lines]) => {
    reply = `HTTP/1.1 ${status} X\r\n${lines.join('\r\n')}\r\n\r\n`
    await block(endpoint).catch((error) => assert.ok(error instanceof FetchError && error.code !== 'ERR_STALLED', error))
  })
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 400) })
})
