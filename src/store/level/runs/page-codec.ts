/**
 * A packed page, in little-endian words. It takes about 32.5 bytes for a sha2-256 posting, where a posting takes 36.
 *
 *   | header | the last seven words of each sha2-256 digest | their heads and numbers, and the repeats, as bits | other postings |
 *
 * A head stands for the digest's first word. It is the part of the place hash that the bucket does not give, from which
 * that word follows; under a seed that does not allow this, it is the word itself. A number is stored less the run's lowest.
 *
 * A multihash is stored once. Each further number that holds it is a repeat, of two or three bytes: the multihash's index, with
 * the digests first, and the number. The header is the count of digests; in a page with repeats, `~count | repeats | bits of an index`.
 */
import { postingWords, firstWord, seedInverse, SHORT_WORDS, postingNumber } from '../postings/posting.js'
import type { Probe } from './probe.js'

const TAIL_WORDS = 7

export interface Packing {
  /** The first sixteen words are enough, which key the place hash. */
  seed: Int32Array
  lowestNumber: number
  numberBits: number
}

/** The postings of one bucket. */
export interface Picks {
  /** The first posting of each multihash, as pairs of (start in the buffer, place hash). */
  firsts: Int32Array
  /** The further ones, as pairs of (start in the buffer, index of the first's pair). */
  repeats: Int32Array
}

/** Where the parts of a page start: `tails` and `others` in words, the rest in bits. */
interface Layout {
  count: number
  repeatCount: number
  indexBits: number
  tails: number
  heads: number
  repeats: number
  others: number
}

/** Reads up to 32 bits, from the bit `at` on. */
function bitsAt(words: Int32Array, at: number, count: number): number {
  if (count === 0) return 0
  const shift = at & 31
  const low = words[at >>> 5] >>> shift
  return (shift + count > 32 ? low | (words[(at >>> 5) + 1] << -shift) : low) & (-1 >>> -count)
}

/** Writes the low `count` bits of a value where all bits are zero. */
function putBits(words: Int32Array, at: number, count: number, value: number): void {
  if (count === 0) return
  const shift = at & 31
  const bits = value & (-1 >>> -count)
  words[at >>> 5] |= bits << shift
  if (shift + count > 32) words[(at >>> 5) + 1] |= bits >>> -shift
}

/** Packs, unpacks and searches the pages of one run. */
export class PageCodec {
  private readonly seed: Int32Array
  private readonly inverse: number
  private readonly lowestNumber: number
  private readonly numberBits: number
  private readonly headBits: number

  constructor({ seed, lowestNumber, numberBits }: Packing, bucketBits: number) {
    this.seed = seed
    this.inverse = seedInverse(seed)
    this.lowestNumber = lowestNumber
    this.numberBits = numberBits
    this.headBits = this.inverse === 0 ? 32 : 32 - bucketBits
  }

  /** Packs the picked postings of `words` into `page`. Returns the words used, which are at most three more than the postings have. */
  pack(words: Int32Array, { firsts, repeats }: Picks, page: Int32Array): number {
    const { headBits, numberBits, lowestNumber, inverse } = this
    let count = 0
    for (let i = 0; i < firsts.length; i += 2) count += ~words[firsts[i]] >>> 31
    if (repeats.length > 0) page.set([~count, repeats.length / 2, 32 - Math.clz32(firsts.length / 2 - 1)])
    else page[0] = count
    const layout = this.layoutOf(page)
    let { tails: tail, heads: bit, others: end } = layout
    page.fill(0, bit >>> 5, end)
    const indexes: number[] = []
    for (let i = 0, digests = 0, others = count; i < firsts.length; i += 2) {
      const at = firsts[i]
      if (repeats.length > 0) indexes.push(words[at] < 0 ? others++ : digests++)
      if (words[at] < 0) {
        for (let from = at, to = at + postingWords(words, at); from < to; from++) page[end++] = words[from]
        continue
      }
      for (let word = 2; word < SHORT_WORDS; word++) page[tail++] = words[at + word]
      putBits(page, bit, headBits, inverse === 0 ? words[at + 1] : firsts[i + 1])
      putBits(page, bit + headBits, numberBits, words[at] - lowestNumber)
      bit += headBits + numberBits
    }
    for (let i = 0, { indexBits } = layout; i < repeats.length; i += 2, bit += indexBits + numberBits) {
      putBits(page, bit, indexBits, indexes[repeats[i + 1]])
      putBits(page, bit + indexBits, numberBits, postingNumber(words, repeats[i]) - lowestNumber)
    }
    return end
  }

  /** The page's postings, in memory from `space`, which gives so many words. */
  unpack(page: Int32Array, bucket: number, space: (words: number) => Int32Array): Int32Array {
    const { headBits, numberBits, lowestNumber, seed, inverse } = this
    const { count, repeatCount, indexBits, tails, heads, repeats, others } = this.layoutOf(page)
    const shift = count * SHORT_WORDS - others
    let length = page.length + shift
    const otherStarts: number[] = []
    if (repeatCount > 0) for (let at = others; at < page.length; at += postingWords(page, at)) otherStarts.push(at)
    const step = indexBits + numberBits
    for (let i = 0; i < repeatCount; i++) {
      const index = bitsAt(page, repeats + i * step, indexBits)
      length += index < count ? SHORT_WORDS : postingWords(page, otherStarts[index - count])
    }

    const postings = space(length)
    let to = 0
    for (let i = 0, tail = tails, bit = heads; i < count; i++, bit += headBits + numberBits) {
      const head = bitsAt(page, bit, headBits)
      postings[to++] = lowestNumber + bitsAt(page, bit + headBits, numberBits)
      postings[to++] = inverse === 0 ? head : firstWord((bucket << headBits) | head, page, tail, seed, inverse)
      for (let word = 0; word < TAIL_WORDS; word++) postings[to++] = page[tail++]
    }
    for (let from = others; from < page.length; from++) postings[to++] = page[from]
    for (let i = 0, bit = repeats; i < repeatCount; i++, bit += step) {
      const index = bitsAt(page, bit, indexBits)
      const number = lowestNumber + bitsAt(page, bit + indexBits, numberBits)
      const first = index < count ? index * SHORT_WORDS : otherStarts[index - count] + shift
      postings[to++] = index < count ? number : ~number
      for (let from = first + 1, end = first + postingWords(postings, first); from < end; from++) postings[to++] = postings[from]
    }
    return postings
  }

  /** The page must be that of the probe's bucket. */
  search(page: Int32Array, probe: Probe<unknown>): void {
    const { words } = probe
    const layout = this.layoutOf(page)
    const { count, heads } = layout
    if (words[0] < 0) {
      for (let at = layout.others, index = count; at < page.length; at += postingWords(page, at), index++)
        if (probe.test(page, at)) this.searchRepeats(page, layout, index, probe)
      return
    }
    const { headBits, numberBits } = this
    const head = (this.inverse === 0 ? words[1] : probe.placeHash) & (-1 >>> -headBits)
    digests: for (let index = 0, tail = layout.tails; index < count; index++, tail += TAIL_WORDS) {
      for (let word = 0; word < TAIL_WORDS; word++) if (page[tail + word] !== words[2 + word]) continue digests
      const bit = heads + index * (headBits + numberBits)
      if (bitsAt(page, bit, headBits) !== head) continue
      probe.foundUnder(this.lowestNumber + bitsAt(page, bit + headBits, numberBits))
      this.searchRepeats(page, layout, index, probe)
    }
  }

  private searchRepeats(page: Int32Array, { repeatCount, indexBits, repeats }: Layout, index: number, probe: Probe<unknown>): void {
    const { numberBits, lowestNumber } = this
    for (let i = 0, bit = repeats; i < repeatCount; i++, bit += indexBits + numberBits)
      if (bitsAt(page, bit, indexBits) === index) probe.foundUnder(lowestNumber + bitsAt(page, bit + indexBits, numberBits))
  }

  private layoutOf(page: Int32Array): Layout {
    const hasRepeats = page[0] < 0
    const count = hasRepeats ? ~page[0] : page[0]
    const repeatCount = hasRepeats ? page[1] : 0
    const indexBits = hasRepeats ? page[2] : 0
    const tails = hasRepeats ? 3 : 1
    const heads = (tails + count * TAIL_WORDS) * 32
    const repeats = heads + count * (this.headBits + this.numberBits)
    const others = Math.ceil((repeats + repeatCount * (indexBits + this.numberBits)) / 32)
    return { count, repeatCount, indexBits, tails, heads, repeats, others }
  }
}
