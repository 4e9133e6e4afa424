/** Seeded wrong and extreme requests at each of the publisher's ports. None may get a 500, hang, or change the chain. */
import * as dagCbor from '@ipld/dag-cbor'
import * as dagPb from '@ipld/dag-pb'
import fc from 'fast-check'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import { BlockSets } from '../../src/publisher/chain/block-sets.js'
import { multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { recordingLogger } from './mocks.js'
import { newKubo, openSidecar, put } from './sidecar/support.js'
import { fileOf, folderOf, jsonLines, LOOPBACK, noise, openPublisher, readChain, startCommand, statusAt, urlOf } from './support.js'

const inline = (code, bytes) => CID.createV1(code, identity.digest(bytes))
const joined = (parts, separator, maxLength) => fc.array(parts, { maxLength }).map((list) => list.join(separator))
const junk = fc.oneof(
  fc.constantFrom(
    '',
    '.',
    '..',
    '%',
    '%00',
    '%2F',
    '%ff',
    '%0d%0a',
    '\xff',
    '*',
    '__proto__',
    '-1',
    '1e999',
    '9'.repeat(400),
    `z${'2'.repeat(4000)}`
  ),
  fc.string({ maxLength: 8 })
)
const header = fc.oneof(
  fc.tuple(
    fc.constantFrom('accept', 'if-none-match', 'range', 'cache-control', 'origin', 'expect', 'content-length', 'transfer-encoding'),
    junk
  ),
  fc.constantFrom(
    ['accept', 'application/vnd.ipld.car;dups=y;q=0.5, application/vnd.ipld.raw;q=x'],
    ['accept', `application/vnd.ipld.car${';a="'.repeat(1500)}`],
    ['accept', 'a/b,'.repeat(3000)],
    ['cache-control', 'only-if-cached'],
    ['x', 'y'.repeat(20_000)]
  )
)
const method = fc.oneof(
  { arbitrary: fc.constant('GET'), weight: 8 },
  { arbitrary: fc.constantFrom('HEAD', 'PUT', 'POST', 'OPTIONS', 'get'), weight: 2 }
)

/** Sends one request as it is, and resolves to its answer's text. */
async function send(url, { method, target, headers = [], body = '' }) {
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {})
  const lines = [
    ['host', 'localhost'],
    ['connection', 'close'],
    ...(body ? [['content-length', Buffer.byteLength(body, 'latin1')]] : []),
    ...headers
  ]
  socket.write(`${method} ${target} HTTP/1.1\r\n${lines.map((line) => `${line.join(': ')}\r\n`).join('')}\r\n${body}`, 'latin1')
  // A length that promises more than is sent would be waited for.
  if (headers.some(([name]) => /length|encoding/.test(name))) socket.end()
  let answer = ''
  socket.setEncoding('latin1').on('data', (text) => (answer += text))
  await new Promise((resolve) => socket.on('close', resolve))
  return answer
}

/** Resolves to the statuses seen. */
async function throwAt(url, requests, numRuns) {
  const statuses = new Set()
  const property = fc.asyncProperty(requests, async (request) => {
    const status = Number((await send(url, request)).slice(9, 12))
    assert.notEqual(status, 500)
    statuses.add(status)
  })
  await fc.assert(property, { seed: 23, numRuns })
  return statuses
}

test('the chain and the gateway', async (t) => {
  const logger = recordingLogger()
  const publisher = await openPublisher(t, { logger })
  const [{ roots, advertisement }] = await publisher.add([folderOf({ a: 'a', 'sub/b': 'b' })])
  const root = CID.parse(roots[0])
  const node = fc
    .record({
      type: fc.constantFrom('file', 'directory', 'hamt-sharded-directory'),
      fanout: fc.constantFrom(0n, 3n, 256n, 2n ** 40n),
      name: fc.constantFrom('a', '00', 'FFa')
    })
    .map(({ name, ...fields }) =>
      dagPb.encode({ Data: new UnixFS({ hashType: 0x22n, ...fields }).marshal(), Links: [{ Name: name, Hash: root }] })
    )
  const cid = fc.oneof(
    fc.constantFrom(roots[0], advertisement, 'head', 'list'),
    fc.constant(roots[0]),
    junk,
    node.map((bytes) => String(inline(dagPb.code, bytes))),
    fc
      .tuple(fc.constantFrom(0x55, 0x70, 0x71, 0x129), fc.uint8Array({ maxLength: 12 }))
      .map(([code, bytes]) => String(inline(code, bytes))),
    fc.constantFrom(dagCbor.encode({ a: [root, root] }), Buffer.alloc(900, 0x81)).map((bytes) => String(inline(0x71, bytes)))
  )
  const parameter = fc.oneof(
    fc.constantFrom('car-dups=y', 'dag-scope=entity', 'entity-bytes=-5:*', `entity-bytes=0:${'9'.repeat(400)}`, `from=${advertisement}`),
    fc.tuple(fc.constantFrom('format', 'filename', 'dag-scope', 'entity-bytes', 'car-version', 'from'), junk).map((pair) => pair.join('='))
  )
  const target = fc
    .tuple(
      fc.constantFrom('/ipfs/', '/ipfs/', '/ipfs/', '/ipni/v1/ad/', '//ipfs/', 'http://x/ipfs/', '/'),
      cid,
      joined(
        fc.oneof(
          fc.constantFrom('/a', '/sub', '/0'),
          junk.map((text) => `/${text}`)
        ),
        '',
        2
      ),
      fc.constantFrom('?format=car&', '?format=car&', '?format=raw&', '?'),
      joined(parameter, '&', 2)
    )
    .map((parts) => parts.join(''))
  const statuses = await throwAt(publisher.url, fc.record({ method, target, headers: fc.array(header, { maxLength: 1 }) }), 1500)
  assert.deepEqual(
    [200, 400, 404, 405, 431].filter((status) => !statuses.has(status)),
    []
  )
  assert.deepEqual([logger.errors, (await readChain(publisher.url)).length], [[], 1])
})

test('the sidecar', async (t) => {
  const [logger, kubo] = [recordingLogger(), await newKubo()]
  const sidecar = await openSidecar(t, { logger })
  const good = JSON.stringify({ Providers: [await kubo.record(multihashes('signed', 2))] })
  const body = fc.oneof(
    fc.json(),
    fc.constantFrom('['.repeat(100_000), `{"Providers":${'['.repeat(5000)}${']'.repeat(5000)}}`, `{"Providers":[${'0,'.repeat(50_000)}0]}`),
    fc
      .tuple(fc.integer({ min: good.indexOf('"Signature"'), max: good.length - 1 }), junk)
      .map(([at, text]) => `${good.slice(0, at)}#${text}${good.slice(at + 1)}`)
  )
  const target = fc
    .tuple(fc.constantFrom('/routing/v1/providers/', '/routing/v1/peers/', '//routing/v1/', '/'), junk)
    .map((parts) => parts.join(''))
  const headers = fc.array(header, { maxLength: 1 })
  const provide = fc.record({ method: fc.constant('PUT'), target: fc.constant('/routing/v1/providers'), headers, body })
  const statuses = await throwAt(sidecar.routingUrl, fc.oneof(fc.record({ method, target, headers }), provide), 500)
  assert.deepEqual(
    [200, 400, 403, 404, 405, 501].filter((status) => !statuses.has(status)),
    []
  )
  assert.deepEqual([sidecar.routing.entries, sidecar.head], [0, undefined])

  // Signed, so that the checks behind the signature are reached.
  const address = fc.oneof(
    junk,
    fc.constantFrom('/', '/ip4/0.0.0.0', '/ip6zone/x/ip6/fe80::1', '/unix/a', '/p2p-circuit', '/dns/%/tcp/1', '/ip6/::/tcp/1')
  )
  const changes = fc.oneof(
    fc.dictionary(fc.constantFrom('Keys', 'Timestamp', 'AdvisoryTTL', 'ID', 'Addrs'), fc.oneof(fc.jsonValue(), junk, fc.array(junk))),
    fc.record({ Addrs: fc.array(address) })
  )
  const property = fc.asyncProperty(changes, async (change) => {
    const { status, text } = await put(sidecar.routingUrl, { Providers: [await kubo.record(multihashes('signed', 2), change)] })
    assert.ok([200, 400].includes(status), text)
  })
  await fc.assert(property, { seed: 23, numRuns: 200 })
  await sidecar.reaches('advertised', 2)
  assert.deepEqual(logger.errors, [])
})

test('the control port, with and without its token', async (t) => {
  const path = scratch()
  const running = startCommand(t, path, ['publish', fileOf('a'), '--listen', LOOPBACK, '--json'], { cwd: scratch() })
  await running.prints('"serving"')
  const { port, token } = JSON.parse(readFileSync(join(path, 'publisher/control.json'), 'utf8'))
  const absent = fc.constantFrom('', '\0', join(path, 'absent'), join(path, 'publisher'), 's3://x/y')
  const value = fc.oneof(fc.constantFrom(null, 1, true, {}, [], [[]], [null]), absent, fc.array(absent))
  const fields = fc.dictionary(fc.constantFrom('paths', 'flags', 'names', 'advertisements', 'hidden'), value)
  const order = fc
    .tuple(fc.constantFrom('publish', 'remove', 'list', 'wait', 'other'), fields)
    .map(([name, rest]) => JSON.stringify({ action: name, cwd: path, ...rest }))
  const headers = fc.oneof(
    fc.constant([['authorization', `Bearer ${token}`]]),
    junk.map((text) => [['authorization', `Bearer ${text}`]])
  )
  const requests = fc.record({ method: fc.constant('POST'), target: fc.constant('/'), headers, body: fc.oneof(order, order, junk) })
  const statuses = await throwAt(`http://127.0.0.1:${port}`, requests, 300)
  assert.ok(statuses.has(200) && statuses.has(401))
  const { addresses } = jsonLines(running.stdout).find(({ event }) => event === 'serving')
  assert.equal((await readChain(urlOf(addresses[0]))).length, 1)
})

test('pipelined requests that are never read cost their connection a few blocks', async (t) => {
  const publisher = await openPublisher(t)
  const [{ roots }] = await publisher.add([fileOf(noise('block', 1 << 20))])
  const reads = t.mock.method(BlockSets.prototype, 'find')
  const socket = connect(new URL(publisher.url).port, '127.0.0.1').pause()
  t.after(() => socket.destroy())
  await once(socket, 'connect')
  socket.write(`GET /ipfs/${roots[0]}?format=raw HTTP/1.1\r\nhost: localhost\r\n\r\n`.repeat(500))
  // Until the kernel's buffers are full, and other clients have been served several times since.
  let [count, quiet] = [0, 0]
  await until('no more blocks are read', async () => {
    assert.equal(await statusAt(`${publisher.url}/ipni/v1/ad/head`), 200)
    quiet = count > 0 && count === reads.mock.callCount() ? quiet + 1 : 0
    count = reads.mock.callCount()
    return quiet === 5
  })
  assert.ok(count < 50, `${count} blocks were read`)
})
