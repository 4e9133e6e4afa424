import { bitsHash, entryWords, sameMultihash, topBits } from './entry.js'
import { addToFilter, BLOCK_WORDS, blockOf } from './filter.js'
import { grown, type PostingBuffer } from './posting-buffer.js'
import { type RunInfo, seal } from './run-format.js'

/** Sorts one slice's postings into pages, drops repeats, and builds that slice's part of the filter. Its memory is reused. */
export class PagePacker {
  /** Where each bucket ends in `order`. */
  private ends = new Int32Array(0)
  /** Where the entries start in the buffer, bucket by bucket, each followed by its place hash. */
  private order = new Int32Array(0)
  private page = new Int32Array(4096)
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

  /** The page of the slice's `index`th bucket, valid until the next call. What it keeps is added to the run's totals. */
  pack(index: number): Buffer {
    const { order, filter, run } = this
    const { words, seed } = this.buffer
    const from = index === 0 ? 0 : this.ends[index - 1]
    const to = this.ends[index]
    // Reading every entry's first word in one tight loop lets the cache misses overlap.
    let size = 1
    for (let i = from; i < to; i += 2) size += entryWords(words, order[i])
    const page = (this.page = grown(this.page, size))
    const mask = (1 << (32 - Math.clz32(to - from))) - 1
    const seen = (this.seen = grown(this.seen, mask + 1).fill(0, 0, mask + 1))
    const blocks = run.sliceBlocks * 2 ** run.sliceBits
    const firstBlock = run.sliceBlocks * this.slice
    let used = 0
    let kept = 0
    entries: for (let i = from; i < to; i += 2) {
      const at = order[i]
      const bits = bitsHash(words, at, seed)
      let slot = (bits + Math.imul(words[at], 0x9e3779b1)) & mask
      for (; seen[slot] !== 0; slot = (slot + 1) & mask) {
        if (page[seen[slot] - 1] === words[at] && sameMultihash(page, seen[slot] - 1, words, at)) continue entries
      }
      seen[slot] = used + 1
      addToFilter(filter, blockOf(order[i + 1], blocks) - firstBlock, bits)
      for (let word = at, end = at + entryWords(words, at); word < end; word++) page[used++] = words[word]
      kept++
    }
    run.postings += kept
    run.bytes += used * 4
    return seal(page, used)
  }

  /** Complete once every bucket of the slice is packed. */
  filterPart(): Buffer {
    return seal(this.filter, this.run.sliceBlocks * BLOCK_WORDS)
  }
}
