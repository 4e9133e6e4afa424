/** A blocked Bloom filter: a multihash sets one bit in each of the eight words of one block. About one false hit in 200. */
import { CHUNK_BITS, CHUNK_WORDS, type Chunks } from './shared-words.js'

export const BLOCK_WORDS = 8
const BITS_PER_MULTIHASH = 12
const ODD = Int32Array.of(0x47b6137b, 0x44974d91, 0x8824ad5b, 0xa2b7289d, 0x705495c7, 0x2df1424b, 0x9efc4947, 0x5c6bfb31)

export function blocksFor(multihashes: number): number {
  return Math.max(1, Math.ceil((multihashes * BITS_PER_MULTIHASH) / (BLOCK_WORDS * 32)))
}

/** Rises with the hash, so a filter can be built slice by slice. 26 bits keep the product exact in a double. */
export function blockOf(placeHash: number, blocks: number): number {
  return Math.floor(((placeHash >>> 6) * blocks) / 2 ** 26)
}

export function addToFilter(filter: Int32Array, block: number, bitsHash: number): void {
  for (let i = 0, at = block * BLOCK_WORDS; i < BLOCK_WORDS; i++) filter[at + i] |= 1 << (Math.imul(bitsHash, ODD[i]) >>> 27)
}

export function mayHold(filter: Chunks, blocks: number, placeHash: number, bitsHash: number): boolean {
  const at = blockOf(placeHash, blocks) * BLOCK_WORDS
  return blockMayHold(filter[at >>> CHUNK_BITS], (at & (CHUNK_WORDS - 1)) / BLOCK_WORDS, bitsHash)
}

export function blockMayHold(filter: Int32Array, block: number, bitsHash: number): boolean {
  const at = block * BLOCK_WORDS
  for (let i = 0; i < BLOCK_WORDS; i++) if ((filter[at + i] & (1 << (Math.imul(bitsHash, ODD[i]) >>> 27))) === 0) return false
  return true
}
