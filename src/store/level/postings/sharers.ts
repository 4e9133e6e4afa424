/**
 * The numbers that share another's postings, in hash chains that all threads read. It only grows: a sharer that has died is
 * still found, as a dead posting would be. A link is an entry's index plus one, so that zero ends a chain.
 *
 *   | the chains' heads | entries of (original, sharer, next link) |
 */
import { distinct } from '../../store.js'

const HEADS = 2 ** 16
export const MOST_SHARERS = 2 ** 18

export const newSharers = (): Int32Array => new Int32Array(new SharedArrayBuffer(4 * (HEADS + 3 * MOST_SHARERS)))

export function addSharer(table: Int32Array, index: number, original: number, sharer: number): void {
  table.set([original, sharer, table[original % HEADS]], HEADS + 3 * index)
  Atomics.store(table, original % HEADS, index + 1)
}

/** The numbers and all that share their postings, as `Postings.get` gives them. It adds to `numbers`. */
export function withSharers(table: Int32Array, numbers: number[]): number[] {
  for (let at = 0, { length } = numbers; at < length; at++) {
    for (let link = Atomics.load(table, numbers[at] % HEADS); link !== 0; link = table[HEADS + 3 * link - 1])
      if (table[HEADS + 3 * link - 3] === numbers[at]) numbers.push(table[HEADS + 3 * link - 2])
  }
  return distinct(numbers)
}
