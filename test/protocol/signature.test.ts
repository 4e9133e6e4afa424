import assert from 'node:assert/strict'
import { generateKeyPairSync } from 'node:crypto'
import { test } from 'node:test'
import { peerIdFromString } from '@libp2p/peer-id'
import { createEd25519PeerId, createRSAPeerId, createSecp256k1PeerId } from '@libp2p/peer-id-factory'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import { Advertisement, Provider } from '@web3-storage/ipni'
import { checkAdvertisement, decodeAdvertisement, encodeAdvertisement } from '../../src/protocol/ipni/advertisement.js'
import { decodeBlock, encodeBlock } from '../../src/protocol/ipld/block.js'
import { varintBytes } from '../../src/protocol/bytes.js'
import { sealEnvelope } from '../../src/protocol/peer/envelope.js'
import { signHead, verifyHead } from '../../src/protocol/ipni/head.js'
import { parsePublicKey } from '../../src/protocol/peer/keys.js'
import { decodeMetadata } from '../../src/protocol/ipni/metadata.js'
import { verifyPeerRecord } from '../../src/protocol/peer/peer-record.js'
import { encodeMessage } from '../../src/protocol/peer/protobuf.js'
import { signAdvertisement, verifyAdvertisement } from '../../src/protocol/ipni/signature.js'
import { limits, linkTo, newPeer, text, unsignedAd } from './fixtures.js'

const [main, other, stranger] = await Promise.all([newPeer(), newPeer(), newPeer()])
const entry = ({ id }) => ({ id, addresses: ['/dns/example.invalid/tcp/443/https'], metadata: text('meta') })
const extendedAd = (providers, fields = {}, override = false) => unsignedAd(main.id, { extended: { override, providers }, ...fields })

for (const type of ['Ed25519', 'RSA', 'secp256k1', 'ECDSA']) {
  test(`${type}: an advertisement and a head verify, and no longer once a signed field changes`, async () => {
    const { key, id } = await newPeer(type)
    const ad = await signAdvertisement(unsignedAd(id, { previous: linkTo(1), entries: linkTo(2) }), key)
    for (const codec of ['dag-json', 'dag-cbor']) {
      const { cid, bytes } = encodeAdvertisement(ad, codec)
      assert.deepEqual(await verifyAdvertisement(decodeAdvertisement(cid, bytes, limits)), { signer: id, provider: id, dropped: [] })
    }
    const signature = ad.signature.map((byte, i) => (i === ad.signature.length - 1 ? byte ^ 1 : byte))
    const changes = {
      previous: undefined,
      entries: linkTo(3),
      provider: other.id,
      addresses: [],
      metadata: text('x'),
      isRm: true,
      signature
    }
    for (const [field, value] of Object.entries(changes))
      await assert.rejects(verifyAdvertisement({ ...ad, [field]: value }), { code: 'ERR_SIGNATURE' })

    const head = await signHead(linkTo(1), key, '/topic')
    assert.deepEqual(await verifyHead(head), { cid: linkTo(1), topic: '/topic', signer: id })
    for (const change of [{ head: linkTo(2) }, { topic: '/other' }]) {
      await assert.rejects(verifyHead(encodeBlock({ ...decodeBlock(linkTo(0), head, limits), ...change }).bytes), { code: 'ERR_SIGNATURE' })
    }
  })
}

test('advertisements made by @web3-storage/ipni verify, with its three key types and protocols', async () => {
  const peers = await Promise.all([createEd25519PeerId(), createRSAPeerId({ bits: 2048 }), createSecp256k1PeerId()])
  const metadata = { pieceCid: linkTo('piece'), verifiedDeal: true, fastRetrieval: true }
  const providers = ['bitswap', 'http', 'graphsync'].map(
    (protocol, i) => new Provider({ peerId: peers[i], addresses: '/ip4/192.0.2.1/tcp/1', protocol, metadata })
  )
  const made = new Advertisement({ previous: linkTo(1), providers, context: text('c'), entries: linkTo(2), override: true })
  const { cid, bytes } = encodeBlock(await made.encodeAndSign())
  const { signer, extended, dropped } = await verifyAdvertisement(decodeAdvertisement(cid, bytes, limits))
  assert.deepEqual([signer, dropped, extended.override], [peers[0].toString(), [], true])
  assert.deepEqual(
    extended.providers.map(({ id }) => id),
    peers.map(String)
  )
  assert.deepEqual(
    extended.providers.map((each) => decodeMetadata(each.metadata).map(({ code }) => code)),
    [[0x900], [0x920], [0x910]]
  )
})

test("the first publishers' unhashed payload verifies, under the right payload type only", async () => {
  const ad = unsignedAd(main.id)
  const fields = Buffer.concat([ad.entries.bytes, text(ad.provider + ad.addresses[0]), ad.metadata, Uint8Array.of(0)])
  const payload = Buffer.concat([Uint8Array.of(0x12), varintBytes(fields.length), fields])
  const sealed = async (type) => ({
    ...ad,
    signature: await sealEnvelope({ domain: text('indexer'), type: text(type) }, payload, main.key)
  })
  assert.equal((await verifyAdvertisement(await sealed('/indexer/ingest/adSignature'))).signer, main.id)
  await assert.rejects(verifyAdvertisement(await sealed('/other')), { code: 'ERR_SIGNATURE' })
  await assert.rejects(verifyAdvertisement({ ...(await sealed('/indexer/ingest/adSignature')), isRm: true }), { code: 'ERR_SIGNATURE' })
})

test('an extended provider not signed by its own ID is dropped, and the rest stand', async () => {
  const ad = await signAdvertisement(extendedAd([main, stranger, other].map(entry)), main.key, () => other.key)
  const { extended, dropped } = await verifyAdvertisement(ad)
  assert.deepEqual(extended.providers, [main, other].map(entry))
  assert.equal(dropped.length, 1)
  assert.match(dropped[0], new RegExp(`${stranger.id}.*signed by ${other.id}`))

  const moved = await verifyAdvertisement({ ...ad, contextId: text('swapped') })
  assert.deepEqual([moved.extended.providers, moved.dropped.length], [[], 3])
})

test("a third party signs the provider's own entry", async () => {
  const { signer, extended } = await verifyAdvertisement(await signAdvertisement(extendedAd([entry(main)]), other.key))
  assert.deepEqual([signer, extended.providers], [other.id, [entry(main)]])
})

test('an invalid set is ignored, while an empty one clears', async () => {
  const cases = [
    [extendedAd([entry(main)], { isRm: true }), /removal/],
    [extendedAd([entry(main)], { contextId: text('') }, true), /Override needs a ContextID/],
    [extendedAd([entry(other)]), /not among them/]
  ]
  for (const [ad, reason] of cases) {
    const { extended, dropped } = await verifyAdvertisement(await signAdvertisement(ad, main.key, () => other.key))
    assert.equal(extended, undefined)
    assert.match(dropped[0], reason)
  }
  assert.deepEqual((await verifyAdvertisement(await signAdvertisement(extendedAd([]), main.key))).extended, {
    override: false,
    providers: []
  })
  await assert.rejects(signAdvertisement(extendedAd([entry(other)]), main.key), /no key to sign/)
})

test('sizes and limits are checked at their edges, and a limit is named', () => {
  const check = (fields) => () => checkAdvertisement(unsignedAd(main.id, fields), { addresses: 1, extendedProviders: 1 })
  check({ contextId: new Uint8Array(64), metadata: new Uint8Array(1024), extended: { providers: [entry(main)] } })()
  check({ isRm: true, entries: linkTo(1), metadata: text('') })()
  assert.throws(check({ contextId: new Uint8Array(65) }), /ContextID has 65 bytes/)
  assert.throws(check({ metadata: new Uint8Array(1025) }), /Metadata has 1025 bytes/)
  assert.throws(check({ entries: linkTo(1), metadata: text('') }), /entries but no metadata/)
  assert.deepEqual(check({ isRm: true, metadata: new Uint8Array(1025) })(), [])
  assert.match(check({ addresses: ['a', 'b'] })().join(), /limits\.addresses \(1\)/)
  assert.match(check({ extended: { providers: [entry(main), entry(other)] } })().join(), /limits\.extendedProviders \(1\)/)
  assert.match(check({ extended: { providers: [{ addresses: ['a', 'b'] }] } })().join(), /limits\.addresses/)
})

test('a weak RSA key, and a key of another type than it claims, are refused', () => {
  const spki = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'der', type: 'spki' })
  assert.throws(() => parsePublicKey(encodeMessage({ 1: 0, 2: spki })), /2048 to 8192 bits, not 1024/)
  assert.throws(() => parsePublicKey(encodeMessage({ 1: 3, 2: spki })), { code: 'ERR_UNSUPPORTED' })
})

test('a peer record sealed by js-libp2p verifies, unless another peer sealed it', async () => {
  const addresses = ['/ip4/192.0.2.1/tcp/1', '/dns/example.invalid/https']
  const record = new PeerRecord({
    peerId: peerIdFromString(main.id),
    multiaddrs: addresses.map((each) => multiaddr(each)),
    seqNumber: 2n ** 63n + 1n
  })
  assert.deepEqual(await verifyPeerRecord((await RecordEnvelope.seal(record, main.key)).marshal()), {
    peer: main.id,
    addresses,
    sequence: 2n ** 63n + 1n
  })
  await assert.rejects(verifyPeerRecord((await RecordEnvelope.seal(record, other.key)).marshal()), { code: 'ERR_SIGNATURE' })
})
