import { bitsHash, postingNumber, postingWords, sameMultihash, topBits } from '../postings/posting.js'
import { addToFilter, BLOCK_WORDS, blockOf } from './filter.js'
import { grown, type PostingBuffer } from '../postings/posting-buffer.js'
import type { Picks } from './page-codec.js'
import { type RunInfo, sealed } from './run-format.js'

/** See `Supersessions`. */
export type Ranks = Map<number, { context: number; rank: number }>

/** Sorts one slice's postings into buckets, groups them by multihash, and builds that slice's part of the filter. Its memory is reused. */
export class PagePacker {
  /** Where each bucket ends in `order`. */
  private ends = new Int32Array(0)
  /** Where the postings start in the buffer, bucket by bucket, each followed by its place hash. */
  private order = new Int32Array(0)
  private repeats = new Int32Array(0)
  /** Hash tables of what one bucket keeps: places in `order` and in `repeats`, plus one. */
  private seenFirsts = new Int32Array(0)
  private seenRepeats = new Int32Array(0)
  private filter = new Int32Array(0)
  private buffer!: PostingBuffer
  private run!: RunInfo
  private slice = 0
  private ranks?: Ranks

  /** A counting sort by bucket. */
  sort(buffer: PostingBuffer, run: RunInfo, slice: number, ranks: Ranks | undefined): void {
    Object.assign(this, { buffer, run, slice, ranks })
    const { count, hashes, starts } = buffer
    const bits = run.bucketBits
    const mask = 2 ** (bits - run.sliceBits) - 1
    const ends = (this.ends = grown(this.ends, mask + 2).fill(0))
    // For a full buffer from the start: what is not written costs nothing, and an outgrown array would stay until a collection.
    const order = (this.order = grown(this.order, starts.length * 2))
    this.filter = grown(this.filter, run.sliceBlocks * BLOCK_WORDS + 1).fill(0)
    for (let i = 0; i < count; i++) ends[(topBits(hashes[i], bits) & mask) + 1] += 2
    for (let bucket = 1; bucket <= mask; bucket++) ends[bucket] += ends[bucket - 1]
    for (let i = 0; i < count; i++) {
      const bucket = topBits(hashes[i], bits) & mask
      const to = ends[bucket]
      ends[bucket] = to + 2
      order[to] = starts[i]
      order[to + 1] = hashes[i]
    }
  }

  /**
   * What the slice's `index`th bucket keeps, which is added to the run's totals. Of one multihash it keeps a posting for
   * each number; of numbers that the ranks put in one context, only for the highest.
   */
  pick(index: number): Picks {
    const { order, filter, run } = this
    const { words, seed } = this.buffer
    const from = index === 0 ? 0 : this.ends[index - 1]
    const to = this.ends[index]
    // Reading every posting's first word in one tight loop lets the cache misses overlap.
    let size = 0
    for (let i = from; i < to; i += 2) size += postingWords(words, order[i])
    const mask = (1 << (32 - Math.clz32(to - from))) - 1
    const seenFirsts = (this.seenFirsts = grown(this.seenFirsts, mask + 1).fill(0, 0, mask + 1))
    const seenRepeats = (this.seenRepeats = grown(this.seenRepeats, mask + 1).fill(0, 0, mask + 1))
    const repeats = (this.repeats = grown(this.repeats, to - from))
    const blocks = run.sliceBlocks * 2 ** run.sliceBits
    const firstBlock = run.sliceBlocks * this.slice
    let kept = from
    let repeated = 0
    for (let i = from; i < to; i += 2) {
      const at = order[i]
      const hash = order[i + 1]
      const bits = bitsHash(words, at, seed)
      let slot = bits & mask
      while (seenFirsts[slot] !== 0 && (order[seenFirsts[slot]] !== hash || !sameMultihash(words, order[seenFirsts[slot] - 1], words, at)))
        slot = (slot + 1) & mask
      if (seenFirsts[slot] === 0) {
        seenFirsts[slot] = kept + 1
        order[kept++] = at
        order[kept++] = hash
        addToFilter(filter, blockOf(hash, blocks) - firstBlock, bits)
        continue
      }
      const first = (seenFirsts[slot] - 1 - from) / 2
      let isAbsorbed = this.absorbs(order, seenFirsts[slot] - 1, at)
      slot = (bits + Math.imul(this.ranks?.get(postingNumber(words, at))?.context ?? words[at], 0x9e3779b1)) & mask
      for (; !isAbsorbed && seenRepeats[slot] !== 0; slot = (slot + 1) & mask)
        isAbsorbed = repeats[seenRepeats[slot]] === first && this.absorbs(repeats, seenRepeats[slot] - 1, at)
      if (isAbsorbed) {
        size -= postingWords(words, at)
        continue
      }
      seenRepeats[slot] = repeated + 1
      repeats[repeated++] = at
      repeats[repeated++] = first
    }
    run.postings += (kept - from + repeated) / 2
    run.bytes += size * 4
    return { firsts: order.subarray(from, kept), repeats: repeats.subarray(0, repeated) }
  }

  /** Complete once every bucket of the slice is picked. */
  filterPart(): Uint8Array {
    return sealed(this.filter.subarray(0, this.run.sliceBlocks * BLOCK_WORDS + 1))
  }

  /** Whether one of two postings of a multihash is enough: the kept one, which starts at `list[place]`, or in its place the one at `at`. */
  private absorbs(list: Int32Array, place: number, at: number): boolean {
    const { words } = this.buffer
    if (words[list[place]] === words[at]) return true
    const own = this.ranks?.get(postingNumber(words, at))
    const rival = own && this.ranks?.get(postingNumber(words, list[place]))
    if (!own || !rival || rival.context !== own.context || rival.rank === own.rank) return false
    if (own.rank > rival.rank) list[place] = at
    return true
  }
}
