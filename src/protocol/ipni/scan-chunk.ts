/**
 * Reads an entry chunk of the canonical shape without making an object for each multihash. It accepts only what
 * `decodeEntries` would read in the same way, and leaves everything else, every fault included, to that.
 */
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import type { CID } from 'multiformats/cid'
import { view } from '../bytes.js'
import { decodeEntries, type Entries } from './entries.js'
import { multihashLength } from '../ipld/multihash.js'

/** `end` is the offset in the block of whatever follows the list. */
interface Scanned {
  end: number
  length: number
  count: number
}

/** The most bytes that may follow the list: enough for the link to the next chunk. */
const MAX_TAIL = 512

const JSON_START = Buffer.from('{"Entries":[')
const JSON_ITEM = Buffer.from('{"/":{"bytes":"')
const ITEM_WORDS = [0, 4, 8, 11].map((at) => JSON_ITEM.readInt32LE(at))
const ALPHABET = Buffer.from('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/')
const SIX_BITS = new Int8Array(256).fill(-1)
const TWELVE_BITS = new Int16Array(1 << 16).fill(-1)
ALPHABET.forEach((first, high) => {
  SIX_BITS[first] = high
  ALPHABET.forEach((second, low) => (TWELVE_BITS[first | (second << 8)] = (high << 6) | low))
})

/** `{"Entries":[{"/":{"bytes":"<base64>"}},…]`, with or without padding. */
function scanJson(bytes: Uint8Array, out: Uint8Array): Scanned | undefined {
  if (JSON_START.compare(bytes, 0, Math.min(JSON_START.length, bytes.length)) !== 0) return undefined
  const input = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const output = new DataView(out.buffer, out.byteOffset, out.length)
  const [word0, word1, word2, word3] = ITEM_WORDS
  const last = bytes.length - 4
  let at = JSON_START.length
  let length = 0
  for (let count = 1; at + JSON_ITEM.length <= last; count++) {
    const opening = (input.getInt32(at, true) ^ word0) | (input.getInt32(at + 4, true) ^ word1) | (input.getInt32(at + 8, true) ^ word2)
    if (opening !== 0 || input.getInt32(at + 11, true) !== word3) return undefined
    const start = length
    for (at += JSON_ITEM.length; at <= last; at += 4, length += 3) {
      const four = input.getInt32(at, true)
      const bits = (TWELVE_BITS[four & 0xffff] << 12) | TWELVE_BITS[four >>> 16]
      if (bits < 0) break
      output.setInt32(length, bits << 8)
    }
    if (at > last) return undefined
    const pair = TWELVE_BITS[input.getUint16(at, true)]
    if (pair >= 0) {
      const third = SIX_BITS[bytes[at + 2]]
      if ((third < 0 ? pair & 15 : third & 3) !== 0) return undefined
      output.setUint16(length, (pair << 4) | ((third >> 2) & 15))
      length += third < 0 ? 1 : 2
      if (bytes[at + 3] === 0x3d && (third >= 0 || bytes[at + 2] === 0x3d)) at += 4
      else at += third < 0 ? 2 : 3
    }
    if (at > last || multihashLength(out, start) !== length - start || length === start) return undefined
    // `"}},` or `"}}]`
    const closing = input.getInt32(at, true)
    at += 4
    if (closing === 0x5d7d7d22) return { end: at, length, count }
    if (closing !== 0x2c7d7d22) return undefined
  }
  return undefined
}

/** An array of byte strings, with the shortest headers. */
function scanCbor(bytes: Uint8Array, out: Uint8Array, at: number): Scanned | undefined {
  const input = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const output = new DataView(out.buffer, out.byteOffset, out.length)
  const form = bytes[at] - 0x80
  const size = form < 24 ? 0 : 2 ** (form - 24)
  if (!(form > 0 && form < 27) || at + size >= bytes.length) return undefined
  const count = size === 0 ? form : view(bytes).readUIntBE(at + 1, size)
  if (count < [1, 24, 256, 0, 65_536][size]) return undefined
  at += 1 + size
  let length = 0
  for (let i = 0; i < count; i++) {
    const isLong = bytes[at] === 0x58
    const each = isLong ? bytes[at + 1] : bytes[at] - 0x40
    at += isLong ? 2 : 1
    if (!(isLong ? each >= 24 : each > 0 && each < 24) || multihashLength(bytes, at) !== each) return undefined
    let copied = 0
    for (; copied + 4 <= each; copied += 4) output.setInt32(length + copied, input.getInt32(at + copied, true), true)
    for (; copied < each; copied++) out[length + copied] = bytes[at + copied]
    at += each
    length += each
  }
  return { end: at, length, count }
}

const CBOR_KEY = Buffer.from('\x67Entries', 'latin1')
const CBOR_NEXT = Buffer.from('\xa2\x64Next\xd8\x2a\x58', 'latin1')

/** Where the list starts: `Entries` is the first key, or follows `Next` as dag-cbor sorts them. */
function cborListStart(bytes: Buffer): number | undefined {
  const key = bytes.subarray(0, CBOR_NEXT.length).equals(CBOR_NEXT) ? CBOR_NEXT.length + 1 + bytes[CBOR_NEXT.length] : 1
  if (key === 1 && bytes[0] !== 0xa1 && bytes[0] !== 0xa2) return undefined
  return bytes.subarray(key, key + CBOR_KEY.length).equals(CBOR_KEY) ? key + CBOR_KEY.length : undefined
}

/** The multihashes are a view of `out`, which must be at least as long as the block. */
export function scanChunk(cid: CID, bytes: Uint8Array, out: Uint8Array, limits: { nesting: number }): Entries | undefined {
  const isJson = cid.code === dagJson.code
  const start = isJson ? JSON_START.length - 1 : cid.code === dagCbor.code ? cborListStart(view(bytes)) : undefined
  if (start === undefined) return undefined
  const scanned = isJson ? scanJson(bytes, out) : scanCbor(bytes, out, start)
  if (!scanned || bytes.length - scanned.end > MAX_TAIL) return undefined
  // The plain decoder reads what surrounds the list.
  const emptyList = isJson ? Uint8Array.of(0x5b, 0x5d) : Uint8Array.of(0x80)
  const tail = view(bytes).subarray(scanned.end)
  const multihashes = { bytes: out.subarray(0, scanned.length), count: scanned.count }
  if (isJson && tail.length === 1 && tail[0] === 0x7d && limits.nesting >= 2) return { kind: 'chunk', multihashes }
  if (tail.length > 1 && !(isJson ? /^,"Next":\{"\/":"\w+"\}\}\s*$/ : /^dNext/).test(tail.toString('latin1'))) return undefined
  try {
    const shell = decodeEntries(cid, Buffer.concat([bytes.subarray(0, start), emptyList, tail]), limits)
    return { ...shell, multihashes }
  } catch {
    return undefined
  }
}
