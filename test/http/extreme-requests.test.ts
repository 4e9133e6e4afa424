/** Wrong and extreme requests to every route of every port. `SEED=… RUNS=…` tries others, and `TEST_LOG=1` names those that took much of the main thread. */
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { varintBytes } from '../../src/protocol/bytes.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { root } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { ask, base64, cidOf } from './ask.js'

const SEED = Number(process.env.SEED ?? 23)
const RUNS = Number(process.env.RUNS ?? 12)
const MEGA = 1_000_000

const { paths } = JSON.parse(readFileSync(join(root, 'docs/openapi.json'), 'utf8'))
const operations = Object.entries(paths).flatMap(([path, item]) =>
  Object.entries(item).flatMap(([method, { tags = [], responses }]) =>
    tags.map((server) => ({ server, method: method.toUpperCase(), path, responses }))
  )
)

const [chain, stranger] = await Promise.all([createChain(), createPeer()])
const [multihash] = multihashes('extreme', 1)
const ad = await chain.add('a', [multihash])

/** A beginning that some parser takes, and one piece over and over. None names a host or a folder. */
const repeated = (...lengths) =>
  fc
    .tuple(
      fc.constantFrom('', '', 'z', 'Qm', 'b', 'k', '9', 'f', '1', '12D3KooW', '-', '%F0%9F%9A%80'),
      fc.constantFrom('x', 'x', '1', '9', 'a', '%20', '%22', ',', '/', '../', '%', '%00', '%1b', 'a.ipfs.', '%F0%9F%9A%80'),
      fc.constantFrom(...lengths)
    )
    .map(([start, piece, length]) => `${start}${piece.repeat(length / piece.length)}x`)
const known = fc.constantFrom(stranger.id, base58(multihash), cidOf(multihash), String(ad.cid), `${String(ad.cid)}.car.gz`)
const odd = fc.constantFrom('', '0', '-1', '1e9', '999999999999999', 'NaN', 'true', '__proto__', 'constructor', '1-0', '999999999999999-f')
const word = fc.oneof(known, known, odd, repeated(1, 150, 500, 4000))

const QUERY_KEYS =
  'limit cursor filter-addrs filter-protocols cid block from since depth resync prune list first count resume ipnid sort search page reverse'.split(
    ' '
  )
const query = fc.oneof(
  fc.array(fc.tuple(fc.constantFrom(...QUERY_KEYS), word), { maxLength: 2 }).map((pairs) => pairs.map((pair) => pair.join('=')).join('&')),
  fc.constantFrom(...QUERY_KEYS).map((key) => QUERY_KEYS.map((other) => `${other}=${other === key ? '999999999999999' : '1'}`).join('&')),
  fc.constantFrom(...QUERY_KEYS).map((key) => `${key}=a&`.repeat(400))
)

const header = fc.oneof(
  fc.constant(''),
  fc
    .tuple(
      fc.constantFrom('Accept', 'Accept-Encoding', 'Range', 'X-Forwarded-For', 'Forwarded', 'Authorization', 'Origin', 'If-None-Match'),
      fc.constantFrom('a/b,', 'a/b;q=1;', '"', ' ', ';', ',', '1.1.', '[', '\xff', 'bytes=0-1,'),
      fc.constantFrom(1, 7000, 20_000)
    )
    .map(([name, piece, length]) => `${name}: a${piece.repeat(length / piece.length)}a\r\n`)
)

const many = (item, count) => `[${Array(count).fill(item).join()}]`
const bulk = fc.oneof(
  fc
    .tuple(fc.constantFrom('0', '[]', '{}', 'null'), fc.constantFrom(1, 128, 999, 10_000, 200_000))
    .map(([item, count]) => many(item, count)),
  fc.constantFrom(900, MEGA / 4).map((depth) => '['.repeat(depth) + ']'.repeat(depth)),
  fc.constantFrom(900, 16_000, 80_000).map((count) => `{${Array.from({ length: count }, (_, index) => `"${index}k":0`).join()}}`),
  fc.constantFrom('9'.repeat(MEGA), `0${'\r'.repeat(MEGA)}`, '1e999', 'null')
)
const texts = fc.oneof(
  fc
    .tuple(fc.oneof(word, fc.constant(base64(multihash))), fc.constantFrom(1, 128, 200))
    .map(([text, count]) => many(JSON.stringify(text), count)),
  repeated(MEGA).map((text) => many(JSON.stringify(text), 1))
)
const json = fc.oneof(
  bulk,
  fc
    .tuple(fc.constantFrom('Multihashes', 'Ads', 'Addrs', 'Cid', 'Folder', 'indexer', '__proto__'), bulk)
    .map(([key, value]) => `{"${key}":${value}}`),
  fc.tuple(fc.constantFrom('Multihashes', 'Ads'), texts).map(([key, value]) => `{"${key}":${value}}`),
  fc.oneof(word, repeated(MEGA)).map((text) => `{"Cid":{"/":"${text}"}}`)
)

/** Binary multiaddrs without a host: one long peer ID, hash or path, or very many parts. */
const sized = (code, value) => Buffer.concat([varintBytes(code), varintBytes(value.length), value])
const address = fc.tuple(fc.constantFrom(100, 3900, MEGA), fc.constantFrom(421, 466, 481, 0)).map(([size, code]) => {
  const value = code === 481 ? Buffer.alloc(size, 1) : sized(0, Buffer.alloc(size, 0xff))
  return Array(Math.min(256, Math.floor(MEGA / size))).fill(code ? sized(code, value) : Buffer.alloc(size, varintBytes(480)))
})
const binary = fc.oneof(
  fc.uint8Array(),
  fc.constantFrom(0, 0x0a, 0x81, 0xa1, 0xff).map((byte) => Buffer.alloc(MEGA, byte)),
  fc.constant(Buffer.alloc(MEGA, '0a00', 'hex')),
  address.map((addresses) => dagCbor.encode([ad.cid, addresses, new Uint8Array()]))
)

const request = fc.record({
  parameter: word,
  query,
  header,
  body: fc.oneof(fc.constant(''), json, json, binary),
  start: fc.constantFrom('', '', '', '/', 'http://localhost'),
  connection: fc.constantFrom('keep-alive', 'close')
})

/** Resolves to the start of the answer. */
function send(url, head, body) {
  return new Promise<string>((resolve) => {
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    socket.on('error', () => {}).on('close', () => resolve(''))
    socket.once('data', (bytes) => (resolve(bytes.toString('latin1')), socket.destroy()))
    socket.write(Buffer.concat([Buffer.from(head, 'latin1'), Buffer.from(body)]))
  })
}

test('a daemon with a small heap answers each, briefly and with no failure of its own', async (t) => {
  const config = { mirror: { write: 'mirror' }, listen: { carMirror: '/ip4/127.0.0.1/tcp/0' }, find: { readerPrivacy: true } }
  const daemon = await startDaemon(t, config, { nodeFlags: ['--max-old-space-size=128'] })
  const addresses = { ...daemon.addresses, carMirror: /^.*mirror: +(http\S+)/im.exec(daemon.child.stdout)[1] }
  await (await startPublisher(t, chain)).announce(daemon)
  await daemon.indexed(ad)

  const busyMs = () => (process.env.TEST_LOG ? parseInt(readFileSync(`/proc/${daemon.child.pid}/schedstat`, 'latin1')) / 1e6 : 0)
  const faults = new Set()
  for (const [index, { server, method, path, responses }] of operations.entries()) {
    const hasBody = method === 'POST' || method === 'PUT'
    for (const each of fc.sample(request, { seed: SEED * 1000 + index, numRuns: hasBody && server !== 'admin' ? RUNS * 3 : RUNS })) {
      const body = hasBody ? each.body : ''
      const target = `${each.start}${path.replace(/{.*/, () => each.parameter)}${each.query && `?${each.query}`}`
      // A refused body is read to its end only on a connection that stays open.
      const framing = hasBody ? `Content-Length: ${Buffer.byteLength(body)}` : `Connection: ${each.connection}`
      const started = busyMs()
      const answer = await send(
        addresses[server],
        `${method} ${target} HTTP/1.1\r\nHost: localhost\r\n${each.header}${framing}\r\n\r\n`,
        body
      )
      const took = Math.round(busyMs() - started)
      const status = Number(answer.slice(9, 12))
      const parts = [target, each.header, Buffer.from(body).toString('latin1', 0, 60)].map((text) => JSON.stringify(text.slice(0, 90)))
      const what = `${server} ${method} ${parts.join(' ')} (${body.length} bytes) gave ${status}: ${answer.split('\r\n\r\n')[1]?.slice(0, 100)}`
      if (took > 25) console.error(`slow: ${took} ms, ${what}`)
      assert.ok(daemon.child.running, `${what}\n${daemon.child.stderr}`)
      // Headers that are too large close the connection, and the reset may overtake the answer.
      if (answer === '' && each.header.length + target.length > 16_000) continue
      if (!(status >= 200 && (status < 500 || (status !== 500 && status in responses)))) faults.add(what)
      if (status >= 400 && (answer.length > 2000 || answer.includes('\x1b'))) faults.add(`echoed: ${what}`)
    }
  }
  assert.deepEqual([...faults], [])
  assert.doesNotMatch(daemon.child.stderr, /a request failed|Warning/)
  assert.equal((await ask(`${addresses.finder}/cid/${cidOf(multihash)}`)).status, 200)
})
