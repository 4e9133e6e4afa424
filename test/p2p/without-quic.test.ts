import assert from 'node:assert/strict'
import Module from 'node:module'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'

test('without a QUIC binary the host starts and dials TCP, and QUIC is refused by name', async (t) => {
  const load = Module._load
  t.mock.method(Module, '_load', (name, ...rest) => {
    if (/libp2p-quic[-.]/.test(name)) throw Object.assign(new Error(`Cannot find module '${name}'`), { code: 'MODULE_NOT_FOUND' })
    return load(name, ...rest)
  })
  const { fullAddress, LISTEN, startHost } = await import('./hosts.js')
  const [host, peer] = [await startHost(t), await startHost(t)]
  const overQuic = multiaddr(`/ip4/127.0.0.1/udp/${fullAddress(peer).split('/')[4]}/quic-v1`)
  await assert.rejects(host.dial(overQuic), /QUIC is not available/)
  await assert.rejects(startHost(t, { listen: [LISTEN.QUIC] }), /QUIC is not available/)
  assert.equal((await host.dial(multiaddr(fullAddress(peer)))).status, 'open')
})
