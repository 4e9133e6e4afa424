import assert from 'node:assert/strict'
import { test } from 'node:test'
import { providerPeers } from '../../src/find/routing.js'
import { record } from '../http/bare-servers.js'
import { BITSWAP, HTTP } from '../support/chain.js'

const TCP = '/ip4/192.0.2.1/tcp/1'
const QUIC = '/ip6/2001:db8::1/udp/1/quic-v1'
const WEB = '/dns4/tcp/tcp/443/https'
const records = [
  record('strange', Uint8Array.of(0x01), ['/dns4/https/udp/1']),
  record('both', BITSWAP, [TCP, QUIC]),
  record('silent', BITSWAP),
  record('both', HTTP, [TCP, WEB])
]

const peersOf = (filters) => providerPeers(records, filters).map((text) => JSON.parse(text))

function filtered(protocols, addresses) {
  return Object.fromEntries(peersOf({ protocols, addresses }).map(({ ID, Addrs }) => [ID, Addrs]))
}

test('each provider comes once, with its protocols and addresses merged', () => {
  assert.deepEqual(peersOf({ protocols: [], addresses: [] }), [
    { Schema: 'peer', ID: 'both', Addrs: [TCP, QUIC, WEB], Protocols: ['transport-bitswap', 'transport-ipfs-gateway-http'] },
    { Schema: 'peer', ID: 'silent', Addrs: [], Protocols: ['transport-bitswap'] },
    { Schema: 'peer', ID: 'strange', Addrs: ['/dns4/https/udp/1'], Protocols: [] }
  ])
})

test('a protocol filter keeps or drops whole peers', () => {
  assert.deepEqual(filtered(['transport-ipfs-gateway-http'], []), { both: [TCP, QUIC, WEB] })
  assert.deepEqual(Object.keys(filtered(['unknown'], [])), ['strange'])
  assert.deepEqual(filtered(['nonsense'], []), {})
})

test('an address filter goes by protocols, not by text', () => {
  assert.deepEqual(filtered([], ['https']), { both: [WEB] })
  assert.deepEqual(filtered([], ['!udp']), { both: [TCP, WEB] })
  assert.deepEqual(filtered([], ['tcp', 'quic-v1', '!ip6', '!dns4']), { both: [TCP] })
  assert.deepEqual(filtered([], ['unknown']), { silent: [] })
})
