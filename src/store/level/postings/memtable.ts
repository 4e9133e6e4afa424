import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { topBits } from './posting.js'
import { grown, PostingBuffer } from './posting-buffer.js'
import type { Probe } from '../runs/probe.js'

const HEAD_BITS = 17

/** Logged postings that are not in a run yet, findable through hash chains. */
export class Memtable {
  readonly buffer: PostingBuffer
  /** How many postings each number has here. */
  readonly counts = new Map<number, number>()
  /** The log's rows that hold the same postings. */
  readonly logKeys: string[] = []
  /** Posting index plus one, so that zero ends a chain. */
  private readonly heads = new Int32Array(1 << HEAD_BITS)
  private next: Int32Array<ArrayBuffer>

  /** Memory that is not yet written to costs nothing, so it takes the expected `bytes` at once. */
  constructor(seed: Int32Array, bytes: number) {
    this.buffer = new PostingBuffer(seed, bytes)
    this.next = new Int32Array(this.buffer.starts.length)
  }

  clear(): this {
    this.buffer.clear()
    this.counts.clear()
    this.logKeys.length = 0
    this.heads.fill(0)
    return this
  }

  add(number: number, batch: MultihashBatch, logKey: string): void {
    const { buffer, heads } = this
    const first = buffer.count
    buffer.add(number, batch)
    const next = (this.next = grown(this.next, buffer.count))
    for (let index = first; index < buffer.count; index++) {
      const head = topBits(buffer.hashes[index], HEAD_BITS)
      next[index] = heads[head]
      heads[head] = index + 1
    }
    this.counts.set(number, (this.counts.get(number) ?? 0) + batch.count)
    if (logKey !== this.logKeys.at(-1)) this.logKeys.push(logKey)
  }

  /** A copy of all its postings. */
  words(): Int32Array<ArrayBuffer> {
    return this.buffer.words.slice(0, this.buffer.used)
  }

  search(probe: Probe<unknown>): void {
    const { words, starts, hashes } = this.buffer
    for (let link = this.heads[topBits(probe.placeHash, HEAD_BITS)]; link !== 0; link = this.next[link - 1]) {
      if (hashes[link - 1] === probe.placeHash) probe.test(words, starts[link - 1])
    }
  }
}
