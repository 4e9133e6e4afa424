/** A blocked Bloom filter: a posting sets one bit in each of the eight words of one block. About one false hit in 200. */
export const BLOCK_WORDS = 8
const BITS_PER_POSTING = 12
const ODD = Int32Array.of(0x47b6137b, 0x44974d91, 0x8824ad5b, 0xa2b7289d, 0x705495c7, 0x2df1424b, 0x9efc4947, 0x5c6bfb31)

export function blocksFor(postings: number): number {
  return Math.max(1, Math.ceil((postings * BITS_PER_POSTING) / (BLOCK_WORDS * 32)))
}

/** Rises with the hash, so a filter can be built slice by slice. 26 bits keep the product exact in a double. */
export function blockOf(placeHash: number, blocks: number): number {
  return Math.floor(((placeHash >>> 6) * blocks) / 2 ** 26)
}

export function addToFilter(filter: Int32Array, block: number, bitsHash: number): void {
  for (let i = 0, at = block * BLOCK_WORDS; i < BLOCK_WORDS; i++) filter[at + i] |= 1 << (Math.imul(bitsHash, ODD[i]) >>> 27)
}

export function mayHold(filter: Int32Array, placeHash: number, bitsHash: number): boolean {
  return blockMayHold(filter, blockOf(placeHash, filter.length / BLOCK_WORDS), bitsHash)
}

export function blockMayHold(filter: Int32Array, block: number, bitsHash: number): boolean {
  const at = block * BLOCK_WORDS
  for (let i = 0; i < BLOCK_WORDS; i++) if ((filter[at + i] & (1 << (Math.imul(bitsHash, ODD[i]) >>> 27))) === 0) return false
  return true
}
