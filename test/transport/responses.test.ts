import assert from 'node:assert/strict'
import { createServer } from 'node:net'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { ResponseParser } from '../../src/transport/http/response-parser.js'
import { until } from '../support/wait.js'
import { cid, listening, never, open, serve } from './fixtures.js'

const OK = 'HTTP/1.1 200 OK\r\n'
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`

/** `answer` gets the socket, and the number of the request on it. */
function rawServer(t, answer) {
  const server = createServer((socket) => {
    let count = 0
    socket.on('data', () => answer(socket, count++))
  })
  return listening(t, server)
}

test('a chunked body is the same wherever the reads are cut', () => {
  const chunks = fc.array(fc.string({ unit: fc.constantFrom('\r', '\n', '0', 'a', ';'), minLength: 1, maxLength: 40 }), { maxLength: 5 })
  const steps = fc.infiniteStream(fc.integer({ min: 1, max: 30 }))
  const property = fc.property(
    chunks,
    steps,
    fc.constantFrom('', ';a=b'),
    fc.constantFrom('', 'A: b\r\n'),
    (parts, cuts, extension, trailer) => {
      const framed = parts.map((part) => `${part.length.toString(16)}${extension}\r\n${part}\r\n`)
      const bytes = Buffer.from(`${CHUNKED}${framed.join('')}0\r\n${trailer}\r\n`)
      let body = ''
      const response = new ResponseParser({ onStart() {}, onData: (piece) => (body += piece) })
      for (let at = 0, end = 1; at < bytes.length; at = end, end += cuts.next().value) {
        assert.equal(response.read(bytes.subarray(at, end)), end >= bytes.length)
      }
      assert.deepEqual([body, response.isReusable], [parts.join(''), true])
    }
  )
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('unusual responses are read too, with no second request', async (t) => {
  const { block } = open(t)
  const large = 'x'.repeat(1e6)
  for (const [pieces, body] of [
    [['HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\n{}'], '{}'],
    [[`${OK}\r\n`, large], large],
    [['HTTP/1.1 103 Early Hints\r\n\r\n', `${OK}Content-Length: 2\r\n\r\n{}`], '{}'],
    [['HTTP/1.1 100 Continue\r\n\r\n', `${OK}Content-Length: 2\r\n\r\n{}`], '{}'],
    [[`${OK}Content-Length: 2\r\nContent-Length: 2\r\n\r\n`, '{}'], '{}'],
    [[`${CHUNKED}2  \r\n{}\r\n`, '0 \r\n\r\n'], '{}'],
    [[`${OK}Content-Length: 999999999\r\nTransfer-Encoding: chunked\r\n\r\n`, '2\r\n{}\r\n0\r\n\r\n'], '{}'],
    [[`${OK}Content-Le`, 'ngth: 2\r\n\r\n{}'], '{}'],
    [[`${OK}Server: café\r\nContent-Length: 2\r\n\r\n{}`], '{}']
  ]) {
    let requests = 0
    const { endpoint } = await rawServer(t, (socket) => {
      requests++
      socket.write(pieces[0], () => setTimeout(() => socket.end(pieces[1]), 5))
    })
    assert.deepEqual([await block(endpoint), requests], [body, 1])
  }
})

test('framing that is ambiguous or broken is refused', async (t) => {
  const { block } = open(t)
  for (const reply of [
    `${OK}Content-Length: 2\r\nContent-Length: 3\r\n\r\n{} `,
    `${OK}Content-Length: 2x\r\n\r\n{}`,
    `${CHUNKED}1\r\n{}\r\n0\r\n\r\n`,
    `${CHUNKED}-2\r\n{}\r\n0\r\n\r\n`,
    `${CHUNKED}2;${'x'.repeat(9000)}`,
    `${CHUNKED}0\r\n${'A: b\r\n'.repeat(2000)}`,
    'SSH-2.0\r\n\r\n'
  ]) {
    const { endpoint } = await rawServer(t, (socket) => socket.write(reply))
    await assert.rejects(block(endpoint), { code: 'ERR_CONNECTION' }, reply.slice(0, 99))
  }
})

test('bytes that nobody asked for end the connection, and are no answer to the next request', async (t) => {
  const reply = (body) => `${OK}Content-Length: 2\r\n\r\n${body}`
  const { block } = open(t)
  const { endpoint, sockets } = await rawServer(t, (socket) => socket.write(reply('{}') + reply('no')))
  assert.deepEqual([await block(endpoint), await block(endpoint)], ['{}', '{}'])
  await until('the connections are closed', () => sockets.size === 0)
})

test('a request that meets the close of a kept connection is sent once more', async (t) => {
  const { block } = open(t)
  const { endpoint, connections } = await rawServer(t, (socket, count) =>
    count ? socket.destroy() : socket.write(`${OK}Content-Length: 2\r\n\r\n{}`)
  )
  assert.deepEqual([await block(endpoint), await block(endpoint), connections()], ['{}', '{}', 2])
})

test('the bytes say whether a block is gzipped, whatever its label', async (t) => {
  let label, body
  const { endpoint } = await serve(t, (_, response) => response.writeHead(200, label ? { 'content-encoding': label } : {}).end(body))
  const { transport } = open(t)
  const fetch = async (code) => Buffer.from(await transport.block(endpoint, CID.createV1(code, cid.multihash), 'EntryChunk', never))
  for (label of ['aws-chunked', 'gzip', 'aws-chunked,gzip', 'br', 'utf-8', undefined]) {
    for (body of ['{}', gzipSync('{}')]) assert.equal(String(await fetch(0x0129)), '{}', label)
  }
  // A raw block may itself be a gzip file.
  assert.deepEqual(await fetch(0x55), body)
})
