import { promisify } from 'node:util'
import { gzip, gzipSync } from 'node:zlib'
import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import type { Block } from '../../protocol/ipld/block.js'
import { varintBytes } from '../../protocol/bytes.js'
import { Semaphore } from '../../util/semaphore.js'

/** Up to this many bytes cost less to compress at once than in Node's pool. */
const INLINE_BYTES = 16 * 1024
const PIECE_BYTES = 256 * 1024
/** Multihashes are random, and only the text around them repeats. A window of 1 KiB finds that twice as fast as the usual one. */
const GZIP = { level: 1, windowBits: 10 }

const gzipInPool = promisify(gzip)
/** Compression shares Node's pool with the store, and the cores with ingest. */
const compressions = new Semaphore(1)

function compressed(bytes: Uint8Array): Uint8Array | Promise<Uint8Array> {
  if (bytes.length <= INLINE_BYTES) return gzipSync(bytes, GZIP)
  return compressions.run(() => gzipInPool(bytes, { ...GZIP, chunkSize: bytes.length }))
}

/**
 * A CAR of version 1, in pieces. Compressed, each piece is a gzip member of its own, so that no file holds zlib's memory between
 * its blocks. It is done with a block's memory when it asks for the next.
 */
export async function* writeCar(
  roots: CID[],
  blocks: AsyncIterable<Block> | Iterable<Block>,
  isCompressed: boolean
): AsyncIterable<Uint8Array> {
  const header = dagCbor.encode({ roots, version: 1 })
  const parts = [varintBytes(header.length), header]
  let size = 0
  function piece(): Uint8Array | Promise<Uint8Array> {
    const bytes = Buffer.concat(parts.splice(0))
    size = 0
    return isCompressed ? compressed(bytes) : bytes
  }
  for await (const { cid, bytes } of blocks) {
    parts.push(varintBytes(cid.bytes.length + bytes.length), cid.bytes)
    if (isCompressed && bytes.length >= PIECE_BYTES) {
      yield await piece()
      yield await compressed(bytes)
    } else {
      parts.push(Buffer.from(bytes))
      if ((size += bytes.length) >= PIECE_BYTES) yield await piece()
    }
  }
  if (parts.length > 0) yield await piece()
}
