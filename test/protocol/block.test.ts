import assert from 'node:assert/strict'
import { hash } from 'node:crypto'
import { test } from 'node:test'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { checkBlock, decodeBlock, encodeBlock } from '../../src/protocol/ipld/block.js'
import { decodeEntries, encodeChunk } from '../../src/protocol/ipni/entries.js'
import { eachMultihash, isMultihash } from '../../src/protocol/ipld/multihash.js'
import { limits, linkTo, multihashOf, text } from './fixtures.js'

const CODECS = ['dag-json', 'dag-cbor']
const cidOf = (code, digest) => CID.createV1(0x129, Digest.create(code, digest))
const hex = (digits) => new Uint8Array(Buffer.from(digits, 'hex'))

function entriesOf({ cid, bytes }) {
  const { multihashes, ...rest } = decodeEntries(cid, bytes, limits)
  return { ...rest, keys: [...eachMultihash(multihashes)] }
}

test('a block is checked with the hash function that its CID names', () => {
  const abc = text('abc')
  const digests = [
    [0x00, abc],
    [0x12, hash('sha256', abc, 'buffer')],
    [0x12, hash('sha256', abc, 'buffer').subarray(0, 16)],
    [0x13, hash('sha512', abc, 'buffer')],
    [0x1e, hex('6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85')],
    [0xb220, hex('bddd813c634239723171ef3fee98579b94964e3bb1cb3e427262c8c068d52319')]
  ]
  for (const [code, digest] of digests) {
    checkBlock(cidOf(code, digest), abc)
    assert.throws(() => checkBlock(cidOf(code, digest), text('abd')), { code: 'ERR_BLOCK_MISMATCH' })
  }
  assert.throws(() => checkBlock(cidOf(0x12, new Uint8Array(0)), abc), { code: 'ERR_UNSUPPORTED' })
  assert.throws(() => checkBlock(cidOf(0x11, hash('sha1', abc, 'buffer')), abc), { code: 'ERR_UNSUPPORTED' })
  assert.throws(() => decodeBlock(CID.createV1(0x55, linkTo(1).multihash), abc, limits), { code: 'ERR_UNSUPPORTED' })
})

test('nesting is counted alike in both codecs, and links and bytes are no level', () => {
  for (const codec of CODECS) {
    const value = [{ a: [text('x'), linkTo(1), '[[[[[["[[['] }]
    const { cid, bytes } = encodeBlock(value, codec)
    assert.deepEqual(decodeBlock(cid, bytes, { nesting: 3 }), value)
    assert.throws(() => decodeBlock(cid, bytes, { nesting: 2 }), { code: 'ERR_LIMIT', message: /limits\.nesting \(2\)/ })
  }
})

test('a million levels are a named refusal, whatever the limit says', () => {
  const deep = 1e6
  const blocks = [
    ['dag-json', text('['.repeat(deep) + ']'.repeat(deep)), 'ERR_LIMIT'],
    ['dag-json', text('{"/":'.repeat(deep)), 'ERR_LIMIT'],
    ['dag-cbor', Buffer.alloc(deep, 0x81), 'ERR_LIMIT'],
    ['dag-cbor', Buffer.alloc(deep, hex('a160')), 'ERR_LIMIT'],
    ['dag-cbor', Buffer.alloc(deep, hex('d82a')), 'ERR_MALFORMED']
  ]
  for (const [codec, bytes, code] of blocks) assert.throws(() => decodeBlock(linkTo(0, codec), bytes, { nesting: 1e9 }), { code })
})

test('a block of millions of empty values, or a link that would take minutes to parse, is refused unbuilt', () => {
  const empties = Buffer.concat([hex('9a00f00000'), Buffer.alloc(0xf00000, 0x40)])
  assert.throws(() => decodeBlock(linkTo(0, 'dag-cbor'), empties, limits), { code: 'ERR_LIMIT' })
  assert.throws(() => decodeBlock(linkTo(0), text(`[${'[],'.repeat(4e6)}0]`), limits), { code: 'ERR_LIMIT' })
  assert.throws(() => decodeBlock(linkTo(0), text(`{"/":"z${'2'.repeat(1e6)}"}`), limits), /too long/)
})

test('a chunk keeps multihashes of any function and length, and drops the malformed', () => {
  const good = [multihashOf(1), hex('0000'), hex(`a0e40220${'07'.repeat(32)}`), hex(`00c801${'01'.repeat(200)}`)]
  const bad = [hex(''), hex('12'), hex('122001'), hex('000100ff'), hex('92000100'), hex('ffffffffffffffffff0100')]
  assert.deepEqual(bad.filter(isMultihash), [])
  for (const codec of CODECS) {
    assert.deepEqual(entriesOf(encodeChunk([...bad, 'text', ...good], linkTo(1), codec)), { kind: 'chunk', next: linkTo(1), keys: good })
    assert.deepEqual(entriesOf(encodeBlock({ Entries: [], Next: null, Unknown: 1 }, codec)), { kind: 'chunk', keys: [] })
    assert.throws(() => entriesOf(encodeBlock({ Next: linkTo(1) }, codec)), /Entries is missing/)
  }
})

test("a HAMT gives its inline keys and its links, in the specified form and in index-provider's", () => {
  const [a, b, c] = [1, 2, 3].map(multihashOf)
  const map = hex('ff')
  const specified = [
    map,
    [
      [
        [a, true],
        [b, true]
      ],
      linkTo(1),
      [map, [[[c, true]], linkTo(2)]]
    ]
  ]
  const bucket = (...keys) => ({ Bucket: keys.map((key) => ({ key, value: true })) })
  const typed = { map, data: [bucket(a, b), { Link__HashMapNode: linkTo(1) }, { HashMapNode: { map, data: [bucket(c), linkTo(2)] } }] }
  for (const codec of CODECS) {
    for (const block of [specified, typed].flatMap((node) => [node, { hashAlg: 0x22, bucketSize: 3, hamt: node }])) {
      assert.deepEqual(entriesOf(encodeBlock(block, codec)), { kind: 'hamt', keys: [a, b, c], links: [linkTo(1), linkTo(2)] })
    }
  }
  let deep = specified
  for (let i = 0; i < limits.nesting; i++) deep = [map, [deep]]
  assert.throws(() => entriesOf(encodeBlock(deep)), /limits\.nesting/)
})

test('lists are nested 512 deep at most, however high the limit is', () => {
  const nested = (depth) => decodeBlock(linkTo(0), text('['.repeat(depth) + ']'.repeat(depth)), { nesting: 1000 })
  assert.equal(nested(512).length, 1)
  assert.throws(() => nested(513), { code: 'ERR_LIMIT', message: /\(512\)/ })
})
