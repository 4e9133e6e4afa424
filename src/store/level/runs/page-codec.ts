/**
 * A packed page, in little-endian words. It takes about 32.5 bytes for a sha2-256 posting, where a posting takes 36.
 *
 *   | count | the last seven words of each sha2-256 digest | their heads and numbers, as bits | other postings, as postings |
 *
 * A head stands for the digest's first word. It is the part of the place hash that the bucket does not give, from which
 * that word follows; under a seed that does not allow this, it is the word itself. A number is stored less the run's lowest.
 */
import { postingWords, firstWord, seedInverse, SHORT_WORDS } from '../postings/posting.js'
import type { Probe } from './probe.js'

const TAIL_WORDS = 7

export interface Packing {
  /** The first sixteen words are enough, which key the place hash. */
  seed: Int32Array
  lowestNumber: number
  numberBits: number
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

  /**
   * Packs the postings of `words` that `picks` lists, as pairs of (start, place hash), into `page` from its start.
   * Returns the words used, which are at most one more than the postings have.
   */
  pack(words: Int32Array, picks: Int32Array, page: Int32Array): number {
    const { headBits, numberBits, lowestNumber, inverse } = this
    let count = 0
    for (let i = 0; i < picks.length; i += 2) count += ~words[picks[i]] >>> 31
    let tail = 1
    let bit = (1 + count * TAIL_WORDS) * 32
    let end = this.othersStart(count)
    page[0] = count
    page.fill(0, bit >>> 5, end)
    for (let i = 0; i < picks.length; i += 2) {
      const at = picks[i]
      if (words[at] < 0) {
        for (let from = at, to = at + postingWords(words, at); from < to; from++) page[end++] = words[from]
        continue
      }
      for (let word = 2; word < SHORT_WORDS; word++) page[tail++] = words[at + word]
      putBits(page, bit, headBits, inverse === 0 ? words[at + 1] : picks[i + 1])
      putBits(page, bit + headBits, numberBits, words[at] - lowestNumber)
      bit += headBits + numberBits
    }
    return end
  }

  /** How many words the page's postings take. */
  unpackedLength(page: Int32Array): number {
    return page[0] * SHORT_WORDS + page.length - this.othersStart(page[0])
  }

  /** Writes the page's postings into `postings`, from its start. */
  unpack(page: Int32Array, bucket: number, postings: Int32Array): void {
    const { headBits, numberBits, lowestNumber, seed, inverse } = this
    const count = page[0]
    let to = 0
    for (let i = 0, tail = 1, bit = (1 + count * TAIL_WORDS) * 32; i < count; i++, bit += headBits + numberBits) {
      const head = bitsAt(page, bit, headBits)
      postings[to++] = lowestNumber + bitsAt(page, bit + headBits, numberBits)
      postings[to++] = inverse === 0 ? head : firstWord((bucket << headBits) | head, page, tail, seed, inverse)
      for (let word = 0; word < TAIL_WORDS; word++) postings[to++] = page[tail++]
    }
    for (let from = this.othersStart(count); from < page.length; from++) postings[to++] = page[from]
  }

  /** The page must be that of the probe's bucket. Returns whether postings remain beyond `to`. */
  search(page: Int32Array, probe: Probe<unknown>, from = 0, to = page[0]): boolean {
    const { words } = probe
    const count = page[0]
    if (words[0] < 0) {
      probe.search(page, this.othersStart(count))
      return false
    }
    const end = Math.min(to, count)
    const { headBits, numberBits } = this
    const head = (this.inverse === 0 ? words[1] : probe.placeHash) & (-1 >>> -headBits)
    postings: for (let i = from, tail = 1 + from * TAIL_WORDS; i < end; i++, tail += TAIL_WORDS) {
      for (let word = 0; word < TAIL_WORDS; word++) if (page[tail + word] !== words[2 + word]) continue postings
      const bit = (1 + count * TAIL_WORDS) * 32 + i * (headBits + numberBits)
      if (bitsAt(page, bit, headBits) === head) probe.foundUnder(this.lowestNumber + bitsAt(page, bit + headBits, numberBits))
    }
    return end < count
  }

  private othersStart(count: number): number {
    return 1 + count * TAIL_WORDS + Math.ceil((count * (this.headBits + this.numberBits)) / 32)
  }
}
