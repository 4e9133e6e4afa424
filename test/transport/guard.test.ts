import assert from 'node:assert/strict'
import dns from 'node:dns/promises'
import net from 'node:net'
import { test } from 'node:test'
import { addressScope } from '../../src/scope.js'
import { dialableIps } from '../../src/transport/dial/guard.js'
import { files, HEAD, open, publisher, replace, serve } from './fixtures.js'

const refused = { code: 'ERR_DIAL_REFUSED', message: /policy\.dialPrivate/ }

/** A libp2p host that dials nothing, and notes what it was asked to. */
function pretendHost(known = []) {
  const dialed = []
  const addresses = known.map((multiaddr) => ({ multiaddr }))
  return {
    dialed,
    getConnections: () => [],
    peerStore: { has: async () => true, get: async () => ({ addresses }) },
    async dial(targets) {
      dialed.push(...targets.map((target) => target.toString().replace(`/p2p/${publisher}`, '')))
      throw new Error('not dialed')
    }
  }
}

test('every spelling of an address has the scope of what it reaches', async () => {
  const scopes = {
    public: ['192.0.2.1', '172.32.0.1', '100.128.0.1', '2001:db8::1', '::ffff:192.0.2.1', '64:ff9b::192.0.2.1'],
    private: ['10.1.2.3', '172.31.0.1', '192.168.0.1', '100.64.0.1', 'fd00::1', '64:ff9b::a00:1', '2002:c0a8:1::1'],
    loopback: ['127.0.0.1', '127.9.9.9', '0.0.0.0', '::1', '::', '::ffff:7f00:1'],
    never: [
      '169.254.0.1',
      '::ffff:169.254.0.1',
      '64:ff9b::a9fe:1',
      'fe80::1',
      'fe80::1%lo',
      '224.0.0.1',
      '255.255.255.255',
      'ff02::1',
      'localhost',
      ''
    ]
  }
  for (const [scope, ips] of Object.entries(scopes)) for (const ip of ips) assert.equal(addressScope(ip), scope, ip)
  await assert.rejects(dialableIps('169.254.0.1', true), { code: 'ERR_DIAL_REFUSED', message: /never dialed/ })
})

test('loopback is refused to a public announce, by any name, also while a local one has a connection open', async (t) => {
  const server = await serve(t, files({ '/ipni/v1/ad/head': HEAD }))
  const { head } = open(t)
  assert.equal(await head(server.endpoint), HEAD)
  for (const host of ['/ip4/127.0.0.1', '/dns/localhost', '/dns/2130706433', '/dns4/0x7f.1', '/ip6/::ffff:127.0.0.1']) {
    await assert.rejects(head({ publisher, address: `${host}/tcp/${server.port}/http`, scope: 'public' }), refused)
  }
  assert.deepEqual([server.connections(), server.requests.length], [1, 1])
})

test("of a name's addresses only the public are dialed, and a redirect is guarded too", async (t) => {
  const inner = await serve(t, files({}))
  const outer = await serve(t, (_, response) => response.writeHead(302, { location: `http://127.0.0.1:${inner.port}/head` }).end())
  const { connect } = net
  const dialed = []
  replace(t, dns, 'lookup', async () => [{ address: '127.0.0.1' }, { address: '192.0.2.1' }])
  // Whatever is asked for, only the outer server is reached.
  replace(t, net, 'connect', ({ host, onread }) => {
    dialed.push(host)
    return connect({ host: '127.0.0.1', port: outer.port, onread })
  })
  await assert.rejects(open(t).head({ publisher, address: '/dns/mixed.invalid/http', scope: 'public' }), refused)
  assert.deepEqual([dialed, outer.requests.length], [['192.0.2.1'], 1])
})

test('libp2p is given only resolved addresses that the guard has passed', async (t) => {
  replace(t, dns, 'lookup', async (name) => [{ address: '10.0.0.1' }, ...(name === 'mixed.invalid' ? [{ address: '192.0.2.1' }] : [])])
  replace(t, dns, 'resolveTxt', async () => [
    [`dnsaddr=/ip4/192.0.2.2/tcp/1/p2p/${publisher}`],
    ['dnsaddr=/ip4/10.0.0.2/tcp/1'],
    ['dnsaddr=/dnsaddr/loop.invalid']
  ])
  const host = pretendHost(['/ip4/127.0.0.1/tcp/1', `/ip4/192.0.2.3/udp/1/quic-v1/p2p/${publisher}`])
  const { head } = open(t, {}, host)
  const dialedFor = async (address) => {
    await assert.rejects(head({ publisher, address, scope: 'public' }), /not dialed/)
    return [...new Set(host.dialed.splice(0))]
  }
  assert.deepEqual(await dialedFor('/dns/mixed.invalid/tcp/1'), ['/ip4/192.0.2.1/tcp/1'])
  assert.deepEqual(await dialedFor('/dns4/mixed.invalid/tcp/443/wss'), ['/ip4/192.0.2.1/tcp/443/tls/sni/mixed.invalid/ws'])
  assert.deepEqual(await dialedFor('/dnsaddr/list.invalid'), ['/ip4/192.0.2.2/tcp/1'])
  assert.deepEqual(await dialedFor(undefined), ['/ip4/192.0.2.3/udp/1/quic-v1'])
  for (const address of ['/ip4/127.0.0.1/tcp/1', '/dns/inner.invalid/tcp/1/ws', '/ip6/::1/udp/1/quic-v1']) {
    await assert.rejects(head({ publisher, address, scope: 'public' }), refused)
  }
  for (const address of ['/unix/socket', `/ip4/192.0.2.1/tcp/1/p2p/${publisher}/p2p-circuit`]) {
    await assert.rejects(head({ publisher, address, scope: 'loopback' }), { code: 'ERR_UNSUPPORTED' })
  }
  assert.deepEqual(host.dialed, [])
})

test("a name that waits behind dead ones in the system's resolver is asked of DNS, and guarded alike", async (t) => {
  let lookups = 0
  replace(t, dns, 'lookup', () => new Promise(() => lookups++))
  replace(t, dns, 'resolve4', async () => ['10.0.0.1', '192.0.2.1'])
  replace(t, dns, 'resolve6', () => Promise.reject(new Error('no data')))
  assert.deepEqual(await Promise.all(['loopback', 'public'].map((scope) => dialableIps('queued.invalid', scope))), [
    ['10.0.0.1', '192.0.2.1'],
    ['192.0.2.1']
  ])
  assert.equal(lookups, 1)
})
