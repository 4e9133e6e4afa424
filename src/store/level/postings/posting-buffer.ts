import { type MultihashBatch, multihashLength } from '../../../protocol/ipld/multihash.js'
import { postingNumber, postingWords, placeHash, SHORT_WORDS, topBits } from './posting.js'
import { hasNumber, type NumberBits } from '../merge/number-bits.js'

/** The array itself if it is long enough, or else a longer copy. */
export function grown(array: Int32Array<ArrayBuffer>, length: number): Int32Array<ArrayBuffer> {
  if (length <= array.length) return array
  const larger = new Int32Array(Math.max(length, Math.ceil(array.length * 1.5)))
  larger.set(array)
  return larger
}

/** The most words that a batch's postings take. */
export function wordsFor({ bytes, count }: MultihashBatch): number {
  return (bytes.length >>> 2) + 3 * count + 1
}

/** Which postings of a page a merge keeps: those of one slice of the hash space that are not dead. */
interface Selection {
  sliceBits: number
  slice: number
  dead: NumberBits
}

/** Postings in order of arrival, each with its place hash. It grows as needed and is reused after `clear`. */
export class PostingBuffer {
  words: Int32Array<ArrayBuffer>
  used = 0
  count = 0
  starts: Int32Array<ArrayBuffer>
  hashes: Int32Array<ArrayBuffer>

  constructor(
    readonly seed: Int32Array,
    bytes: number
  ) {
    this.words = new Int32Array(bytes >>> 2)
    this.starts = new Int32Array(Math.ceil(this.words.length / SHORT_WORDS))
    this.hashes = new Int32Array(this.starts.length)
  }

  clear(): void {
    this.used = 0
    this.count = 0
  }

  add(number: number, batch: MultihashBatch): void {
    const { bytes, count } = batch
    this.makeRoom(wordsFor(batch), count)
    const { words, starts, hashes, seed } = this
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    let at = this.used
    let index = this.count
    for (let from = 0, end = index + count; index < end; index++) {
      const start = at
      if (bytes[from] === 0x12 && bytes[from + 1] === 0x20) {
        words[at++] = number
        for (let i = from + 2; i < from + 34; i += 4) words[at++] = view.getInt32(i, true)
        from += 34
      } else {
        const length = multihashLength(bytes, from)
        words[at++] = ~number
        words[at++] = length
        words[at + ((length - 1) >>> 2)] = 0
        new Uint8Array(words.buffer, at * 4, length).set(bytes.subarray(from, from + length))
        at += (length + 3) >>> 2
        from += length
      }
      starts[index] = start
      hashes[index] = placeHash(words, start, seed)
    }
    this.used = at
    this.count = index
  }

  addWords(postings: Int32Array, { sliceBits, slice, dead }: Selection): void {
    this.makeRoom(postings.length, Math.ceil(postings.length / 3))
    const { words, starts, hashes, seed } = this
    let at = this.used
    let index = this.count
    for (let from = 0, size = 0; from < postings.length; from += size) {
      size = postingWords(postings, from)
      if (hasNumber(dead, postingNumber(postings, from))) continue
      const hash = placeHash(postings, from, seed)
      if (topBits(hash, sliceBits) !== slice) continue
      starts[index] = at
      hashes[index++] = hash
      for (let i = 0; i < size; i++) words[at++] = postings[from + i]
    }
    this.used = at
    this.count = index
  }

  private makeRoom(words: number, postings: number): void {
    this.words = grown(this.words, this.used + words)
    this.starts = grown(this.starts, this.count + postings)
    this.hashes = grown(this.hashes, this.count + postings)
  }
}
