/**
 * How a snapshot travels. Each of its files is cut into blocks of 1 MiB, of which the last may be shorter. Blocks are numbered
 * from zero through all files, in the listing's order. A range of them is one answer, with one of these for each block:
 *
 *   blocks:    | the block | its CRC-32, started from its number (4 bytes, big-endian) |
 *   digests:   | the block's SHA-256 |
 */
import { hash } from 'node:crypto'
import { join } from 'node:path'
import { OpenFile } from './open-file.js'

export const BLOCK_BYTES = 2 ** 20
export const CHECKSUM_BYTES = 4
export const DIGEST_BYTES = 32
const READ_AHEAD = 2

export interface SnapshotFile {
  /** Its path inside the store's folder, with `/` between the parts. */
  name: string
  size: number
}

/** The store as it was at one moment, for another node to copy. */
export interface Snapshot {
  id: string
  /** The store's format version. */
  format: number
  files: SnapshotFile[]
}

export interface Block {
  number: number
  file: SnapshotFile
  position: number
  length: number
}

export function blockCount(files: readonly SnapshotFile[]): number {
  return files.reduce((sum, { size }) => sum + Math.ceil(size / BLOCK_BYTES), 0)
}

export function totalBytes(files: readonly SnapshotFile[]): number {
  return files.reduce((sum, { size }) => sum + size, 0)
}

export function* blocksOf(files: readonly SnapshotFile[], first = 0, count = Infinity): Generator<Block> {
  let start = 0
  for (const file of files) {
    const end = start + Math.ceil(file.size / BLOCK_BYTES)
    for (let number = Math.max(start, first); number < Math.min(end, first + count); number++) {
      const position = (number - start) * BLOCK_BYTES
      yield { number, file, position, length: Math.min(BLOCK_BYTES, file.size - position) }
    }
    start = end
    if (start >= first + count) return
  }
}

export function digestOf(bytes: Uint8Array): Buffer {
  return hash('sha256', bytes, 'buffer')
}

/** Gives each block at the start of a buffer that has room for a checksum after it. The buffer is used again at the next step. */
export async function* readBlocks(folder: string, blocks: Iterable<Block>): AsyncGenerator<[Block, Buffer]> {
  const opened = new OpenFile('r')
  const buffers: Buffer[] = []
  const reads: Promise<[Block, Buffer]>[] = []
  let turn = 0
  try {
    for (const block of blocks) {
      const { file, position, length } = block
      const buffer = (buffers[turn++ % (READ_AHEAD + 1)] ??= Buffer.allocUnsafeSlow(BLOCK_BYTES + CHECKSUM_BYTES))
      const read = opened.use(join(folder, file.name), async (handle): Promise<[Block, Buffer]> => {
        if ((await handle.read(buffer, 0, length, position)).bytesRead < length)
          throw new Error(`${file.name} is shorter than its ${file.size} bytes`)
        return [block, buffer]
      })
      if (reads.push(read) > READ_AHEAD) yield await reads.splice(0, 1)[0]
    }
    for (const read of reads) yield await read
  } finally {
    await opened.close()
  }
}
