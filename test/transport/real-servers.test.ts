/** Servers and networks as they are found in the wild. */
import assert from 'node:assert/strict'
import net from 'node:net'
import { test } from 'node:test'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { signHead } from '../../src/protocol/ipni/head.js'
import { HttpClient, textOf } from '../../src/transport/http/client.js'
import { newPeer } from '../protocol/fixtures.js'
import { cid, files, HEAD, names, never, open, replace, serve } from './fixtures.js'

test("a 304 with the head's length is a good poll, and its connection is kept", async (t) => {
  const server = await serve(t, ({ headers }, response) =>
    response.writeHead(headers['if-none-match'] ? 304 : 200, { etag: '"1"', 'content-length': HEAD.length }).end(HEAD)
  )
  const { head } = open(t)
  for (let poll = 0; poll < 3; poll++) assert.equal(await head(server.endpoint), HEAD)
  assert.deepEqual([server.requests[2].headers['if-none-match'], server.connections()], ['"1"', 1])
})

for (const { folder, missing } of [
  { folder: '/ipni/v1/ad', missing: ['/ipni/v1/ad'] },
  { folder: '/ipni/v1/ad', missing: [] },
  { folder: '', missing: [] }
]) {
  test(`a host that says ok to any path${missing.length ? ' but the usual' : ''} is read at "${folder}/" once its files are there`, async (t) => {
    const block = encodeBlock('block')
    const signed = await signHead(cid, (await newPeer()).key, '/topic')
    const bodies = {}
    const { endpoint } = await serve(t, ({ url }, response) => {
      response.statusCode = !bodies[url] && missing.some((each) => url.startsWith(each)) ? 404 : 200
      response.end(bodies[url] ?? '{"status":"ok","sig":1}')
    })
    for (const name of ['head', String(cid)]) {
      const { transport } = open(t, {}, undefined, { isGenuine: undefined })
      const ask = () => (name === 'head' ? transport.head(endpoint, never) : transport.block(endpoint, cid, 'EntryChunk', never))
      await ask().catch(() => {})
      bodies[`${folder}/${name}`] = name === 'head' ? signed : block.bytes
      assert.deepEqual(Buffer.from(await ask()), Buffer.from(bodies[`${folder}/${name}`]))
    }
  })
}

for (const ips of [
  ['127.0.0.1', '::1'],
  ['::1', '127.0.0.1']
]) {
  test(`a host 400 ms away is reached at ${ips.join(' and ')}, of which IPv6 is silent`, async (t) => {
    const { port, endpoint } = await serve(t, files({ '/ipni/v1/ad/head': HEAD }))
    const sockets = []
    names(t, { 'far.example': ips })
    replace(t, net, 'connect', (options) => {
      const socket = new net.Socket(options)
      if (options.host === '127.0.0.1') setTimeout(() => socket.destroyed || socket.connect(options), 400)
      else sockets.push(socket)
      return socket
    })
    assert.equal(await open(t).head({ ...endpoint, address: `/dns/far.example/tcp/${port}/http` }), HEAD)
    assert.equal(await textOf(await new HttpClient(`http://far.example:${port}`).request('/ipni/v1/ad/head')), HEAD)
    assert.deepEqual(
      sockets.map(({ destroyed }) => destroyed),
      [true, true]
    )
  })
}
