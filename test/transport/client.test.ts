import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { HttpClient, textOf } from '../../src/transport/http/client.js'
import { until } from '../support/wait.js'
import { drip, listening, serve } from './fixtures.js'

test("a URL's login goes to its own origin only, and into no error", async (t) => {
  const other = await serve(t, (_, response) => response.end('file'))
  const server = await serve(t, (_, response) => response.writeHead(302, { location: `http://me:secret@127.0.0.1:${other.port}/b` }).end())
  const url = `http://me:50%25@127.0.0.1:${server.port}/base/`
  assert.equal(await textOf(await new HttpClient(url, { redirects: 1 }).request('/a?b')), 'file')
  assert.deepEqual([server.requests[0].url, server.requests[0].headers.authorization], ['/base/a?b', `Basic ${btoa('me:50%')}`])
  assert.equal(other.requests[0].headers.authorization, undefined)
  assert.doesNotMatch((await new HttpClient(url).request('/a')).location, /secret/)
  assert.throws(
    () => new HttpClient('http://me:secret%@127.0.0.1'),
    ({ message }) => /write it as %25/.test(message) && !message.includes('secret')
  )
})

test('a redirect that cannot be followed leaves no connection behind', async (t) => {
  const server = await serve(t, (_, response) => response.writeHead(302, { location: 'ftp://a.invalid/' }).write('endless'))
  await assert.rejects(new HttpClient(server.url, { redirects: 1 }).request('/'), /not an HTTP URL/)
  await until('the connection is closed', () => server.sockets.size === 0)
})

test('connections are kept and bounded, and one that was closed meanwhile is replaced', async (t) => {
  const server = await serve(t, (_, response) => response.end('ok'))
  const client = new HttpClient(server.url, { connections: 2 })
  await Promise.all(Array.from({ length: 20 }, async () => textOf(await client.request('/'))))
  assert.deepEqual([server.requests.length, server.connections()], [20, 2])

  const reply = (socket) => socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok')
  const once = createServer((socket) => socket.once('data', () => reply(socket) && socket.once('data', () => socket.destroy())))
  const closing = new HttpClient((await listening(t, once)).url, { connections: 1 })
  for (let i = 0; i < 3; i++) assert.equal(await textOf(await closing.request('/')), 'ok')
})

test('silence, an abort, a close and a reader that leaves each end the request, and free its turn', async (t) => {
  const server = await serve(t, ({ url }, response) => url === '/endless' && drip(response, 'more', 1))
  const client = new HttpClient(server.url, { connections: 1 })
  await assert.rejects(client.request('/', { silence: 100 }), /silent for 0.1 seconds/)
  assert.equal(await textOf(await client.request('/endless'), 6), 'moremo')
  const controller = new AbortController()
  const aborted = [0, 1].map(() => assert.rejects(client.request('/', { signal: controller.signal }), /enough/))
  await until('it has arrived', () => server.requests.length === 3)
  controller.abort(new Error('enough'))
  await Promise.all(aborted)
  const closed = [0, 1].map(() => assert.rejects(client.request('/')))
  await until('it has arrived', () => server.requests.length === 4)
  await Promise.all([client.close(), ...closed])
  await until('the connections are closed', () => server.sockets.size === 0)
})

test('a large body arrives whole at a reader that pauses, and a cut one fails', async (t) => {
  const bytes = randomBytes(20e6)
  const server = await serve(t, ({ url }, response) =>
    url === '/cut' ? response.writeHead(200, { 'content-length': 9 }).write('cut', () => response.socket.end()) : response.end(bytes)
  )
  const client = new HttpClient(server.url)
  const pieces = []
  for await (const piece of (await client.request('/')).body) await new Promise((resolve) => setTimeout(resolve, 1, pieces.push(piece)))
  assert.ok(Buffer.concat(pieces).equals(bytes))
  await assert.rejects(client.request('/cut').then(textOf))
})
