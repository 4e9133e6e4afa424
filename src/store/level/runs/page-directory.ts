/**
 * Where a run's packed pages lie in their table, and how they are packed. It stays in memory, at four bytes a page.
 *
 *   | seed (16 words) | lowest number | bits of a number | each group's position (2 words) | where each page ends in its group |
 */
import type { Packing } from './page-codec.js'
import { sealed } from './run-format.js'
import { type Chunks, wordAt } from './shared-words.js'

/** So many pages make one of LevelDB's values. */
export const GROUP_PAGES = 256
const SEED_WORDS = 16
const GROUPS_AT = SEED_WORDS + 2

const endsAt = (pages: number): number => GROUPS_AT + 2 * Math.ceil(pages / GROUP_PAGES)

export class PageDirectory {
  private readonly endsAt: number

  constructor(
    readonly words: Chunks,
    pages: number
  ) {
    this.endsAt = endsAt(pages)
  }

  get packing(): Packing {
    const [first] = this.words
    return { seed: first.slice(0, SEED_WORDS), lowestNumber: first[SEED_WORDS], numberBits: first[SEED_WORDS + 1] }
  }

  position(bucket: number): number {
    const group = GROUPS_AT + 2 * Math.floor(bucket / GROUP_PAGES)
    return wordAt(this.words, group) * 2 ** 32 + (wordAt(this.words, group + 1) >>> 0) + this.start(bucket)
  }

  length(bucket: number): number {
    return wordAt(this.words, this.endsAt + bucket) - this.start(bucket)
  }

  private start(bucket: number): number {
    return bucket % GROUP_PAGES === 0 ? 0 : wordAt(this.words, this.endsAt + bucket - 1)
  }
}

export class DirectoryWriter {
  private readonly words: Int32Array

  constructor(
    { seed, lowestNumber, numberBits }: Packing,
    private readonly pages: number
  ) {
    this.words = new Int32Array(endsAt(pages) + pages + 1)
    this.words.set([...seed.subarray(0, SEED_WORDS), lowestNumber, numberBits])
  }

  setEnd(bucket: number, bytes: number): void {
    this.words[endsAt(this.pages) + bucket] = bytes
  }

  setGroup(group: number, position: number): void {
    this.words.set([Math.floor(position / 2 ** 32), position % 2 ** 32], GROUPS_AT + 2 * group)
  }

  /** The value to store. */
  seal(): Uint8Array {
    return sealed(this.words)
  }
}
