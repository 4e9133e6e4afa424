import assert from 'node:assert/strict'
import { test } from 'node:test'
import { peerIdFromString } from '@libp2p/peer-id'
import { PeerRecord } from '@libp2p/peer-record'
import fc from 'fast-check'
import { addressOfUrl, httpUrlOf, splitPeer } from '../../src/protocol/address/addresses.js'
import { checkAdvertisement, decodeAdvertisement, encodeAdvertisement } from '../../src/protocol/ipni/advertisement.js'
import { announcedAddresses, decodeAnnounce, encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { decodeBlock, encodeBlock } from '../../src/protocol/ipld/block.js'
import { decodeEntries, encodeChunk } from '../../src/protocol/ipni/entries.js'
import { sealEnvelope } from '../../src/protocol/peer/envelope.js'
import { ProtocolError } from '../../src/protocol/errors.js'
import { signHead, verifyHead } from '../../src/protocol/ipni/head.js'
import { parsePublicKey, signerOf } from '../../src/protocol/peer/keys.js'
import { decodeMetadata, encodeMetadata } from '../../src/protocol/ipni/metadata.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { eachMultihash } from '../../src/protocol/ipld/multihash.js'
import { normalPeerId } from '../../src/protocol/peer/peer-id.js'
import { verifyPeerRecord } from '../../src/protocol/peer/peer-record.js'
import { signAdvertisement, verifyAdvertisement } from '../../src/protocol/ipni/signature.js'
import { limits, linkTo, multihashOf, newPeer, text, unsignedAd } from './fixtures.js'

const runs = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Number(process.env.FUZZ_RUNS ?? 600) }
const peers = await Promise.all(['Ed25519', 'RSA', 'secp256k1', 'ECDSA'].map(newPeer))
const [{ id, key }, other] = peers

const leaf = fc.oneof(fc.constantFrom(null, true, linkTo(1), id), fc.integer(), fc.string({ unit: 'grapheme' }), fc.uint8Array())
const fieldName = fc.constantFrom('a', 'Entries', 'Next', 'hamt', 'data', 'key', 'Bucket', 'Providers', 'ID', 'toString')
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    leaf,
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fieldName, tie('value'), { maxKeys: 3, noNullPrototype: true })
  )
}))

/** Valid input with a few bytes changed, added or taken out, or cut short; or else noise. */
function damaged(seeds) {
  const edit = fc.tuple(fc.nat(), fc.constantFrom(0, 1, 1, 1, 8, 1e6), fc.uint8Array({ maxLength: 2 }))
  const edited = fc.tuple(fc.constantFrom(...seeds), fc.array(edit, { minLength: 1, maxLength: 3 })).map(([seed, edits]) => {
    const bytes = [...seed]
    for (const [at, cut, added] of edits) bytes.splice(at % (bytes.length + 1), cut, ...added)
    return Uint8Array.from(bytes)
  })
  return fc.oneof({ arbitrary: edited, weight: 9 }, fc.uint8Array())
}

/** A valid value with one of its parts, at any depth, replaced. */
function misshapen(seed, codec) {
  const replace = (node, [step, ...path], part) => {
    const keys = Array.isArray(node) || node?.constructor === Object ? Object.keys(node) : []
    if (step === undefined || keys.length === 0) return part
    const at = keys[step % keys.length]
    return Object.assign(Array.isArray(node) ? [...node] : { ...node }, { [at]: replace(node[at], path, part) })
  }
  return fc.tuple(fc.array(fc.nat(), { maxLength: 5 }), value).map(([path, part]) => encodeBlock(replace(seed, path, part), codec).bytes)
}

const blocksLike = ({ cid, bytes }, codec) => fc.oneof(damaged([bytes]), misshapen(decodeBlock(cid, bytes, limits), codec))
const strings = (seeds) => damaged(seeds.map(text)).map((bytes) => Buffer.from(bytes).toString())

function fuzz(name, input, parse) {
  test(`${name}: any input is read, or refused by name in one line`, async () => {
    let refused = 0
    const property = fc.asyncProperty(input, async (each) => {
      try {
        await parse(each)
      } catch (error) {
        if (!(error instanceof ProtocolError) || error.message.includes('\n')) throw error
        refused++
      }
    })
    await fc.assert(property, runs)
    assert.ok(refused > 0)
  })
}

const providers = [id, other.id].map((each) => ({ id: each, addresses: ['/dns/a.invalid/https'], metadata: text('m') }))
const ad = await signAdvertisement(unsignedAd(id, { previous: linkTo(1), extended: { override: true, providers } }), key, () => other.key)
const hamt = { hamt: [text('m'), [[[multihashOf(1), true]], linkTo(2), { map: text('m'), data: [{ Bucket: [{ key: multihashOf(2) }] }] }]] }

for (const codec of ['dag-json', 'dag-cbor']) {
  const cid = linkTo(0, codec)
  fuzz(`an advertisement in ${codec}`, blocksLike(encodeAdvertisement(ad, codec), codec), (bytes) => {
    const read = decodeAdvertisement(cid, bytes, limits)
    checkAdvertisement(read, limits)
    return verifyAdvertisement(read)
  })
  const entries = [encodeChunk([1, 2].map(multihashOf), linkTo(1), codec), encodeBlock(hamt, codec)].map((block) =>
    blocksLike(block, codec)
  )
  fuzz(`entries in ${codec}`, fc.oneof(...entries), (bytes) => {
    const { multihashes } = decodeEntries(cid, bytes, limits)
    assert.equal(Buffer.concat([...eachMultihash(multihashes)]).length, multihashes.bytes.length)
  })
  test(`${codec}: whatever is encoded decodes to the same value`, () => {
    fc.assert(
      fc.property(value, (each) => assert.deepEqual(decodeBlock(cid, encodeBlock(each, codec).bytes, limits), each)),
      runs
    )
  })
}

const addresses = [
  `/dns/a.invalid/tcp/443/tls/http/http-path/a%2Fb/p2p/${id}`,
  '/ip6/::1/udp/1/quic-v1',
  '/ip4/192.0.2.1/http/httpath/a%2F'
]
const binary = addresses.map((address) => parseMultiaddr(address).bytes)
const announce = { cid: linkTo(1), addresses: binary, extraData: text('x'), origPeer: id }
const announces = [
  ['json', 'dag-json'],
  ['cbor', 'dag-cbor']
].map(([format, codec]) => blocksLike({ cid: linkTo(0, codec), bytes: encodeAnnounce(announce, format) }, codec))
const record = new PeerRecord({ peerId: peerIdFromString(id), multiaddrs: addresses.map(parseMultiaddr) }).marshal()
const sealRecord = (payload) => sealEnvelope({ domain: text(PeerRecord.DOMAIN), type: PeerRecord.CODEC }, payload, key)
const readAddress = (address) => [httpUrlOf(parseMultiaddr(address)), splitPeer(parseMultiaddr(address))]

fuzz('an announce', fc.oneof(...announces), (bytes) => announcedAddresses(decodeAnnounce(bytes), limits))
fuzz('a head', blocksLike({ cid: linkTo(0), bytes: await signHead(linkTo(1), key, '/topic') }, 'dag-json'), verifyHead)
fuzz('a signature', damaged([ad.signature]), (signature) => verifyAdvertisement({ ...ad, signature }))
fuzz('a public key', damaged(peers.map((peer) => signerOf(peer.key).publicKey)), (bytes) =>
  parsePublicKey(bytes).verify(text('data'), bytes)
)
fuzz('a peer record', damaged([record]), async (payload) => verifyPeerRecord(await sealRecord(payload)))
fuzz('a binary address', damaged(binary), readAddress)
fuzz('an address', strings(addresses), readAddress)
fuzz('a URL', strings(['https://[::1]:8/a%20b', 'http://a.invalid/x']), addressOfUrl)
fuzz('a peer ID', strings([id, other.id, peerIdFromString(id).toCID().toString()]), normalPeerId)

test('metadata: any input is read', () => {
  const seed = encodeMetadata([
    { code: 0x900 },
    { code: 0x910, payload: encodeBlock({ a: linkTo(1) }, 'dag-cbor').bytes },
    { code: 0x920 },
    { code: 7, payload: text('x') }
  ])
  fc.assert(
    fc.property(damaged([seed]), (bytes) => decodeMetadata(bytes).length <= bytes.length),
    runs
  )
})
