/**
 * A posting as little-endian 32-bit words. Buffers and format 1's pages are such postings, back to back; format 2 packs its pages (page-codec.ts).
 *
 *   sha2-256:   |  number | 32 bytes of digest                                  |
 *   any other:  | ~number | byte length | the whole multihash, padded with zeros |
 */
import { getRandomValues } from 'node:crypto'
import { ALIAS_WORD } from '../../alias.js'

export const SHORT_WORDS = 9
export const MAX_NUMBER = 2 ** 31 - 1
/** Words of random seed: two hashes, each of sixteen multipliers. */
const SEED_WORDS = 32

/** A seed under which the place hash is one-to-one in a digest's first word, so that a page need not store the bits that its bucket gives. */
export function newSeed(): Int32Array {
  const seed = getRandomValues(new Int32Array(SEED_WORDS))
  seed[0] |= 1
  seed[1] = seed[0] << 16
  return seed
}

/** What undoes the seed's multiplication of a first word, or zero if nothing does: format 1 drew its seeds freely. */
export function seedInverse(seed: Int32Array): number {
  if ((seed[0] & 1) === 0 || seed[1] !== seed[0] << 16) return 0
  // Newton's method: each step doubles the number of correct bits.
  let inverse = seed[0]
  for (let step = 0; step < 4; step++) inverse = Math.imul(inverse, 2 - Math.imul(seed[0], inverse))
  return inverse
}

export function postingWords(words: Int32Array, at: number): number {
  return words[at] >= 0 ? SHORT_WORDS : 2 + ((words[at + 1] + 3) >>> 2)
}

export function postingNumber(words: Int32Array, at: number): number {
  return words[at] ^ (words[at] >> 31)
}

export function postingMultihash(words: Int32Array, at: number): Uint8Array {
  const offset = words.byteOffset + at * 4
  if (words[at] < 0) return new Uint8Array(words.buffer, offset + 8, words[at + 1]).slice()
  const multihash = new Uint8Array(34)
  multihash.set([0x12, 0x20])
  multihash.set(new Uint8Array(words.buffer, offset + 4, 32), 2)
  return multihash
}

/** Whether two postings hold the same multihash. */
export function sameMultihash(a: Int32Array, atA: number, b: Int32Array, atB: number): boolean {
  if (a[atA + 1] !== b[atB + 1] || (a[atA] ^ b[atB]) < 0) return false
  for (let i = postingWords(a, atA) - 1; i > 1; i--) if (a[atA + i] !== b[atB + i]) return false
  return true
}

export function isAliasPosting(words: Int32Array, at: number): boolean {
  return words[at] < 0 && words[at + 1] > 40 && words[at + 2] === ALIAS_WORD
}

/** Whether the first posting is an alias with the digest of the second, which is one. */
export function sameAlias(a: Int32Array, atA: number, b: Int32Array, atB: number): boolean {
  if (!isAliasPosting(a, atA)) return false
  for (let i = 4; i < 12; i++) if (a[atA + i] !== b[atB + i]) return false
  return true
}

function mix(h: number): number {
  h = Math.imul(h ^ (h >>> 16), 0x85ebca6b)
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35)
  return h ^ (h >>> 16)
}

function unmix(h: number): number {
  h = Math.imul(h ^ (h >>> 16), 0x7ed1b41d)
  h = Math.imul(h ^ (h >>> 13) ^ (h >>> 26), 0xa5cb9243)
  return h ^ (h >>> 16)
}

/** A multilinear hash of half-words: without the seed, no choice of digests collides more than by chance. */
function weigh(words: Int32Array, at: number, count: number, seed: Int32Array, key: number): number {
  let sum = 0
  for (let i = 0; i < count; i++, key += 2) {
    const word = words[at + i]
    sum = (sum + Math.imul(word & 0xffff, seed[key]) + Math.imul(word >>> 16, seed[key + 1])) | 0
  }
  return sum
}

function hashPosting(words: Int32Array, at: number, seed: Int32Array, key: number): number {
  if (words[at] >= 0) return mix(weigh(words, at + 1, 8, seed, key))
  // An alias is found by its digest alone.
  if (isAliasPosting(words, at)) return mix(~weigh(words, at + 4, 8, seed, key))
  const end = at + postingWords(words, at)
  let h = 0
  for (let from = at + 1; from < end; from += 8) h = mix((h + weigh(words, from, Math.min(8, end - from), seed, key)) | 0)
  return h
}

/** Its top bits choose a posting's bucket, and its block in a filter. */
export function placeHash(words: Int32Array, at: number, seed: Int32Array): number {
  return hashPosting(words, at, seed, 0)
}

/** The first word of a sha2-256 digest, from its place hash and the seven other words, which start at `at`. */
export function firstWord(hash: number, words: Int32Array, at: number, seed: Int32Array, inverse: number): number {
  return Math.imul(unmix(hash) - weigh(words, at, 7, seed, 2), inverse)
}

/** Chooses a posting's bits within a filter's block. */
export function bitsHash(words: Int32Array, at: number, seed: Int32Array): number {
  return hashPosting(words, at, seed, 16)
}

/** The top `bits` of a hash; 0 bits give 0. */
export function topBits(hash: number, bits: number): number {
  return (hash >>> 1) >>> (31 - bits)
}
