import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import { usableAddresses } from '../../src/protocol/address/addresses.js'
import { checkAdvertisement, decodeAdvertisement, encodeAdvertisement, NO_ENTRIES } from '../../src/protocol/ipni/advertisement.js'
import { checkBlock, decodeBlock } from '../../src/protocol/ipld/block.js'
import { decodeEntries } from '../../src/protocol/ipni/entries.js'
import { verifyHead } from '../../src/protocol/ipni/head.js'
import { normalPeerId } from '../../src/protocol/peer/peer-id.js'
import { verifyAdvertisement } from '../../src/protocol/ipni/signature.js'
import { samples, withoutSamples } from '../support/paths.js'
import { limits, linkTo } from './fixtures.js'

const read = (...path) => new Uint8Array(readFileSync(join(samples, ...path)))
const anyJson = linkTo(null)

async function verified(bytes) {
  const ad = decodeAdvertisement(anyJson, bytes, limits)
  checkAdvertisement(ad, limits)
  return { ad, ...(await verifyAdvertisement(ad)) }
}

describe('what other implementations wrote', { skip: withoutSamples }, () => {
  test('every block matches its name, and decodes as @ipld/dag-json decodes it', () => {
    const blocks = readdirSync(samples, { recursive: true }).filter((path) => path.includes('/bagu'))
    assert.equal(blocks.length, 12)
    for (const path of blocks) {
      const cid = CID.parse(path.split('/')[1])
      checkBlock(cid, read(path))
      assert.deepEqual(decodeBlock(cid, read(path), limits), dagJson.decode(read(path)))
    }
  })

  test('nft.storage: an RSA head, and an advertisement with padded base64 and a provider in CID form', async () => {
    const { cid, signer, topic } = await verifyHead(read('nft-storage/head'))
    assert.equal(signer, 'QmQzqxhK82kAmKvARFZSkUVS6fo9sySaiogAnx5EnZ6ZmC')
    assert.equal(topic, undefined)
    const result = await verified(read('nft-storage', cid.toString()))
    assert.match(result.ad.provider, /^bafz/)
    assert.deepEqual([result.signer, result.provider], [signer, signer])
  })

  test('index-provider: a whole chain, which encodes to the same bytes again', async () => {
    const seen = []
    for (let cid = CID.parse('baguqeeraix5q35zho3z2x5hqsa2iga3372qj4txsr4ooc2zvbyownka57gzq'); cid;) {
      const { ad, signer, provider } = await verified(read('index-provider-chain', cid.toString()))
      assert.equal(signer, provider)
      assert.equal(encodeAdvertisement(ad).cid.toString(), cid.toString())
      const entries =
        !ad.entries.equals(NO_ENTRIES) && decodeEntries(ad.entries, read('index-provider-chain', ad.entries.toString()), limits)
      seen.push(ad.isRm ? 'removal' : entries.multihashes.count)
      cid = ad.previous
    }
    assert.deepEqual(seen, ['removal', 42, 42, 42, 42])
  })

  test('storacha: every advertisement and extended provider verifies', async () => {
    const sizes = []
    for (const file of readdirSync(join(samples, 'storacha')).sort()) {
      const { signer, provider, dropped, extended } = await verified(read('storacha', file))
      assert.deepEqual([signer, dropped], [provider, []])
      sizes.push(extended?.providers.length ?? 0)
    }
    assert.deepEqual(sizes, [0, 0, 2, 2, 3, 0])
  })

  test("storetheindex's documents: a head with a topic, and a blake2b link", async () => {
    const head = await verifyHead(read('storetheindex-docs/head-with-topic.json'))
    assert.deepEqual([head.topic, head.signer], ['/indexer/ingest/testnet', '12D3KooWQ9j3Ur5V9U63Vi6ved72TcA3sv34k74W3wpW5rwNvDc3'])
    const { ad, signer } = await verified(read('storetheindex-docs/ad-blake2b-entries.json'))
    assert.deepEqual([signer, ad.entries.multihash.code], [ad.provider, 0xb220])
  })

  test("a provider record's IDs and addresses are usable as they are", () => {
    const peers = []
    JSON.parse(Buffer.from(read('provider-info.json')).toString(), (_, value) => (value?.Addrs && peers.push(value), value))
    assert.ok(peers.length > 1)
    for (const { ID, PeerID, Addrs } of peers) {
      assert.equal(normalPeerId(ID ?? PeerID), ID ?? PeerID)
      assert.deepEqual(usableAddresses(Addrs), Addrs)
    }
  })
})
