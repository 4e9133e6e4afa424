import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CID } from 'multiformats/cid'
import { decode } from 'multiformats/hashes/digest'
import { IpnidError } from '../../src/errors.js'
import { createChain, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { announce } from '../support/publisher.js'
import { ask, base64, cidOf, metric } from './ask.js'
import { startBareServers } from './bare-servers.js'

const TOKEN = 'a-token-for-this-test'

test('the admin server refuses a foreign Host or Origin, and obeys neither', async (t) => {
  let orders = 0
  const {
    addresses: { admin }
  } = await startBareServers(t, { config: { admin: { hosts: ['Admin.invalid'] } }, admin: { setFrozen: async () => orders++ } })
  const freeze = (headers) => ask(`${admin}/freeze`, { method: 'PUT', headers })
  const foreign = [
    { host: 'other.invalid' },
    { host: 'localhost.other.invalid:3002' },
    { host: '127.0.0.1.other.invalid' },
    { host: '192.0.2.1' },
    { origin: 'http://other.invalid' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { host: 'other.invalid', origin: 'http://other.invalid' }
  ]
  for (const headers of foreign) assert.equal((await freeze(headers)).status, 403, JSON.stringify(headers))
  assert.equal(orders, 0)
  for (const headers of [{}, { host: 'LOCALHOST:9' }, { host: '[::1]:9' }, { host: 'admin.invalid' }, { origin: admin }]) {
    const answer = await freeze(headers)
    assert.deepEqual([answer.status, answer.headers['access-control-allow-origin']], [200, undefined], JSON.stringify(headers))
  }
})

test('with a token, every admin route needs it', async (t) => {
  const {
    addresses: { admin }
  } = await startBareServers(t, { config: { admin: { token: TOKEN } } })
  for (const path of ['/status', '/metrics', '/nowhere']) {
    for (const authorization of ['', 'Bearer', `Bearer ${TOKEN}x`, TOKEN])
      assert.equal((await ask(admin + path, { headers: { authorization } })).status, 401)
  }
  assert.equal((await ask(`${admin}/status`, { headers: { authorization: `Bearer ${TOKEN}` } })).status, 200)
})

test('an announce is local only when it comes straight from a private address', async (t) => {
  let heard
  const node = await startBareServers(t, { ingest: { announce: async (announcement) => (heard = announcement) } })
  const chain = await createChain()
  const { cid } = await chain.add('a', [])
  const addresses = ['/dns4/a.invalid/tcp/80/http']
  await announce(node, { publisher: chain.id, cid, addresses })
  assert.deepEqual(
    { ...heard, cid: String(heard.cid) },
    { publisher: chain.id, cid: String(cid), addresses, signed: false, scope: 'loopback' }
  )
  for (const name of ['X-Forwarded-For', 'X-Forwarded-Proto', 'Forwarded', 'X-Real-IP', 'Via', 'CF-Connecting-IP', 'Origin']) {
    heard = undefined
    await announce(node, { publisher: chain.id, cid, addresses, headers: { [name]: '127.0.0.1' } })
    assert.equal(heard.scope, 'public', name)
  }
})

test('a store that fails gives 503 or 500, never a miss', async (t) => {
  let code
  const fail = () => Promise.reject(new IpnidError(code, 'trouble in /private/path'))
  const {
    addresses: { finder, ingest, admin }
  } = await startBareServers(t, {
    config: { find: { readerPrivacy: true } },
    finder: { find: fail, providers: fail, unhash: fail, contextByValueKeyHash: fail },
    ingest: { advertisementStatus: fail }
  })
  const [multihash] = multihashes('a', 1)
  const digest = multihash.subarray(2)
  const urls = [
    `${finder}/multihash/${base58(multihash)}`,
    `${finder}/cid/${cidOf(multihash)}`,
    `${finder}/routing/v1/providers/${cidOf(multihash)}`,
    `${finder}/providers`,
    `${finder}/encrypted/multihash/${base58(Uint8Array.of(0x56, 32, ...digest))}`,
    `${finder}/metadata/${base58(digest)}`,
    `${ingest}/sync/status/ad/${String(CID.createV1(0x0129, decode(multihash)))}`
  ]
  for (const [name, status] of [
    ['ERR_STORE_UNAVAILABLE', 503],
    ['ERR_STORE_CORRUPT', 500]
  ]) {
    code = name
    for (const answer of await Promise.all([
      ...urls.map((url) => ask(url)),
      ask(`${finder}/multihash`, { json: { Multihashes: [base64(multihash)] } })
    ])) {
      assert.deepEqual(
        [answer.status, answer.headers['cache-control'], answer.text],
        [status, 'no-store', `the indexer cannot answer (${code})\n`]
      )
    }
    const health = await ask(`${admin}/healthcheck`)
    assert.deepEqual([health.status, health.text], [status, 'trouble in /private/path\n'])
  }
  const { text } = await ask(`${admin}/metrics`)
  assert.deepEqual([metric(text, 'ipnid_http_failures_total{server="finder"}'), metric(text, 'ipnid_store_up')], [14, 0])
})

test('a port in use is named', async (t) => {
  const { port } = new URL((await startBareServers(t)).addresses.finder)
  await assert.rejects(startBareServers(t, { config: { listen: { admin: `/ip4/127.0.0.1/tcp/${port}` } } }), {
    code: 'ERR_LISTEN',
    message: `cannot listen on 127.0.0.1 port ${port} (listen.admin): the port is in use`
  })
})
