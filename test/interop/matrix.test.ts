/** An unmodified index-provider in each of its modes, read back by go-libipni's own client. */
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { LISTEN } from '../p2p/hosts.js'
import { startNode } from '../support/node.js'
import { without } from '../support/tools.js'
import { goFind, goMultihash, goProviders, goRegister } from './go.js'
import { goProvider } from './provider.js'

const COUNT = 60
const SERVERS = {
  HTTP: { kind: 'http' },
  'libp2p on TCP': { listen: [LISTEN.TCP] },
  'libp2p on WebSocket': { listen: [LISTEN.WebSocket] },
  'libp2p on QUIC': { listen: [LISTEN.QUIC] },
  'HTTP and libp2p': { kind: 'libp2phttp', listen: Object.values(LISTEN) }
}

const cases: [string, string, object][] = [
  ["the defaults of index-provider's daemon", 'gossip', { kind: 'http' }],
  ['the defaults of its engine over libp2p', 'gossip', {}]
]
for (const [server, options] of Object.entries(SERVERS)) {
  for (const announce of ['direct', 'gossip']) {
    cases.push([`${server}, chunks`, announce, { ...options, chunkSize: 25 }], [`${server}, HAMT`, announce, { ...options, hamt: true }])
  }
}
for (const keyType of ['RSA', 'secp256k1']) {
  for (const server of ['HTTP', 'libp2p on TCP', 'libp2p on QUIC'])
    cases.push([`${server}, ${keyType} key`, 'gossip', { ...SERVERS[server], keyType }])
  cases.push([`libp2p with Noise only, ${keyType} key`, 'gossip', { security: 'noise', keyType }])
}
cases.push(
  ['HTTP, ECDSA key', 'direct', { kind: 'http', keyType: 'ECDSA' }],
  ['HTTP and libp2p, ECDSA key', 'direct', { kind: 'libp2phttp', keyType: 'ECDSA' }],
  ['libp2p with Noise only', 'direct', { security: 'noise' }],
  ['libp2p with TLS only', 'direct', { security: 'tls' }],
  ['HTTP under a handler path', 'direct', { kind: 'http', handlerPath: 'a/b' }],
  ['libp2p under a handler path', 'direct', { handlerPath: 'a/b' }]
)

describe("a Go publisher's content is added, updated and removed", { skip: without('go') }, () => {
  for (const [name, announce, options] of cases) {
    test(`${name}, ${announce} announces`, async (t) => {
      const p2p = options.listen?.join(',') ?? LISTEN.TCP
      // A peer that gossips over WebSocket counts as public, and this one is at a loopback address.
      const node = await startNode(t, { listen: { p2p }, policy: { dialPrivate: announce === 'gossip' && p2p === LISTEN.WebSocket } })
      const publisher = await goProvider(t, node, announce, options)
      const record = (context, Metadata) => [
        { ContextID: btoa(context), Metadata, Provider: { ID: publisher.id, Addrs: ['/ip4/192.0.2.1/tcp/4001'] } }
      ]
      const answers = (context) =>
        goFind(
          node.addresses.finder,
          Array.from({ length: COUNT }, (_, i) => goMultihash(context, i))
        )

      for (const context of ['kept', 'removed']) await node.indexed(await publisher.put(context, COUNT))
      assert.deepEqual(await answers('removed'), Array(COUNT).fill(record('removed', 'gBI=')))
      await node.indexed(await publisher.put('kept', COUNT, 'http'))
      const head = await publisher.remove('removed')
      await node.indexed(head)
      assert.deepEqual(await answers('kept'), Array(COUNT).fill(record('kept', 'oBIA')))
      assert.deepEqual(await answers('removed'), Array(COUNT).fill([]))
      const [info, ...others] = await goProviders(node.addresses.finder)
      assert.deepEqual(
        [info.AddrInfo.ID, info.Publisher.ID, info.LastAdvertisement, others],
        [publisher.id, publisher.id, { '/': head }, []]
      )
    })
  }
})

test('go-libipni registers a provider with each key type', { skip: without('go') }, async (t) => {
  const node = await startNode(t)
  const addresses = ['/dns/a.invalid/tcp/443/https/http-path/a%2Fb']
  for (const keyType of ['Ed25519', 'RSA', 'secp256k1', 'ECDSA']) {
    const id = await goRegister(node.addresses.ingest, addresses, keyType)
    assert.deepEqual((await goProviders(node.addresses.finder, id)).AddrInfo, { ID: id, Addrs: addresses })
  }
})

test('a publisher with an ECDSA key and no HTTP address is told why it cannot be read', { skip: without('go') }, async (t) => {
  const node = await startNode(t)
  for (const options of [{ security: 'tls' }, { security: 'noise' }, { listen: [LISTEN.QUIC] }]) {
    const publisher = await goProvider(t, node, 'direct', { ...options, keyType: 'ECDSA' })
    await publisher.put('context', 1)
    assert.match((await node.failure(publisher)).Message, /ECDSA key must serve plain HTTP/)
  }
})
