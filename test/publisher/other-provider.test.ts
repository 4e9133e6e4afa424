import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multihashes } from '../support/chain.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { mockIndexer } from './mocks.js'
import { all, openPublisher, readChain } from './support.js'

const newPeer = async () => peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
const context = (name, provider?) => ({ contextId: name, metadata: 'transport-bitswap', multihashes: multihashes(name, 3), provider })
const [HERE, THERE] = ['/dns/here.example/tcp/4001', '/dns/there.example/tcp/4001']

test('content is advertised, moved, changed and removed for another peer', async (t) => {
  const [node, peer] = [await startNode(t), await newPeer()]
  const first = await openPublisher(t, { announce: [node.addresses.ingest] })
  const found = async (publisher, name) => {
    await publisher.waitForIndexers()
    await node.idle(publisher)
    return (await node.find(multihashes(name, 3)[0])).map(({ provider, addresses }) => [provider, addresses])
  }
  await first.put(context('theirs', { id: peer, addresses: [multiaddr(`${HERE}/p2p/${String(peer)}`)] }))
  await first.put(context('ours'))
  assert.deepEqual(await found(first, 'theirs'), [[String(peer), [HERE]]])
  assert.equal((await first.put(context('theirs', { id: String(peer), addresses: [HERE] }))).changed, false)
  assert.equal((await first.put(context('theirs', { id: String(peer), addresses: [THERE] }))).changed, true)
  await first.stop()

  const publisher = await openPublisher(t, { path: first.path })
  assert.deepEqual(
    (await all(publisher.contexts())).map(({ provider }) => provider),
    [undefined, String(peer)]
  )
  await publisher.setMetadata('theirs', 'transport-ipfs-gateway-http')
  assert.deepEqual(await found(publisher, 'theirs'), [[String(peer), [THERE]]])
  await publisher.remove('theirs')
  assert.deepEqual([await found(publisher, 'theirs'), await found(publisher, 'ours')], [[], [[publisher.id, publisher.addresses]]])
})

test('a wrong provider is refused by its cause, and nothing is published', async (t) => {
  const [publisher, id, other] = [await openPublisher(t), String(await newPeer()), String(await newPeer())]
  await publisher.put(context('theirs', { id, addresses: [HERE] }))
  const { head } = publisher
  for (const [options, message] of [
    [context('a', id), /provider takes an object/],
    [context('a', { id: 'me', addresses: [HERE] }), /must be a peer ID/],
    [context('a', { id, addresses: [] }), /needs a list of addresses/],
    [context('a', { id, address: [HERE] }), /did you mean "addresses"/],
    [context('a', { id, addresses: [`${HERE}/p2p/${other}`] }), /is not an address of the provider/],
    [{ ...context('a'), providers: [] }, /did you mean "provider"/],
    [context('theirs'), /is provided by 12D3/],
    [context('theirs', { id: other, addresses: [HERE] }), /is provided by 12D3/]
  ])
    await assert.rejects(publisher.put(options), { code: 'ERR_BAD_ARGUMENT', message })
  await assert.rejects(publisher.setExtendedProviders([], { contextId: 'theirs' }), /can sign the extended providers/)
  assert.equal(publisher.head, head)
})

test("a public indexer is given none of a provider's narrower addresses", { skip: withoutHosts }, async (t) => {
  const [publisher, id] = [await openPublisher(t, { announce: [(await mockIndexer(t, PUBLIC)).url] }), await newPeer()]
  const narrow = ['/ip4/127.0.0.1/tcp/4001', `/ip4/${LAN}/tcp/4001`]
  await assert.rejects(publisher.put(context('a', { id, addresses: narrow })), { code: 'ERR_NO_ADDRESS' })
  await publisher.put(context('a', { id, addresses: [...narrow, HERE] }))
  assert.deepEqual(
    (await readChain(publisher.url)).map(({ addresses }) => addresses),
    [[HERE]]
  )
})
