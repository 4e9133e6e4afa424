/** Encodes the benchmark's blocks many times faster than the IPLD codecs; load.test.ts holds the two equal. */
import * as dagCbor from '@ipld/dag-cbor'
import { encode as encodeCbor } from 'cborg'
import { linkText } from '../../../src/protocol/ipld/link.js'
import { digests } from '../../support/chain.js'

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
  const bytes = frame(JSON_BEFORE, JSON_ENTRY, count, 1, Buffer.from(next ? `],"Next":{"/":"${linkText(next)}"}}` : ']}'))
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

function shuffled(all, count, order) {
  const [random, result] = [digests(`order/${order}`, Math.ceil(count / 8)), Buffer.alloc(all.length)]
  for (let index = 0; index < count; index++) {
    const place = random.readUInt32LE(4 * index) % (index + 1)
    result.copyWithin(32 * index, 32 * place, 32 * place + 32)
    all.copy(result, 32 * place, 32 * index, 32 * index + 32)
  }
  return result
}

/** The bytes of the chunk that holds `multihashes(seed, count, start)`, shuffled by the seed `order` if there is one. */
export function seededChunk({ seed, count, start, order, next, codec }) {
  const all = digests(seed, count, start)
  return (codec === 'dag-cbor' ? cbor : json)(order === undefined ? all : shuffled(all, count, order), count, next)
}

const jsonBytes = (bytes) => ({ '/': { bytes: Buffer.from(bytes).toString('base64').replace(/=+$/, '') } })
const jsonLink = (cid) => cid && { '/': linkText(cid) }

/** The dag-json of an advertisement without extended providers. */
export function jsonAdvertisement(ad) {
  const fields = {
    Addresses: ad.addresses,
    ContextID: jsonBytes(ad.contextId),
    Entries: jsonLink(ad.entries),
    IsRm: ad.isRm,
    Metadata: jsonBytes(ad.metadata),
    PreviousID: jsonLink(ad.previous),
    Provider: ad.provider,
    Signature: jsonBytes(ad.signature)
  }
  return Buffer.from(JSON.stringify(fields))
}
