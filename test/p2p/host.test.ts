import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { configSchema } from '../../src/config/schema.js'
import { IpnidError } from '../../src/errors.js'
import { silentLogger } from '../../src/log.js'
import { until } from '../support/wait.js'
import { bareAddress, fullAddress, LISTEN, startHost } from './hosts.js'

const isConnected = (host, other) => host.getConnections(other.peerId).length > 0

for (const [name, listen] of Object.entries(LISTEN)) {
  test(`${name}: a host that listens on nothing dials, identifies and pings`, async (t) => {
    const [server, client] = await Promise.all([startHost(t, { listen: [listen] }), startHost(t, { listen: [] })])
    assert.ok((await client.services.ping.ping(server.getMultiaddrs())) >= 0)
    await until('it is identified', async () => (await client.peerStore.get(server.peerId)).protocols.includes('/meshsub/1.1.0'))
  })

  test(`${name}: a port in use is one line, and the other ports are given back`, async (t) => {
    const taken = bareAddress(await startHost(t, { listen: [listen] }))
    const earlier = await startHost(t)
    const free = bareAddress(earlier)
    await earlier.stop()
    const error = await startHost(t, { listen: [free, taken] }).catch((failure) => failure)
    assert.ok(error instanceof IpnidError)
    assert.equal(error.message, `cannot listen for libp2p on ${taken}: the port is already in use`)
    await startHost(t, { listen: [free] })
  })
}

test('an address or a key that cannot be used is named', async (t) => {
  await assert.rejects(startHost(t, { listen: ['3003'] }), { message: 'cannot listen for libp2p on 3003: it is not a multiaddr' })
  await assert.rejects(startHost(t, { listen: ['/ip4/127.0.0.1/udp/0'] }), /must be an IP address with/)
  await assert.rejects(startHost(t, { privateKey: await generateKeyPair('ECDSA') }), /not an ECDSA one/)
  assert.throws(() => configSchema.parse({ p2p: { peering: [LISTEN.TCP] } }), /ends with \/p2p\//)
})

for (const list of ['peering', 'bootstrap']) {
  test(`a ${list} peer is dialed until it is there, and again when it hangs up`, async (t) => {
    const privateKey = await generateKeyPair('Ed25519')
    const first = await startHost(t, { privateKey })
    const [listen, address] = [[bareAddress(first)], fullAddress(first)]
    await first.stop()
    const warnings = []
    const host = await startHost(t, { p2p: { [list]: [address] }, logger: { ...silentLogger, warn: (fields) => warnings.push(fields) } })
    await until('a dial has failed', () => warnings.length > 0)
    const peer = await startHost(t, { privateKey, listen })
    await until('it is connected', () => isConnected(peer, host))
    await peer.hangUp(host.peerId)
    await until('it is connected again', () => isConnected(peer, host))
    assert.equal(warnings.length, 1)
  })
}

test('with enough peers only the peering list is redialed', async (t) => {
  const [bootstrap, kept, third] = await Promise.all([1, 2, 3].map(() => startHost(t)))
  const host = await startHost(t, { p2p: { minPeers: 1, bootstrap: [fullAddress(bootstrap)], peering: [fullAddress(kept)] } })
  await until('both are connected', () => isConnected(bootstrap, host) && isConnected(kept, host))
  await host.dial(third.getMultiaddrs())
  await host.hangUp(bootstrap.peerId)
  for (let i = 0; i < 2; i++) {
    await host.hangUp(kept.peerId)
    await until('the kept one is back', () => isConnected(host, kept))
  }
  assert.equal(isConnected(host, bootstrap), false)
})

for (const type of ['RSA', 'secp256k1']) {
  test(`a host whose key is ${type} connects over each transport`, async (t) => {
    const host = await startHost(t, { listen: [], privateKey: await generateKeyPair(type) })
    for (const listen of Object.values(LISTEN)) {
      const server = await startHost(t, { listen: [listen] })
      await host.dial(server.getMultiaddrs())
      await until('it is known by its ID', () => isConnected(server, host))
    }
  })
}
