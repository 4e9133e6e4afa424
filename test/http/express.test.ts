import assert from 'node:assert/strict'
import { once } from 'node:events'
import { ServerResponse } from 'node:http'
import { connect } from 'node:net'
import { test } from 'node:test'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { StoreError } from '../../src/store/store.js'
import { multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { until } from '../support/wait.js'
import { record, startBareServers } from './bare-servers.js'

const [none, one, some, many, broken] = multihashes('express', 5)
const COUNTS = new Map(
  [
    [none, 0],
    [one, 1],
    [some, 3],
    [many, 200]
  ].map(([multihash, count]) => [base58(multihash), count])
)
const LAST = 'GET /health HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n'
const plain = (multihash) => `GET /multihash/${base58(multihash)} HTTP/1.1\r\nHost: x\r\n\r\n`

const LOCAL = { loopback: ['/ip4/127.0.0.1/tcp/1'], private: ['/ip4/10.0.0.1/tcp/1'] }

async function find(multihash, scope) {
  const count = COUNTS.get(base58(multihash))
  if (count === undefined) throw new StoreError('ERR_STORE_UNAVAILABLE', 'away')
  return Array.from({ length: count }, (_, index) =>
    record(`provider ${index}`, Uint8Array.of(index), [...(LOCAL[scope] ?? []), '/dns/bücher.example'])
  )
}

function open(t, { addresses }) {
  const socket = connect(Number(new URL(addresses.finder).port), '127.0.0.1').setNoDelay()
  t.after(() => socket.destroy())
  const peer = { socket, text: '', closed: new Promise((resolve) => socket.on('close', resolve)) }
  socket
    .on('data', (bytes) => (peer.text += bytes.toString('latin1').replaceAll(/^(Date|Last-Modified): .* GMT/gm, '$1')))
    .on('error', () => {})
  return peer
}

/** Sends each text once the one before has an answer, and returns all that came back. */
async function converse(t, servers, texts) {
  const peer = open(t, servers)
  for (const text of texts) {
    if (peer.socket.destroyed) break
    peer.socket.write(text, 'latin1')
    await Promise.race([new Promise((resolve) => peer.socket.once('data', resolve)), peer.closed])
  }
  peer.socket.write(LAST)
  await peer.closed
  return peer.text
}

const request = fc
  .record({
    method: fc.oneof({ weight: 9, arbitrary: fc.constant('GET') }, fc.constantFrom('HEAD', 'OPTIONS')),
    multihash: fc.constantFrom(none, one, one, some, some, many, broken),
    path: fc.constantFrom(
      (multihash) => `/multihash/${base58(multihash)}`,
      (multihash) => `/multihash/${Buffer.from(multihash).toString('hex')}`,
      (multihash) => `/cid/${CID.createV1(0x55, Digest.decode(multihash)).toString()}`,
      (multihash) => `/cid/${base58(multihash)}`,
      (multihash) => `/multihash/${base58(multihash)}?limit=1`,
      (multihash) => `/routing/v1/providers/${base58(multihash)}`,
      (multihash) => `/routing/v1/providers/${base58(multihash)}?filter-addrs=dns%2C!tcp&filter-protocols=unknown`,
      (multihash) => `/routing/v1/providers/${base58(multihash)}?filter-protocols=transport-bitswap`,
      () => '/stats',
      (multihash) => `/cid/${base58(multihash).slice(1)}`
    ),
    host: fc.constantFrom('Host: x', 'Host: x', 'host: y:1', 'Host: localhost:1', 'Host: a.example ', 'X-Host: x'),
    headers: fc.array(
      fc.oneof(
        {
          weight: 4,
          arbitrary: fc.constantFrom(
            'Accept: */*',
            'accept: application/json',
            'Accept: application/x-ndjson',
            'Accept: application/x-ndjson, application/json;q=0.8',
            'Accept: Application/X-NDJSON;q=0,application/* ',
            'User-Agent: Go-http-client/1.1',
            'connection: keep-alive',
            'X-Forwarded-For: 192.0.2.1'
          )
        },
        fc.constantFrom(
          'Accept: text/html',
          'Host: 127.0.0.1',
          'VIA: 1.1 cache',
          'Accept:application/x-ndjson',
          'Accept: ',
          'Content-Length: 0',
          'Expect: nothing',
          'Bad Name: x',
          'X-Byte: \xff'
        )
      ),
      { maxLength: 3 }
    )
  })
  .map(({ method, multihash, path, host, headers }) => [`${method} ${path(multihash)} HTTP/1.1`, host, ...headers, '', ''].join('\r\n'))

test('a request gets the same response on a new connection as on one that node:http has taken over', async (t) => {
  const servers = await startBareServers(t, { finder: { find } })
  const inFull = t.mock.method(ServerResponse.prototype, 'writeHead')
  const opener = 'GET /nowhere HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n'
  const [opened] = (await converse(t, servers, [opener])).split(/(?<=Not Found\n)/)
  let express = 0
  await fc.assert(
    fc.asyncProperty(request, async (text) => {
      inFull.mock.resetCalls()
      const first = await converse(t, servers, [text])
      if (!inFull.mock.calls.some((call) => call.this.req.url !== '/health') && /^HTTP\/1.1 (200|404)/.test(first)) express++
      assert.equal(opened + first, await converse(t, servers, [opener, text]))
    }),
    { seed: 20_261_220, numRuns: 300 }
  )
  assert.ok(express > 30, `only ${express} requests took the express lane`)
})

test('so does a request with damaged bytes', async (t) => {
  const servers = await startBareServers(t, { finder: { find } })
  const opener = 'GET /nowhere HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n'
  const [opened] = (await converse(t, servers, [opener])).split(/(?<=Not Found\n)/)
  const piece = fc.oneof(fc.constantFrom(...' \t\r\n\0\x7f:/?#%"<\\{|^`'.split(''), '\r\n ', '//', ''), fc.string({ maxLength: 2 }))
  let found = 0
  await fc.assert(
    fc.asyncProperty(request, fc.nat(), fc.nat(2), piece, async (whole, place, cut, inserted) => {
      // The end stays, so that the server does not wait for more.
      const at = place % (whole.length - 6)
      const text = whole.slice(0, at) + inserted + whole.slice(at + cut)
      const first = await converse(t, servers, [text])
      if (first.includes('provider 0')) found++
      assert.equal(opened + first, await converse(t, servers, [opener, text]))
    }),
    { seed: Number(process.env.SEED ?? 23), numRuns: 600 }
  )
  assert.ok(found > 20, `only ${found} damaged requests were still lookups`)
})

test('a connection that mixes lookups with other plain requests stays on the lane, and a long answer reaches a slow reader', async (t) => {
  const providers = async () => Array.from({ length: 4000 }, (_, index) => ({ id: `${index}`.padEnd(2000, '-'), addresses: [] }))
  const servers = await startBareServers(t, { finder: { find, providers } })
  const routed = t.mock.method(ServerResponse.prototype, 'writeHead')
  const peer = open(t, servers)
  const others = { '/stats': '}', '/nowhere': 'Found\n', '/providers': '\r\n0\r\n\r\n', [`/multihash/${base58(broken)}`]: ')\n' }
  for (const [path, ending] of Object.entries(others)) {
    peer.text = ''
    peer.socket.pause().write(`GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`)
    await until('the routes answer', () => routed.mock.calls.at(-1)?.this.req.url === path)
    peer.socket.resume()
    await until(`${path} has come`, () => peer.text.endsWith(ending))
    peer.socket.write(plain(one))
    await until('the lookup is answered', () => peer.text.includes('provider 0'))
  }
  assert.deepEqual(
    routed.mock.calls.map((call) => call.this.req.url),
    Object.keys(others)
  )
})

test('requests that overtake an answer, or come in pieces, are answered in order', async (t) => {
  let release
  const held = new Promise((resolve) => (release = resolve))
  let asked = 0
  const servers = await startBareServers(t, { finder: { find: (multihash) => (asked++, held.then(() => find(multihash))) } })
  const peers = [one, many].map((multihash) => Object.assign(open(t, servers), { multihash }))
  for (const { socket, multihash } of peers) socket.write(plain(multihash))
  await until('both lookups are at work', () => asked === 2)
  for (const { socket } of peers) await new Promise((resolve) => socket.write(plain(none) + plain(some).slice(0, 20), resolve))
  release()
  for (const peer of peers) {
    await until('two are answered', () => peer.text.includes('no results'))
    peer.socket.write(plain(some).slice(20) + LAST)
    await peer.closed
    assert.deepEqual(
      peer.text.match(/HTTP\/1.1 \d+/g),
      ['200', '404', '200', '200'].map((status) => `HTTP/1.1 ${status}`)
    )
  }
})

test('a client that closes its side still gets its answer, and closing the server ends idle connections', async (t) => {
  const servers = await startBareServers(t, { finder: { find } })
  const [leaving, idle] = [open(t, servers), open(t, servers)]
  leaving.socket.end(plain(one))
  await leaving.closed
  assert.match(leaving.text, /^HTTP\/1.1 200 [^]*provider 0/)
  idle.socket.write(plain(none))
  await once(idle.socket, 'data')
  await Promise.all([servers.close(), idle.closed])
})
