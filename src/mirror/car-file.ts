/** One advertisement's CAR file: its roots are the advertisement and its entries, and its blocks follow in the order of their use. */
import { pipeline } from 'node:stream'
import { promisify } from 'node:util'
import { createGunzip, gunzipSync, gzip, gzipSync } from 'node:zlib'
import { asyncIterableReader, readBlockHead, readHeader } from '@ipld/car/decoder'
import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { IpnidError } from '../errors.js'
import type { Block } from '../protocol/block.js'
import { varintBytes } from '../protocol/bytes.js'
import { Lanes } from './lanes.js'

/** Up to this many bytes cost less to compress or expand at once than in Node's pool. */
const INLINE = 16 * 1024
const PIECE = 256 * 1024
/** Multihashes are random, so higher levels take much longer and gain little. */
const GZIP = { level: 1, chunkSize: PIECE }

const gzipInPool = promisify(gzip)
/** Compression shares Node's pool with the store, and the cores with ingest. */
const compressions = new Lanes(1)

type Pieces = AsyncIterable<Uint8Array>
/** Hears the whole content of a file that is small enough to be read at once. */
type OnSmall = (content: Uint8Array) => void

async function* joined(first: Uint8Array[], rest: AsyncIterator<Uint8Array>): Pieces {
  yield* first
  for (let next = await rest.next(); !next.done; next = await rest.next()) yield next.value
}

/** The file's content, which is expanded if it begins as gzip does. What is in memory is expanded already. */
async function* expanded(file: Pieces | Iterable<Uint8Array>, pieceSize: number, onSmall?: OnSmall): AsyncGenerator<Uint8Array> {
  if (!(Symbol.asyncIterator in file)) return yield* file
  const rest = file[Symbol.asyncIterator]()
  try {
    const first: Uint8Array[] = []
    let [size, isWhole] = [0, false]
    while (size < INLINE && !isWhole) {
      const next = await rest.next()
      if (next.done) isWhole = true
      else size += first[first.push(next.value) - 1].length
    }
    const start = first.length === 1 ? first[0] : Buffer.concat(first)
    const isCompressed = start[0] === 0x1f && start[1] === 0x8b
    if (isWhole) {
      const content = isCompressed ? gunzipSync(start) : start
      onSmall?.(content)
      yield content
    } else if (!isCompressed) yield* joined([start], rest)
    else yield* pipeline(joined([start], rest), createGunzip({ chunkSize: pieceSize }), () => {}) as Pieces
  } finally {
    await rest.return?.()
  }
}

/**
 * The blocks of a CAR of version 1 or 2, unchecked. `wantsEntries` makes it expand in larger steps.
 * A section longer than `blockSize` is refused before it is read.
 */
export async function* readCar(
  file: Pieces | Iterable<Uint8Array>,
  blockSize: number,
  wantsEntries: boolean,
  onSmall?: OnSmall
): AsyncGenerator<Block, void> {
  const content = expanded(file, wantsEntries ? PIECE : INLINE, onSmall)
  const unlimited = asyncIterableReader(content)
  function checked(length: number): number {
    if (length >= 0 && length <= blockSize) return length
    throw new IpnidError('ERR_BAD_CAR', `a section of ${length} bytes is beyond limits.blockSize`)
  }
  const reader: typeof unlimited = {
    upTo: (length) => unlimited.upTo(length),
    exactly: (length, seek) => unlimited.exactly(checked(length), seek),
    seek: (length) => unlimited.seek(checked(length)),
    get pos() {
      return unlimited.pos
    }
  }
  try {
    const header = await readHeader(reader)
    const end = header.version === 2 ? header.dataOffset + header.dataSize : Infinity
    while (reader.pos < end && (await reader.upTo(8)).length > 0) {
      const { cid, blockLength } = await readBlockHead(reader)
      yield { cid: cid as CID, bytes: await reader.exactly(blockLength, true) }
    }
  } finally {
    await content.return(undefined)
  }
}

/** A CAR of version 1. Compressed, each piece is a gzip member of its own, so that no file holds the pool between its blocks. */
export async function* writeCar(roots: CID[], blocks: AsyncIterable<Block> | Iterable<Block>, isCompressed: boolean): Pieces {
  const header = dagCbor.encode({ roots, version: 1 })
  const parts = [varintBytes(header.length), header]
  let size = 0
  async function piece(): Promise<Uint8Array> {
    const bytes = Buffer.concat(parts.splice(0))
    size = 0
    if (!isCompressed) return bytes
    return bytes.length <= INLINE ? gzipSync(bytes, { level: GZIP.level }) : compressions.run(() => gzipInPool(bytes, GZIP))
  }
  for await (const { cid, bytes } of blocks) {
    parts.push(varintBytes(cid.bytes.length + bytes.length), cid.bytes, bytes)
    size += bytes.length
    if (size >= PIECE) yield await piece()
  }
  if (parts.length > 0) yield await piece()
}
