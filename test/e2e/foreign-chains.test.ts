/** Chains that none of our code has written. */
import * as dagJson from '@ipld/dag-json'
import { createEd25519PeerId, createRSAPeerId, createSecp256k1PeerId } from '@libp2p/peer-id-factory'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { Advertisement, createExtendedProviderAd, Provider } from '@web3-storage/ipni'
import { encode } from 'multiformats/block'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { multihashes } from '../support/chain.js'
import { comparable } from '../support/model.js'
import { startNode } from '../support/node.js'
import { samples, withoutSamples } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { synced } from './scenes.js'

test("index-provider's sample chain, which has no signed head, is followed from its announced CID", { skip: withoutSamples }, async (t) => {
  const folder = join(samples, 'index-provider-chain')
  const blocks = new Map(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]))
  const read = (cid) => dagJson.decode(blocks.get(cid.toString()))
  const head = CID.parse('baguqeeraix5q35zho3z2x5hqsa2iga3372qj4txsr4ooc2zvbyownka57gzq')
  const steps = []
  for (let cid = head; cid; cid = read(cid).PreviousID) {
    const { Provider: provider, Addresses: addresses, ContextID: contextId, Metadata: metadata, IsRm: isRm, Entries } = read(cid)
    steps.unshift({ provider, addresses, contextId, metadata, isRm, multihashes: isRm ? [] : read(Entries).Entries })
  }
  assert.deepEqual(
    steps.map((step) => step.multihashes.length),
    [42, 42, 42, 42, 0]
  )

  const node = await startNode(t)
  const publisher = await startPublisher(t, { id: steps[0].provider, head, blocks })
  publisher.head = null
  await synced(node, publisher)
  await node.answersAs(steps)
  assert.equal(publisher.count('EntryChunk'), 3, "the removed context's entries are never fetched")
})

for (const [keyType, createPeerId] of Object.entries({
  Ed25519: createEd25519PeerId,
  RSA: createRSAPeerId,
  secp256k1: createSecp256k1PeerId
})) {
  test(`a chain made by @web3-storage/ipni with ${keyType} is added, extended and removed`, async (t) => {
    const peerId = await createPeerId()
    const main = new Provider({ protocol: 'bitswap', addresses: ['/dns4/main.invalid/tcp/4001'], peerId })
    const gateway = new Provider({
      protocol: 'http',
      addresses: ['/dns4/gateway.invalid/tcp/443/https'],
      peerId: await createEd25519PeerId()
    })
    const chain = { id: peerId.toString(), key: privateKeyFromProtobuf(peerId.privateKey), head: null, blocks: new Map() }
    const put = async (value) => {
      const { cid, bytes } = await encode({ value, codec: dagJson, hasher: sha256 })
      chain.blocks.set(cid.toString(), bytes)
      return cid
    }
    const node = await startNode(t)
    const publisher = await startPublisher(t, chain)
    const publish = async (advertisement) => {
      chain.head = await put(await advertisement.encodeAndSign())
      await synced(node, publisher)
    }
    const list = multihashes(keyType, 4)
    const context = Uint8Array.of(99)
    const recordOf = (provider) => ({
      provider: provider.peerId.toString(),
      addresses: provider.addresses.map(String),
      contextId: context,
      metadata: provider.encodeMetadata()
    })

    const entries = await put({ Entries: list.slice(0, 2), Next: await put({ Entries: list.slice(2) }) })
    await publish(new Advertisement({ previous: null, providers: [main], context, entries }))
    for (const multihash of list) assert.deepEqual(await node.find(multihash), comparable([recordOf(main)]))
    await publish(createExtendedProviderAd({ previous: chain.head, providers: [main, gateway] }))
    assert.deepEqual(await node.find(list[0]), comparable([recordOf(main), recordOf(gateway)]))
    await publish(new Advertisement({ previous: chain.head, providers: [main], context, entries: null, remove: true }))
    assert.deepEqual(await node.find(list[0]), [])
  })
}
