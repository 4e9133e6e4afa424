import fc from 'fast-check'
import { base32 } from 'multiformats/bases/base32'
import { base58btc } from 'multiformats/bases/base58'
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multihashOfCid, parseCid, parseMultihash } from '../../src/protocol/ipld/content-id.js'
import { decodeBase32, decodeBase58 } from '../../src/protocol/ipld/fast-bases.js'

const SEEDED = { seed: 3, numRuns: 1000 }
const hex = (bytes) => bytes && Buffer.from(bytes).toString('hex')
const cid = CID.parse('bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi')
const text = cid.toString()

function orUndefined(decode) {
  try {
    return decode()
  } catch {
    return undefined
  }
}

test('the fast decoders agree with multiformats, on good text and bad', () => {
  const bytes = fc
    .tuple(fc.nat(3), fc.uint8Array({ maxLength: 200, size: 'max' }))
    .map(([zeros, rest]) => Uint8Array.of(...new Uint8Array(zeros), ...rest))
  fc.assert(
    fc.property(bytes, (value) => {
      assert.equal(hex(decodeBase58(base58btc.baseEncode(value))), hex(value))
      assert.equal(hex(decodeBase32(base32.encode(value), 1)), hex(value))
    }),
    SEEDED
  )
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'1127abqz0lé\u0131'.split('')) }), (value) => {
      assert.equal(hex(decodeBase58(value)), hex(orUndefined(() => base58btc.baseDecode(value))))
      assert.equal(hex(decodeBase32(value, 0)), hex(orUndefined(() => base32.baseDecode(value))))
    }),
    SEEDED
  )
})

test('any CID gives its multihash, and any multihash is read in base58 and hex', () => {
  const code = fc.constantFrom(0, 0x12, 0x55, 0x129, 0xb220, 0x300001)
  fc.assert(
    fc.property(code, code, fc.uint8Array({ minLength: 4, maxLength: 70, size: 'max' }), (codec, hasher, digest) => {
      const { bytes } = create(hasher, digest)
      assert.equal(hex(multihashOfCid(CID.createV1(codec, create(hasher, digest)).toString())), hex(bytes))
      assert.equal(hex(parseMultihash(base58btc.baseEncode(bytes))), hex(bytes))
      assert.equal(hex(parseMultihash(hex(bytes).toUpperCase())), hex(bytes))
    }),
    SEEDED
  )
})

test('a CID is read however it was typed or pasted', () => {
  const forms = [
    ...Object.values(bases)
      .filter(({ name }) => name !== 'identity')
      .map((base) => base.encode(cid.bytes)),
    `  ${text}\t`,
    text.toUpperCase(),
    `B${text.slice(1)}`,
    `"${text}",`,
    `\u00a0${text}\u200b`,
    `<ipfs://${text}>`,
    cid.toV0().toString(),
    `ipfs://${text}`,
    `IPFS://${text.toUpperCase()}/`,
    `ipfs://${cid.toV0().toString()}/a/b.png`,
    `ipfs://ipfs/${text}`,
    `/ipfs/${text}`,
    `dweb:/ipfs/${text}`,
    `https://gateway.invalid/ipfs/${text}?filename=a#top`,
    `https://gateway.ipfs.invalid/ipfs/${text}`,
    `gateway.invalid/ipfs/${text}/`,
    `https://${text}.ipfs.gateway.invalid`,
    `http://${text}.ipfs.localhost:8080/a`,
    `${text}.ipfs.gateway.invalid/`
  ]
  for (const form of forms) assert.equal(hex(multihashOfCid(form)), hex(cid.multihash.bytes), form)
})

test('what is not a CID is refused, and nothing is thrown', () => {
  for (const form of [
    '',
    'b',
    'hello',
    text.slice(0, -1),
    `${text}aa`,
    cid.toV0().toString().toUpperCase(),
    'https://a.invalid/',
    'z'.repeat(100_000)
  ]) {
    assert.equal(multihashOfCid(form), undefined, form.slice(0, 80))
  }
  fc.assert(
    fc.property(fc.string({ unit: 'binary', maxLength: 12 }), (form) => parseCid(form) === undefined),
    SEEDED
  )
})
