import { aliasOf, aliasOriginal } from '../../alias.js'
import { bitsHash, postingMultihash, postingNumber, postingWords, sameAlias, sameMultihash } from '../postings/posting.js'
import type { PostingBuffer } from '../postings/posting-buffer.js'

/** One lookup: what it looks for, as a posting with its hashes, and what it has found. */
export class Probe<T> {
  readonly found: T[] = []
  /** What it looks for, as a posting. */
  readonly words: Int32Array
  readonly placeHash: number
  readonly bitsHash: number

  private constructor(
    scratch: PostingBuffer,
    bytes: Uint8Array,
    private readonly matches: typeof sameMultihash,
    private readonly pick: (words: Int32Array, at: number) => T
  ) {
    scratch.clear()
    scratch.add(0, { bytes, count: 1 })
    this.words = scratch.words.slice(0, scratch.used)
    this.placeHash = scratch.hashes[0]
    this.bitsHash = bitsHash(this.words, 0, scratch.seed)
  }

  static numbers(scratch: PostingBuffer, multihash: Uint8Array): Probe<number> {
    return new Probe(scratch, multihash, sameMultihash, postingNumber)
  }

  static originals(scratch: PostingBuffer, digest: Uint8Array): Probe<Uint8Array> {
    return new Probe(scratch, aliasOf(digest), sameAlias, (words, at) => aliasOriginal(postingMultihash(words, at)))
  }

  test(words: Int32Array, at: number): void {
    if (this.matches(words, at, this.words, 0)) this.found.push(this.pick(words, at))
  }

  /** Notes a posting of the very sha2-256 multihash that it looks for. */
  foundUnder(number: number): void {
    this.words[0] = number
    this.found.push(this.pick(this.words, 0))
  }

  /** Tests the postings from the word `from` on. */
  search(page: Int32Array, from: number): void {
    for (let at = from; at < page.length; at += postingWords(page, at)) this.test(page, at)
  }
}
