/** Requests as other programs make them. */
import assert from 'node:assert/strict'
import dns from 'node:dns/promises'
import { connect } from 'node:net'
import { text as readText } from 'node:stream/consumers'
import { test } from 'node:test'
import { BITSWAP, createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { ask, cidOf } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

const [multihash] = multihashes('real clients', 1)

function askTarget(url, target, host = 'localhost') {
  const socket = connect(Number(new URL(url).port), '127.0.0.1')
  socket.write(`GET ${target} HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`)
  return readText(socket)
}

test('a node with one provider', async (t) => {
  const node = await startNode(t, { mirror: { write: 'mirror' }, listen: { carMirror: '/ip4/127.0.0.1/tcp/0' } })
  const { finder, ingest, admin, carMirror } = node.addresses
  const [chain, mirror] = await Promise.all([createChain(), createPeer()])
  await chain.add('gone', multihashes('gone', 1), { metadata: HTTP })
  const ad = await chain.add('a', [multihash], { metadata: BITSWAP })
  await chain.remove('gone')
  const last = await chain.extend([{ ...mirror, addresses: ['/dns4/mirror.invalid/tcp/1'], metadata: HTTP }])
  await (await startPublisher(t, chain)).announce(node)
  await Promise.all([node.indexed(ad), node.indexed(last)])
  await node.idle(chain)

  await t.test('tells Curio of the provider and of its advertisement at one base URL', async () => {
    assert.equal((await ask(`${finder}/providers/${chain.id}`)).status, 200)
    assert.equal((await ask(`${finder}/sync/status/ad/${String(ad.cid)}`)).json.Indexed, true)
  })

  await t.test('takes a doubled slash and an absolute target on every port', async () => {
    const paths = [
      [finder, '/providers'],
      [finder, `/multihash/${base58(multihash)}?limit=1`],
      [ingest, '/health'],
      [admin, '/status'],
      [carMirror, '/carmirror/?list=true']
    ]
    for (const [url, path] of paths)
      for (const target of [`/${path}`, url + path, `HTTP://localhost/${path}`])
        assert.match(await askTarget(url, target), /^HTTP\/1.1 200/, target)
    assert.match(await askTarget(finder, 'http://localhost?a=b'), /^HTTP\/1.1 200[^]*<html/)
    assert.match(await askTarget(admin, 'http://evil.example/status'), /^HTTP\/1.1 403/, "the target's host counts")
  })

  await t.test('filters a peer by the protocols of its live contexts', async () => {
    const protocols = async (id, filter) =>
      (await ask(`${finder}/routing/v1/peers/${id}?filter-protocols=${filter}`)).json.Peers.map(({ Protocols }) => Protocols)
    assert.deepEqual(await protocols(chain.id, 'transport-bitswap'), [['transport-bitswap']])
    assert.deepEqual(await protocols(chain.id, 'transport-ipfs-gateway-http'), [])
    assert.deepEqual(await protocols(chain.id, 'transport-ipfs-gateway-http,unknown'), [[]])
    assert.deepEqual(await protocols(mirror.id, 'transport-ipfs-gateway-http'), [['transport-ipfs-gateway-http']])
  })
})

test('filter-addrs goes by what a /dnsaddr stands for', async (t) => {
  const [{ id }, stranger] = await Promise.all([createPeer(), createPeer()])
  const [WSS, QUIC, LOCAL] = ['/dns4/a.example/tcp/443/wss', '/ip4/192.0.2.1/udp/1/quic-v1', '/ip4/10.0.0.1/tcp/1/wss']
  const zone = {
    '_dnsaddr.both.example': [`${QUIC}/p2p/${id}`, '/dnsaddr/inner.example', `/dns4/b.example/tcp/443/wss/p2p/${stranger.id}`, 'nonsense'],
    '_dnsaddr.inner.example': [`${WSS}/p2p/${id}`, LOCAL],
    '_dnsaddr.quic.example': [QUIC],
    '_dnsaddr.loop.example': ['/dnsaddr/loop.example', '/dnsaddr/loop.example']
  }
  const queries = t.mock.method(dns, 'resolveTxt', async (name) => {
    if (name.includes('silent')) return new Promise(() => {})
    return zone[name].map((address) => ['dnsaddr=', address])
  })
  let records
  const { addresses } = await startBareServers(t, { finder: { find: async () => records } })
  const get = (filter, headers = {}) =>
    ask(`${addresses.finder}/routing/v1/providers/${cidOf(multihash)}?filter-addrs=${filter}`, {
      headers: { connection: 'keep-alive', ...headers }
    })
  const listed = async (name, filter) => {
    records = [record(id, BITSWAP, [`/dnsaddr/${name}.example`])]
    return (await get(filter, { via: 'a proxy' })).json.Providers.flatMap(({ Addrs }) => Addrs)
  }

  for (const filter of ['', 'dnsaddr']) assert.deepEqual(await listed('both', filter), ['/dnsaddr/both.example'])
  assert.deepEqual(await listed('both', '!dnsaddr'), [])
  assert.equal(queries.mock.callCount(), 0)
  assert.deepEqual(await listed('both', 'wss'), [WSS])
  assert.deepEqual(await listed('both', '!wss'), [QUIC])
  const local = await get('wss')
  assert.deepEqual([local.json.Providers[0].Addrs, local.headers['cache-control'].split(',')[0]], [[WSS, LOCAL], 'private'])
  assert.equal(queries.mock.callCount(), 2)
  assert.deepEqual(await listed('quic', 'wss'), [])
  for (const name of ['absent', 'silent', 'loop']) assert.deepEqual(await listed(name, 'wss'), [`/dnsaddr/${name}.example`])

  queries.mock.resetCalls()
  records = Array.from({ length: 90 }, (_, index) => record(`peer ${index}`, BITSWAP, [`/dnsaddr/${index}.example`]))
  assert.deepEqual([(await get('wss')).json.Providers.length, queries.mock.callCount()], [90, 16])
  assert.equal((await get('a,'.repeat(101))).status, 422)
})
