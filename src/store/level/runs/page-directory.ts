/**
 * Where a run's packed pages lie in their table, and how they are packed. It stays in memory, at four bytes a page.
 *
 *   | seed (16 words) | lowest number | bits of a number | each group's position (2 words) | where each page ends in its group |
 */
import type { Packing } from './page-codec.js'
import { sealed } from './run-format.js'

/** So many pages make one of LevelDB's values. */
export const GROUP_PAGES = 256
const SEED_WORDS = 16
const GROUPS_AT = SEED_WORDS + 2

const endsAt = (pages: number): number => GROUPS_AT + 2 * Math.ceil(pages / GROUP_PAGES)

export class PageDirectory {
  private readonly endsAt: number

  constructor(
    private readonly words: Int32Array,
    pages: number
  ) {
    this.endsAt = endsAt(pages)
  }

  /** One that is yet to be filled in. */
  static create({ seed, lowestNumber, numberBits }: Packing, pages: number): PageDirectory {
    const words = new Int32Array(endsAt(pages) + pages + 1)
    words.set([...seed.subarray(0, SEED_WORDS), lowestNumber, numberBits])
    return new PageDirectory(words, pages)
  }

  get packing(): Packing {
    return { seed: this.words.slice(0, SEED_WORDS), lowestNumber: this.words[SEED_WORDS], numberBits: this.words[SEED_WORDS + 1] }
  }

  get memory(): number {
    return this.words.byteLength
  }

  position(bucket: number): number {
    const group = GROUPS_AT + 2 * Math.floor(bucket / GROUP_PAGES)
    return this.words[group] * 2 ** 32 + (this.words[group + 1] >>> 0) + this.start(bucket)
  }

  length(bucket: number): number {
    return this.words[this.endsAt + bucket] - this.start(bucket)
  }

  setEnd(bucket: number, bytes: number): void {
    this.words[this.endsAt + bucket] = bytes
  }

  setGroup(group: number, position: number): void {
    this.words.set([Math.floor(position / 2 ** 32), position % 2 ** 32], GROUPS_AT + 2 * group)
  }

  /** The value to store, of a directory made by `create`. */
  seal(): Uint8Array {
    return sealed(this.words)
  }

  private start(bucket: number): number {
    return bucket % GROUP_PAGES === 0 ? 0 : this.words[this.endsAt + bucket - 1]
  }
}
