/** Finds blocks in a CAR file, which is expanded if it begins as gzip does. */
import { pipeline } from 'node:stream'
import { createGunzip, gunzipSync } from 'node:zlib'
import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import type { Block } from '../../protocol/ipld/block.js'
import { isGzip } from '../../protocol/bytes.js'
import { linkText } from '../../protocol/ipld/link.js'
import { CarParser } from './parser.js'

/** A file below this size costs less to expand at once than in Node's pool. */
export const SMALL_FILE = 16 * 1024
/** How much is expanded in one step. A walk wants only the advertisement, which is the first block. */
const STEP = { advertisement: 16 * 1024, entries: 256 * 1024 }

type Pieces = AsyncIterable<Uint8Array>

/** The roots that a file names, and its first block. */
interface Start {
  roots: string[]
  first?: Block
}

function startIn({ header = new Uint8Array() }: CarParser, next: IteratorResult<Block, void>): Start {
  const roots = dagCbor.decode<{ roots: CID[] }>(header).roots.map(linkText)
  return next.done ? { roots } : { roots, first: { cid: next.value.cid, bytes: new Uint8Array(next.value.bytes) } }
}

/** A small file, expanded whole. */
export class SmallCar {
  readonly content: Uint8Array

  constructor(
    file: Uint8Array,
    private readonly blockSize: number
  ) {
    // The copy frees the larger buffer that the content lies in.
    this.content = new Uint8Array(isGzip(file) ? gunzipSync(file, { chunkSize: 64 + 2 * file.length }) : file)
  }

  find(cid: string): Uint8Array | undefined {
    const parser = new CarParser(this.blockSize)
    for (const block of parser.blocksIn(this.content)) if (linkText(block.cid) === cid) return block.bytes
    parser.end()
    return undefined
  }

  start(): Start {
    const parser = new CarParser(this.blockSize)
    const next = parser.blocksIn(this.content).next()
    return startIn(parser, next)
  }
}

/** A larger file, which is read once from start to end. */
export class StreamedCar {
  private readonly parser: CarParser
  private readonly blocks: AsyncGenerator<Block, void>

  constructor(
    content: Pieces,
    blockSize: number,
    private readonly file: AsyncIterator<Uint8Array>
  ) {
    this.parser = new CarParser(blockSize)
    this.blocks = blocksOf(content, this.parser)
  }

  /** Looks only at the blocks after the last one found. */
  async find(cid: string, signal: AbortSignal): Promise<Uint8Array | undefined> {
    for (let next = await this.blocks.next(); !next.done && !signal.aborted; next = await this.blocks.next())
      if (linkText(next.value.cid) === cid) return next.value.bytes
    return undefined
  }

  /** It uses up the first block. */
  async start(): Promise<Start> {
    const next = await this.blocks.next()
    return startIn(this.parser, next)
  }

  async close(): Promise<void> {
    await this.blocks.return().finally(() => this.file.return?.())
  }
}

async function* blocksOf(content: Pieces, parser: CarParser): AsyncGenerator<Block, void> {
  for await (const piece of content) {
    yield* parser.blocksIn(piece)
    if (parser.isDone) return
  }
  parser.end()
}

async function* joined(start: Uint8Array, rest: AsyncIterator<Uint8Array>): Pieces {
  yield start
  for (let next = await rest.next(); !next.done; next = await rest.next()) yield next.value
}

export async function openCar(file: Pieces, blockSize: number, wants: keyof typeof STEP): Promise<SmallCar | StreamedCar> {
  const rest = file[Symbol.asyncIterator]()
  const first: Uint8Array[] = []
  let size = 0
  while (size < SMALL_FILE) {
    const next = await rest.next()
    if (next.done) break
    first.push(next.value)
    size += next.value.length
  }
  const start = first.length === 1 ? first[0] : Buffer.concat(first)
  if (size < SMALL_FILE) return new SmallCar(start, blockSize)
  const pieces = joined(start, rest)
  return new StreamedCar(isGzip(start) ? pipeline(pieces, createGunzip({ chunkSize: STEP[wants] }), () => {}) : pieces, blockSize, rest)
}

/** It has no roots if the file is no CAR. Rejects if the file cannot be read. */
export async function startOf(file: Pieces, blockSize: number): Promise<Start> {
  const readErrors: unknown[] = []
  async function* watched(): Pieces {
    try {
      yield* file
    } catch (error) {
      readErrors.push(error)
    }
  }
  let car: SmallCar | StreamedCar | undefined
  try {
    car = await openCar(watched(), blockSize, 'advertisement')
    return await car.start()
  } catch {
    if (readErrors.length > 0) throw readErrors[0]
    return { roots: [] }
  } finally {
    if (car instanceof StreamedCar) await Promise.allSettled([car.close()])
  }
}
