/** Encodes entry chunks of seeded multihashes some fifty times faster than the IPLD codecs; chunks.test.ts holds the two equal. */
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import { encode as encodeCbor } from 'cborg'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { createHash } from 'node:crypto'
import { digests } from '../support/chain.js'

const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

/** Copies `width` bytes from every `fromStride` of `from` to every `toStride` of `to`, beginning at `offset`. */
function scatter(from, fromStride, width, to, toStride, offset) {
  const [source, target] = [viewOf(from), viewOf(to)]
  for (let read = 0, write = offset; read < from.length; read += fromStride, write += toStride) {
    for (let step = 0; step + 4 < width; step += 4) target.setInt32(write + step, source.getInt32(read + step, true), true)
    target.setInt32(write + width - 4, source.getInt32(read + width - 4, true), true)
  }
}

/** `before`, then `count` copies of `entry` less the last `trim` bytes, then `after`. */
function frame(before, entry, count, trim, after) {
  const end = before.length + entry.length * count - trim
  const bytes = Buffer.allocUnsafeSlow(end + after.length).fill(entry, before.length, end)
  bytes.set(before)
  bytes.set(after, end)
  return bytes
}

const JSON_BEFORE = Buffer.from('{"Entries":[')
const JSON_ENTRY = Buffer.from(`{"/":{"bytes":"${' '.repeat(46)}"}},`)

function json(all, count, next) {
  // With two zero bytes after it, a multihash is 48 characters of base64, of which the first 46 are its own.
  const padded = Buffer.alloc(count * 36, `1220${'00'.repeat(34)}`, 'hex')
  scatter(all, 32, 32, padded, 36, 2)
  const bytes = frame(JSON_BEFORE, JSON_ENTRY, count, 1, Buffer.from(next ? `],"Next":{"/":"${next}"}}` : ']}'))
  scatter(Buffer.from(padded.toString('base64'), 'latin1'), 48, 46, bytes, JSON_ENTRY.length, JSON_BEFORE.length + JSON_ENTRY.indexOf(' '))
  return bytes
}

const CBOR_ENTRY = Buffer.from(`58221220${'00'.repeat(32)}`, 'hex')

function cbor(all, count, next) {
  // A list's header is that of its length as a number, with major type 4.
  const header = Buffer.from(encodeCbor(count))
  header[0] |= 0x80
  const before = Buffer.concat([dagCbor.encode(next ? { Next: next, Entries: [] } : { Entries: [] }).subarray(0, -1), header])
  const bytes = frame(before, CBOR_ENTRY, count, 0, new Uint8Array())
  scatter(all, 32, 32, bytes, CBOR_ENTRY.length, before.length + 4)
  return bytes
}

/** The block that holds `multihashes(seed, count, start)`. */
export function seededChunk({ seed, count, start, next, codec }) {
  const [code, encode] = codec === 'dag-cbor' ? [dagCbor.code, cbor] : [dagJson.code, json]
  const bytes = encode(digests(seed, count, start), count, next)
  return { cid: CID.createV1(code, createDigest(0x12, createHash('sha256').update(bytes).digest())), bytes }
}
