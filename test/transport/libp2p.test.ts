import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { bareAddress, LISTEN, startHost } from '../p2p/hosts.js'
import { newPeer } from '../protocol/fixtures.js'
import { until } from '../support/wait.js'
import { cid, drip, files, HEAD, httpStreams, listening, open, publisher, serveOverLibp2p } from './fixtures.js'

const WELL_KNOWN = '{"/ipni/v1/ad":{"path":"/chain/"}}'
const dialer = (t) => startHost(t, { listen: [] })

for (const [name, listen] of Object.entries(LISTEN)) {
  test(`${name}: the path is discovered once, and large blocks arrive side by side`, async (t) => {
    const large = randomBytes(3e6).toString('hex')
    const server = await serveOverLibp2p(
      t,
      listen,
      files({ '/.well-known/libp2p/protocols': WELL_KNOWN, '/chain/head': HEAD, '/chain/CID': large })
    )
    const { head, block } = open(t, {}, await dialer(t))
    assert.equal(await head(server.endpoint), HEAD)
    for (const body of await Promise.all([1, 2, 3].map(() => block(server.endpoint)))) assert.ok(body === large)
    assert.deepEqual(
      server.requests.map(({ url }) => url),
      ['/.well-known/libp2p/protocols', '/chain/head', ...Array(3).fill(`/chain/${cid.toString()}`)]
    )
  })

  test(`${name}: a cut body, a reset, a stall, an endless body and an abort each end the request and free the stream`, async (t) => {
    let misbehave
    const server = await serveOverLibp2p(t, listen, (request, response) => {
      if (request.url.endsWith(cid.toString())) misbehave(response, request.socket.stream)
      else files({ '/ipni/v1/ad/head': HEAD })(request, response)
    })
    const host = await dialer(t)
    const { head, block } = open(t, { blockSize: '1MiB' }, host)
    const controller = new AbortController()
    const fetch = (next, signal?) => ((misbehave = next), block(server.endpoint, signal))
    const begin = (response, then) => response.writeHead(200, { 'content-length': 9 }).write('cut', then)
    await head(server.endpoint)
    await assert.rejects(
      fetch((response, stream) => begin(response, () => stream.close())),
      { code: 'ERR_CONNECTION' }
    )
    await assert.rejects(
      fetch((response, stream) => begin(response, () => stream.abort(new Error('reset')))),
      { code: 'ERR_CONNECTION' }
    )
    await assert.rejects(
      fetch((response) => drip(response, Buffer.alloc(1e5), 1)),
      { code: 'ERR_LIMIT' }
    )
    await assert.rejects(
      fetch((response) => begin(response, () => controller.abort(new Error('enough'))), controller.signal),
      /^Error: enough$/
    )
    misbehave = (response) => begin(response)
    await assert.rejects(open(t, { stallTimeout: '300ms' }, host).block(server.endpoint), { code: 'ERR_STALLED' })
    await until('no stream is left', () => httpStreams(host) + server.streams() === 0)
    assert.equal(await head(server.endpoint), HEAD)
    assert.equal(host.getConnections().length, 1)
  })

  test(`${name}: a peer other than the publisher is not asked`, async (t) => {
    const server = await serveOverLibp2p(t, listen, files({ '/ipni/v1/ad/head': HEAD }))
    await assert.rejects(open(t, {}, await dialer(t)).head({ ...server.endpoint, publisher }), { code: 'ERR_CONNECTION' })
    assert.equal(server.requests.length, 0)
  })
}

test('the older well-known path is read, and a failing one is not guessed past', async (t) => {
  const { head } = open(t, {}, await dialer(t))
  const old = await serveOverLibp2p(t, LISTEN.TCP, files({ '/.well-known/libp2p': WELL_KNOWN, '/chain/head': HEAD }))
  assert.equal(await head(old.endpoint), HEAD)
  const failing = await serveOverLibp2p(t, LISTEN.TCP, ({ url }, response) =>
    response.writeHead(url.includes('well-known') ? 503 : 404).end()
  )
  await assert.rejects(head(failing.endpoint), { code: 'ERR_HTTP_STATUS' })
})

test('without an address, an open connection is used and then the peer store, both guarded', async (t) => {
  const server = await serveOverLibp2p(t, LISTEN.TCP, files({ '/ipni/v1/ad/head': HEAD }))
  const host = await startHost(t)
  const { head } = open(t, {}, host)
  const endpoint = { publisher: server.endpoint.publisher, scope: 'loopback' }
  await assert.rejects(head(endpoint), { code: 'ERR_CONNECTION', message: /no address of the publisher is known/ })
  await server.host.dial(host.getMultiaddrs())
  await until('it is identified', async () => (await host.peerStore.all())[0]?.addresses.length > 0)
  assert.equal(await head(endpoint), HEAD)
  assert.deepEqual(
    host.getConnections().map(({ direction }) => direction),
    ['inbound']
  )
  await assert.rejects(head({ ...endpoint, scope: 'public' }), { code: 'ERR_DIAL_REFUSED' })
  await host.hangUp(server.host.peerId)
  assert.equal(await head(endpoint), HEAD)
  assert.deepEqual(
    host.getConnections().map(({ direction }) => direction),
    ['outbound']
  )
})

test('a publisher that speaks only graphsync is named as such', async (t) => {
  const peer = await startHost(t)
  const endpoint = { publisher: peer.peerId.toString(), address: bareAddress(peer), scope: 'loopback' }
  const { head } = open(t, {}, await dialer(t))
  await assert.rejects(head(endpoint), { code: 'ERR_UNSUPPORTED', message: /does not serve HTTP over libp2p/ })
  await peer.handle('/ipfs/graphsync/2.0.0', () => {})
  await assert.rejects(head(endpoint), { code: 'ERR_UNSUPPORTED', message: /only graphsync, which is discontinued/ })
})

test('200 silent peers do not make a healthy one wait for a dial, and their sockets are closed on an abort', async (t) => {
  const host = await dialer(t)
  const { head } = open(t, {}, host)
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  const silent = await Promise.all(
    Array.from({ length: 200 }, () =>
      listening(
        t,
        createServer((socket) => socket.resume())
      )
    )
  )
  const connected = () => silent.filter(({ sockets }) => sockets.size > 0).length
  let ended = 0
  for (const [i, { port }] of silent.entries()) {
    const endpoint = { publisher: (await newPeer()).id, address: `/ip4/127.0.0.1/tcp/${port}${i % 2 ? '/ws' : ''}`, scope: 'loopback' }
    head(endpoint, controller.signal).catch(() => ended++)
  }
  const server = await serveOverLibp2p(t, LISTEN.TCP, files({ '/ipni/v1/ad/head': HEAD }))
  await until('all are dialed', () => connected() === 200)
  assert.equal(await head(server.endpoint), HEAD)
  assert.equal(ended, 0)
  controller.abort()
  await until('all are closed', () => connected() === 0)
})
