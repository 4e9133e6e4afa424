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
    private readonly wantsNumbers: boolean
  ) {
    scratch.clear()
    scratch.add(0, { bytes, count: 1 })
    this.words = new Int32Array(scratch.used)
    for (let at = 0; at < scratch.used; at++) this.words[at] = scratch.words[at]
    this.placeHash = scratch.hashes[0]
    this.bitsHash = bitsHash(this.words, 0, scratch.seed)
  }

  /** For the numbers that hold a multihash. */
  static numbers(scratch: PostingBuffer, multihash: Uint8Array): Probe<number> {
    return new Probe(scratch, multihash, true)
  }

  /** For the multihashes inside the aliases of a digest. */
  static originals(scratch: PostingBuffer, digest: Uint8Array): Probe<Uint8Array> {
    return new Probe(scratch, aliasOf(digest), false)
  }

  /** Notes the posting if it matches. */
  test(words: Int32Array, at: number): boolean {
    if (!(this.wantsNumbers ? sameMultihash(words, at, this.words, 0) : sameAlias(words, at, this.words, 0))) return false
    this.found.push((this.wantsNumbers ? postingNumber(words, at) : aliasOriginal(postingMultihash(words, at))) as T)
    return true
  }

  /** Notes a number that holds a matching multihash. */
  foundUnder(number: number): void {
    if (this.wantsNumbers) this.found.push(number as T)
  }

  search(postings: Int32Array): void {
    for (let at = 0; at < postings.length; at += postingWords(postings, at)) this.test(postings, at)
  }
}
