import { IpnidError } from '../../errors.js'
import type { Block } from '../../protocol/ipld/block.js'
import { parseLink } from '../../protocol/ipld/link.js'
import { discard } from '../../util/buffer-pool.js'
import { Unavailable } from './unavailable.js'

/** What a block in memory counts for besides its bytes: the objects and promises around it. */
const OVERHEAD_BYTES = 1024
/** A queue is dropped when its reader has waited this long for ingest. */
const IDLE_MS = 60_000

export const sizeOf = ({ buffer }: Uint8Array): number => buffer.byteLength + OVERHEAD_BYTES

/** One advertisement's blocks of entries, between their arrival and the writer. */
export class BlockQueue {
  bytes = 0
  isDropped = false
  /** The links that ingest has yet to follow, the next one last. */
  private readonly stack: string[]
  private readonly blocks: Block[] = []
  private wake?: () => void

  constructor(
    first: string,
    private readonly onBytes: (change: number) => void
  ) {
    this.stack = [first]
  }

  get isWhole(): boolean {
    return this.stack.length === 0
  }

  /** Ignores any block but the next: a retry, or a second address, brings some twice. */
  add(cid: string, bytes: Uint8Array, links: string[]): void {
    if (this.isDropped || cid !== this.stack.at(-1)) return
    this.stack.pop()
    for (const link of links) this.stack.push(link)
    this.blocks.push({ cid: parseLink(cid), bytes })
    this.count(sizeOf(bytes))
    this.wake?.()
  }

  drop(): void {
    this.isDropped = true
    this.blocks.length = 0
    this.count(-this.bytes)
    this.wake?.()
  }

  /** Resolves when `bytes` are queued, or no more will come. */
  async filled(bytes: number): Promise<void> {
    while (this.bytes < bytes && !this.isWhole && !this.isDropped) {
      const timer = setTimeout(() => this.drop(), IDLE_MS)
      await new Promise<void>((wake) => (this.wake = wake))
      clearTimeout(timer)
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Block> {
    for (;;) {
      await this.filled(1)
      if (this.isDropped) throw new Unavailable(new IpnidError('ERR_MIRROR', 'the entries were dropped before they were written'))
      const block = this.blocks.shift()
      if (!block) return
      this.count(-sizeOf(block.bytes))
      yield block
      // Left to the garbage collector, hundreds of dead chunks would pile up.
      discard([block.bytes.buffer as ArrayBuffer])
    }
  }

  private count(change: number): void {
    this.bytes += change
    this.onBytes(change)
  }
}
