import assert from 'node:assert/strict'
import { test } from 'node:test'
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import fc from 'fast-check'
import * as Digest from 'multiformats/hashes/digest'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { decodeEntries, encodeChunk } from '../../src/protocol/ipni/entries.js'
import { eachMultihash, isMultihash } from '../../src/protocol/ipld/multihash.js'
import { scanChunk } from '../../src/protocol/ipni/scan-chunk.js'
import { multihashes } from '../support/chain.js'

const limits = { nesting: 8 }
const seed = 20_261_220
const link = encodeBlock({}).cid
const hex = (bytes) => Buffer.from(bytes).toString('hex')
const plain = ({ kind, multihashes: batch, next }) => ({
  kind,
  list: [...eachMultihash(batch)].map(hex),
  size: batch.bytes.length,
  next: next?.toString()
})
const scan = (cid, bytes) => scanChunk(cid, bytes, new Uint8Array(bytes.length).fill(0xaa), limits)

const multihash = fc
  .tuple(fc.constantFrom(0, 0x12, 0x13, 0xb220), fc.uint8Array({ maxLength: 140, size: 'max' }))
  .map(([code, digest]) => Digest.create(code, digest).bytes)
const chunk = fc
  .record({
    list: fc.array(multihash, { minLength: 1, maxLength: 30, size: 'max' }),
    next: fc.constantFrom(undefined, link),
    codec: fc.constantFrom('dag-json', 'dag-cbor'),
    padded: fc.boolean()
  })
  .map(({ list, next, codec, padded }) => {
    const { cid, bytes } = encodeChunk(list, next, codec)
    const pad = (text) =>
      text.replaceAll(/"bytes":"([^"]*)"/g, (_, data) => `"bytes":"${data.padEnd(Math.ceil(data.length / 4) * 4, '=')}"`)
    return { cid, bytes: padded && codec === 'dag-json' ? Buffer.from(pad(Buffer.from(bytes).toString())) : bytes }
  })

/** Absent where the library is stricter than Go, as with spare bits in base64. */
function libraryReading(cid, bytes) {
  try {
    return (cid.code === dagJson.code ? dagJson : dagCbor).decode(bytes)
  } catch {
    return undefined
  }
}

test('the scanner reads every canonical chunk as @ipld/dag-json and @ipld/dag-cbor do', () => {
  fc.assert(
    fc.property(chunk, ({ cid, bytes }) => {
      const { Entries, Next } = (cid.code === dagJson.code ? dagJson : dagCbor).decode(bytes)
      const size = Entries.reduce((sum, entry) => sum + entry.length, 0)
      assert.deepEqual(plain(scan(cid, bytes)), { kind: 'chunk', list: Entries.map(hex), size, next: Next?.toString() })
    }),
    { seed, numRuns: 1000 }
  )
})

test('it takes lists with each size of header, and the keys in the order that Go writes them', () => {
  for (const count of [23, 24, 255, 256, 65_535, 65_536]) {
    const { cid, bytes } = encodeChunk(multihashes('sizes', count), link, 'dag-cbor')
    assert.equal(scan(cid, bytes).multihashes.count, count)
  }
  const list = multihashes('order', 2)
  const bytes = Buffer.concat([Uint8Array.of(0xa2), ...['Entries', list, 'Next', link].map((part) => dagCbor.encode(part))])
  assert.deepEqual(plain(scan(encodeBlock({}, 'dag-cbor').cid, bytes)), {
    kind: 'chunk',
    list: list.map(hex),
    size: 68,
    next: link.toString()
  })
})

test('whatever it accepts of a damaged chunk, the plain decoder and the libraries read in the same way', () => {
  const damage = fc.record({
    at: fc.oneof(fc.nat(), fc.integer({ min: -90, max: 40 })),
    cut: fc.constantFrom(0, 1, 1, 2, 1e9),
    text: fc.oneof(
      fc.uint8Array({ maxLength: 2 }),
      fc.constantFrom('=', '==', '"', '\\', ' ', ',', ']', '}', 'A', 'B', ',"Entries":[]').map((text) => Buffer.from(text))
    )
  })
  let accepted = 0
  let compared = 0
  fc.assert(
    fc.property(chunk, damage, ({ cid, bytes }, { at, cut, text }) => {
      const from = (at + bytes.length * 100) % bytes.length
      const damaged = Buffer.concat([bytes.subarray(0, from), text, bytes.subarray(from + cut)])
      const scanned = scan(cid, damaged)
      if (!scanned) return
      accepted++
      assert.deepEqual(plain(scanned), plain(decodeEntries(cid, damaged, limits)))
      const twin = libraryReading(cid, damaged)
      if (!twin) return
      compared++
      assert.deepEqual([plain(scanned).list, scanned.next?.toString()], [twin.Entries.filter(isMultihash).map(hex), twin.Next?.toString()])
    }),
    { seed, numRuns: 8000 }
  )
  assert.ok(accepted > 200, `only ${accepted} damaged chunks were still readable`)
  assert.ok(compared > 200, `the libraries read only ${compared}`)
})
