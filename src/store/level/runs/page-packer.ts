import { bitsHash, postingNumber, postingWords, sameMultihash, topBits } from '../postings/posting.js'
import { addToFilter, BLOCK_WORDS, blockOf } from './filter.js'
import { grown, type PostingBuffer } from '../postings/posting-buffer.js'
import { type RunInfo, sealed } from './run-format.js'

/** See `Supersessions`. */
export type Ranks = Map<number, { context: number; rank: number }>

/** Sorts one slice's postings into buckets, drops repeats, and builds that slice's part of the filter. Its memory is reused. */
export class PagePacker {
  /** Where each bucket ends in `order`. */
  private ends = new Int32Array(0)
  /** Where the postings start in the buffer, bucket by bucket, each followed by its place hash. */
  private order = new Int32Array(0)
  /** A hash table of the postings that one bucket keeps: their places in `order`, plus one. */
  private seen = new Int32Array(0)
  private filter = new Int32Array(0)
  private buffer!: PostingBuffer
  private run!: RunInfo
  private slice = 0

  /** A counting sort by bucket. */
  sort(buffer: PostingBuffer, run: RunInfo, slice: number): void {
    Object.assign(this, { buffer, run, slice })
    const { count, hashes, starts } = buffer
    const bits = run.bucketBits
    const mask = 2 ** (bits - run.sliceBits) - 1
    const ends = (this.ends = grown(this.ends, mask + 2).fill(0))
    const order = (this.order = grown(this.order, count * 2))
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
   * What the slice's `index`th bucket keeps, as pairs of (start in the buffer, place hash), which are added to the run's totals.
   * Of one multihash it keeps a posting for each number; of numbers that `ranks` puts in one context, only for the highest.
   */
  pick(index: number, ranks?: Ranks): Int32Array {
    const { order, filter, run } = this
    const { words, seed } = this.buffer
    const from = index === 0 ? 0 : this.ends[index - 1]
    const to = this.ends[index]
    // Reading every posting's first word in one tight loop lets the cache misses overlap.
    let size = 0
    for (let i = from; i < to; i += 2) size += postingWords(words, order[i])
    const mask = (1 << (32 - Math.clz32(to - from))) - 1
    const seen = (this.seen = grown(this.seen, mask + 1).fill(0, 0, mask + 1))
    const blocks = run.sliceBlocks * 2 ** run.sliceBits
    const firstBlock = run.sliceBlocks * this.slice
    let kept = from
    postings: for (let i = from; i < to; i += 2) {
      const at = order[i]
      const hash = order[i + 1]
      const bits = bitsHash(words, at, seed)
      const own = ranks?.get(postingNumber(words, at))
      let slot = (bits + Math.imul(own ? own.context : words[at], 0x9e3779b1)) & mask
      for (; seen[slot] !== 0; slot = (slot + 1) & mask) {
        const other = order[seen[slot] - 1]
        if (order[seen[slot]] !== hash || !sameMultihash(words, other, words, at)) continue
        if (words[other] !== words[at]) {
          const rival = own && ranks?.get(postingNumber(words, other))
          if (!own || !rival || rival.context !== own.context || rival.rank === own.rank) continue
          if (own.rank > rival.rank) order[seen[slot] - 1] = at
        }
        size -= postingWords(words, at)
        continue postings
      }
      seen[slot] = kept + 1
      order[kept++] = at
      order[kept++] = hash
      addToFilter(filter, blockOf(hash, blocks) - firstBlock, bits)
    }
    run.postings += (kept - from) / 2
    run.bytes += size * 4
    return order.subarray(from, kept)
  }

  /** Complete once every bucket of the slice is picked. */
  filterPart(): Uint8Array {
    return sealed(this.filter.subarray(0, this.run.sliceBlocks * BLOCK_WORDS + 1))
  }
}
