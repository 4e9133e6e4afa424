/**
 * A run is one LevelDB, written once in key order. Every value is words followed by their CRC-32.
 *
 *   bucket (4 bytes, big-endian)        the page: that bucket's entries, even if there are none
 *   a slice's last bucket, then 0x01    that slice's part of the filter
 *   ff ff ff ff                         pairs of (advertisement number, postings)
 */
import { crc32 } from 'node:zlib'
import { Level } from 'level'
import { StoreError } from '../store.js'

export interface RunInfo {
  id: number
  postings: number
  /** Of entries. */
  bytes: number
  /** The run has 2 ** bucketBits pages, and its filter 2 ** sliceBits parts of `sliceBlocks` blocks. */
  bucketBits: number
  sliceBits: number
  sliceBlocks: number
}

/** `level` types only what browsers have too; on Node it is classic-level. */
export type Database<K, V> = Level<K, V> & { compactRange(start: K, end: K): Promise<void> }
export type RunDatabase = Database<Buffer, Buffer>

export const NUMBERS_KEY = Buffer.from([0xff, 0xff, 0xff, 0xff])

export async function openRunDatabase(folder: string, create?: { writeBufferSize: number }): Promise<RunDatabase> {
  const db = new Level<Buffer, Buffer>(folder, {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    // Digests do not compress, and the system's page cache holds the mapped tables.
    compression: false,
    cacheSize: 0,
    createIfMissing: create !== undefined,
    multithreading: create === undefined,
    ...create
  })
  await db.open()
  return db as RunDatabase
}

export function pageKey(bucket: number): Buffer {
  const key = Buffer.allocUnsafe(4)
  key.writeUInt32BE(bucket)
  return key
}

export function filterKey({ bucketBits, sliceBits }: RunInfo, slice: number): Buffer {
  return Buffer.concat([pageKey((slice + 1) * 2 ** (bucketBits - sliceBits) - 1), Buffer.of(1)])
}

/** The value for the first `length` words, in their own memory; the word after them is overwritten. */
export function seal(words: Int32Array, length: number): Buffer {
  words[length] = crc32(new Uint8Array(words.buffer, words.byteOffset, length * 4), length + 1)
  return Buffer.from(words.buffer, words.byteOffset, length * 4 + 4)
}

/** LevelDB checks no sums on a read, so this is what keeps damage from looking like a miss. */
export function unseal(value: Buffer | undefined, run: number, key: Buffer): Int32Array {
  if (value && value.length > 0 && value.length % 4 === 0) {
    const length = value.length / 4 - 1
    const bytes = value.byteOffset % 4 === 0 ? value : new Uint8Array(value)
    if (crc32(new Uint8Array(bytes.buffer, bytes.byteOffset, length * 4), length + 1) === value.readUInt32LE(length * 4)) {
      return new Int32Array(bytes.buffer, bytes.byteOffset, length)
    }
  }
  throw corrupt(run, key, value ? 'its checksum is wrong' : 'it is missing')
}

export function corrupt(run: number, key: Buffer, why: string, cause?: unknown): StoreError {
  return new StoreError('ERR_STORE_CORRUPT', `page ${key.toString('hex')} of run ${run} is corrupt: ${why}`, { cause })
}
