/** Fills a folder with one snapshot's blocks. It remembers which it has, so that it can be run again after a cut. */
import { crc32 } from 'node:zlib'
import { BlockWriter } from './block-writer.js'
import {
  type Block,
  blockCount,
  blocksOf,
  CHECKSUM_BYTES,
  DIGEST_BYTES,
  digestOf,
  readBlocks,
  type Snapshot,
  totalBytes
} from './blocks.js'
import { Interruption, type SourceClient } from './source-client.js'

const MISSING = 0
/** The folder has bytes in the block's place: from an earlier run, an earlier snapshot, or a power cut. */
const UNCHECKED = 1
const PRESENT = 2

type OnBlock = (how: 'reused' | 'fetched', length: number) => void

/** Cuts a stream of chunks into frames of given lengths, without copying. */
class FrameReader {
  private rest: Buffer = Buffer.alloc(0)

  constructor(private readonly chunks: AsyncGenerator<Buffer>) {}

  async read(length: number): Promise<Buffer[]> {
    const parts: Buffer[] = []
    for (let missing = length; missing > 0;) {
      if (this.rest.length === 0) {
        const next = await this.chunks.next()
        if (next.done) throw new Interruption("the source's answer ended early")
        this.rest = next.value
      }
      const part = this.rest.subarray(0, missing)
      this.rest = this.rest.subarray(part.length)
      missing -= part.length
      parts.push(part)
    }
    return parts
  }
}

export class Transfer {
  readonly totalBytes: number
  doneBytes = 0
  private readonly states: Uint8Array

  /** `lengths` tells how much of each file the folder has. */
  constructor(
    private readonly source: SourceClient,
    readonly snapshot: Snapshot,
    private readonly folder: string,
    lengths: ReadonlyMap<string, number>
  ) {
    this.totalBytes = totalBytes(snapshot.files)
    this.states = new Uint8Array(blockCount(snapshot.files))
    for (const { number, file, position, length } of blocksOf(snapshot.files))
      if (position + length <= (lengths.get(file.name) ?? 0)) this.states[number] = UNCHECKED
  }

  /** Makes one request for each range of blocks in the same state. */
  async run(onBlock: OnBlock): Promise<void> {
    const { states, snapshot } = this
    for (const state of [UNCHECKED, MISSING]) {
      for (let first = states.indexOf(state); first >= 0; first = states.indexOf(state, first)) {
        let count = 1
        while (states[first + count] === state) count++
        const blocks = blocksOf(snapshot.files, first, count)
        const body = this.source.range(state === MISSING ? 'blocks' : 'digests', snapshot.id, first, count)
        const frames = new FrameReader(body)
        const reading = state === MISSING ? this.receive(blocks, frames, onBlock) : this.compare(blocks, frames, onBlock)
        // This closes the connection if the answer has not ended.
        await reading.finally(() => body.return(undefined))
      }
    }
  }

  private async compare(blocks: Iterable<Block>, frames: FrameReader, onBlock: OnBlock): Promise<void> {
    for await (const [block, buffer] of readBlocks(this.folder, blocks)) {
      const digest = Buffer.concat(await frames.read(DIGEST_BYTES))
      if (digest.equals(digestOf(buffer.subarray(0, block.length)))) this.accept(block, 'reused', onBlock)
      else this.states[block.number] = MISSING
    }
  }

  private async receive(blocks: Iterable<Block>, frames: FrameReader, onBlock: OnBlock): Promise<void> {
    const writer = new BlockWriter(this.folder)
    try {
      for (const block of blocks) {
        const parts = await frames.read(block.length)
        const checksum = Buffer.concat(await frames.read(CHECKSUM_BYTES)).readUInt32BE()
        if (checksum !== parts.reduce((sum, part) => crc32(part, sum), block.number))
          throw new Interruption(`a block of ${block.file.name} from ${this.source.origin} has a wrong checksum`)
        await writer.add(block, parts)
        this.accept(block, 'fetched', onBlock)
      }
    } finally {
      // A failed write outranks an interruption: its block counts as present, so this transfer must not be run again.
      await writer.drain()
    }
  }

  private accept({ number, length }: Block, how: Parameters<OnBlock>[0], onBlock: OnBlock): void {
    this.states[number] = PRESENT
    this.doneBytes += length
    onBlock(how, length)
  }
}
