import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { topBits } from './posting.js'
import { PostingBuffer } from './posting-buffer.js'
import type { Probe } from '../runs/probe.js'

const HEAD_BITS = 17

/** Postings in hash chains, in memory that all threads read. A link is a posting's index plus one, so that zero ends a chain. */
export type HashChains = Record<'words' | 'starts' | 'hashes' | 'heads' | 'next', Int32Array>

export function searchChains({ words, starts, hashes, heads, next }: HashChains, probe: Probe<unknown>): void {
  for (let link = Atomics.load(heads, topBits(probe.placeHash, HEAD_BITS)); link !== 0; link = next[link - 1]) {
    if (hashes[link - 1] === probe.placeHash) probe.test(words, starts[link - 1])
  }
}

const shared = (words: number): Int32Array => new Int32Array(new SharedArrayBuffer(words * 4))

/** Logged postings that are not in a run yet. It never grows, as other threads hold its memory. */
export class Memtable {
  readonly buffer: PostingBuffer
  readonly chains: HashChains
  /** How many postings each number has here. */
  readonly counts = new Map<number, number>()
  /** The log's rows that hold the same postings. */
  readonly logKeys: string[] = []

  /** Memory that is not yet written to costs nothing, so it has room for the shortest of postings, of three words. */
  constructor(seed: Int32Array, words: number) {
    const count = Math.ceil(words / 3)
    const arrays = { words: shared(words), starts: shared(count), hashes: shared(count) }
    this.buffer = Object.assign(new PostingBuffer(seed, 0), arrays)
    this.chains = { ...arrays, heads: shared(1 << HEAD_BITS), next: shared(count) }
  }

  /** In words. */
  get room(): number {
    return this.buffer.words.length - this.buffer.used
  }

  clear(): this {
    this.buffer.clear()
    this.counts.clear()
    this.logKeys.length = 0
    this.chains.heads.fill(0)
    return this
  }

  add(number: number, batch: MultihashBatch, logKey: string): void {
    const { buffer } = this
    const { heads, next } = this.chains
    const first = buffer.count
    buffer.add(number, batch)
    for (let index = first; index < buffer.count; index++) {
      const head = topBits(buffer.hashes[index], HEAD_BITS)
      next[index] = heads[head]
      Atomics.store(heads, head, index + 1)
    }
    this.counts.set(number, (this.counts.get(number) ?? 0) + batch.count)
    if (logKey !== this.logKeys.at(-1)) this.logKeys.push(logKey)
  }

  /** A copy of all its postings. */
  words(): Int32Array<ArrayBuffer> {
    return this.buffer.words.slice(0, this.buffer.used)
  }
}
