import assert from 'node:assert/strict'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { drip, listening, open, serve } from './fixtures.js'

const MIB = 2 ** 20
const stalled = (key) => ({ code: 'ERR_STALLED', message: new RegExp(`limits\\.${key}`) })

test('silence ends a request: in the TLS handshake, before the headers, among them and in the body', async (t) => {
  const { head } = open(t, { stallTimeout: '100ms', minRate: 0 })
  const silent = await listening(
    t,
    createServer((socket) => socket.resume())
  )
  const handshake = { ...silent, endpoint: { ...silent.endpoint, address: `${silent.endpoint.address}s` } }
  const headers = await listening(
    t,
    createServer((socket) => drip(socket.resume(), 'HTTP/1.1 103 Early Hints\r\n\r\n', 5))
  )
  const body = await serve(t, (_, response) => response.write('some'))
  for (const { endpoint, sockets } of [silent, handshake, headers, body]) {
    await assert.rejects(head(endpoint), stalled('stallTimeout'))
    await until('the connection is closed', () => sockets.size === 0)
  }
})

test('a trickle is ended, while a slow and steady response may take many time-outs', async (t) => {
  const { head } = open(t, { stallTimeout: '400ms', minRate: '1KiB' })
  const trickle = await serve(t, (_, response) => response.write('x'.repeat(1e5)) || drip(response, 'x', 20))
  const steady = await serve(t, (_, response) => drip(response, 'x'.repeat(1000), 20, 80))
  const [body] = await Promise.all([head(steady.endpoint), assert.rejects(head(trickle.endpoint), stalled('minRate'))])
  assert.equal(body.length, 80_000)
})

test('hundreds of publishers that promise a large block and send nothing take nothing from a healthy one', async (t) => {
  const { block } = open(t, { bytesInFlight: '2MiB' })
  const promising = await serve(t, (_, response) => response.writeHead(200, { 'content-length': 16 * MIB }).flushHeaders())
  const healthy = await serve(t, (_, response) => response.end(Buffer.alloc(MIB)))
  let ended = 0
  for (let i = 0; i < 300; i++) block(promising.endpoint).catch(() => ended++)
  await until('all have promised', () => promising.requests.length === 300)
  for (let i = 0; i < 10; i++) assert.equal((await block(healthy.endpoint)).length, MIB)
  assert.equal(ended, 0)
})

test('publishers that fill the memory and then hang make room for a healthy one', async (t) => {
  const { block } = open(t, { bytesInFlight: '8MiB' })
  const hoarding = await serve(t, (_, response) => response.write(Buffer.alloc(MIB / 2)))
  const healthy = await serve(t, (_, response) => response.end(Buffer.alloc(MIB / 2)))
  const errors = []
  for (let i = 0; i < 200; i++) block(hoarding.endpoint).catch((error) => errors.push(error))
  await until('no more are left than fit', () => errors.length >= 200 - 16)
  for (let i = 0; i < 10; i++) assert.equal((await block(healthy.endpoint)).length, MIB / 2)
  for (const error of errors) await assert.rejects(Promise.reject(error), stalled('bytesInFlight'))
})

test('a block larger than bytesInFlight still arrives when it is alone', async (t) => {
  const { endpoint } = await serve(t, (_, response) => response.end(Buffer.alloc(MIB)))
  assert.equal((await open(t, { bytesInFlight: '64KiB' }).block(endpoint)).length, MIB)
})
