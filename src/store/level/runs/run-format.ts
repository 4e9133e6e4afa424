/**
 * A run is one LevelDB, written once in key order. Each page and each other value is words followed by their CRC-32.
 *
 *   Format 2. The pages are in 000003.ldb and the rest in 000004.ldb, so that a start reads no page ahead:
 *   group (4 bytes, big-endian)         the packed pages (page-codec.ts) of 256 buckets, back to back
 *   fe, slice (3 bytes)                 that slice's part of the filter
 *   ff 00 00 00                         where the pages lie, and how they are packed (page-directory.ts)
 *   ff ff ff ff                         pairs of (advertisement number, postings)
 *
 *   Format 1, which is only read:
 *   bucket (4 bytes, big-endian)        the page: that bucket's postings (posting.ts), even if there are none
 *   a slice's last bucket, then 0x01    that slice's part of the filter
 *   ff ff ff ff                         pairs of (advertisement number, postings)
 */
import { crc32 } from 'node:zlib'
import { keyOf } from '../records/leveldb/block.js'
import { Corruption } from '../records/leveldb/table.js'

export interface RunInfo {
  id: number
  /** Absent in format 1. */
  format?: 2
  postings: number
  /** Of postings, before they are packed. */
  bytes: number
  /** The run has 2 ** bucketBits pages, and its filter 2 ** sliceBits parts of `sliceBlocks` blocks. */
  bucketBits: number
  sliceBits: number
  sliceBlocks: number
}

export const DIRECTORY_KEY = keyOf(0xff00_0000)
export const NUMBERS_KEY = keyOf(0xffff_ffff)

export function filterKey({ format, bucketBits, sliceBits }: RunInfo, slice: number): number {
  return format ? keyOf(0xfe00_0000 + slice) : keyOf((slice + 1) * 2 ** (bucketBits - sliceBits) - 1, 1)
}

export function bytesOf(words: Int32Array, from = 0, to = words.length): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset + from * 4, (to - from) * 4)
}

/** A packed page has its bucket as `salt`, so that it is valid in no other place. */
export function checksumOf(words: Int32Array, salt: number): number {
  return crc32(words, words.length + 1 + salt)
}

/** Puts the checksum of the words `from` up to `to` at `to`. */
export function seal(words: Int32Array, from: number, to: number, salt = 0): void {
  words[to] = checksumOf(words.subarray(from, to), salt)
}

/** The value for these words. The last of them makes room for the checksum. */
export function sealed(words: Int32Array): Uint8Array {
  seal(words, 0, words.length - 1)
  return bytesOf(words)
}

/** The words of a value: a view of it if that is aligned, or else a copy. */
export function unseal(value: Buffer | undefined, salt = 0): Int32Array {
  if (!value) throw new Corruption('it is missing')
  if (value.length > 0 && value.length % 4 === 0) {
    const length = value.length / 4 - 1
    const { buffer, byteOffset } = value.byteOffset % 4 === 0 ? value : new Uint8Array(value)
    const words = new Int32Array(buffer, byteOffset, length)
    if (checksumOf(words, salt) === value.readUInt32LE(length * 4)) return words
  }
  throw new Corruption('its checksum is wrong')
}
