import fc from 'fast-check'
import { base32 } from 'multiformats/bases/base32'
import { base58btc } from 'multiformats/bases/base58'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeBase32 } from '../../src/protocol/ipld/fast-bases.js'
import { decodeLink, linkText, parseLink } from '../../src/protocol/ipld/link.js'

const SEEDED = { seed: 11, numRuns: 2000 }
const hex = (bytes) => Buffer.from(bytes).toString('hex')

const digest = fc.oneof(fc.uint8Array({ minLength: 32, maxLength: 32 }), fc.uint8Array({ minLength: 29, maxLength: 35 }))
const cids = fc
  .tuple(fc.constantFrom(0, 0x55, 0x7f, 0x80, 0x129, 0x3fff, 0x4000), fc.constantFrom(0x12, 0x12, 0, 0xb220), digest)
  .map(([codec, hasher, bytes]) => CID.createV1(codec, create(hasher, bytes)))

function outcome(read) {
  try {
    const { version, code, bytes, multihash } = read()
    return [version, code, hex(bytes), multihash.code, multihash.size, hex(multihash.digest), hex(multihash.bytes)]
  } catch {
    return 'refused'
  }
}

test('base32 is written as multiformats writes it', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 80, size: 'max' }), (bytes) => encodeBase32('b', bytes) === base32.encode(bytes)),
    SEEDED
  )
})

test('links are read and written as multiformats does', () => {
  const v0 = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => CID.createV0(create(0x12, bytes)))
  fc.assert(
    fc.property(fc.oneof(cids, v0), (cid) => {
      const expected = outcome(() => cid)
      assert.equal(linkText(cid), cid.toString())
      assert.deepEqual(
        outcome(() => decodeLink(Buffer.concat([Buffer.of(9), cid.bytes]).subarray(1))),
        expected
      )
      for (const text of [cid.toString(), cid.toString(base58btc)])
        assert.deepEqual(
          outcome(() => parseLink(text)),
          expected
        )
    }),
    SEEDED
  )
})

test('a link with a damaged prefix is read, or refused, as multiformats does', () => {
  fc.assert(
    fc.property(cids, fc.nat(5), fc.constantFrom(0, 1, 2, 0x12, 0x20, 0x7f, 0x80, 0x81, 0xff), (cid, at, value) => {
      const bytes = cid.bytes.with(at, value)
      assert.deepEqual(
        outcome(() => decodeLink(bytes)),
        outcome(() => CID.decode(bytes))
      )
      assert.deepEqual(
        outcome(() => parseLink(base32.encode(bytes))),
        outcome(() => CID.parse(base32.encode(bytes)))
      )
    }),
    SEEDED
  )
})
