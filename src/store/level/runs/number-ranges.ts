import type { NumberRange } from '../../store.js'

/** Keeps the record of a run's numbers to some tens of KiB. */
const MAX_RANGES = 2048

/** A copy of the numbers in pairs of (number, postings). */
export function numbersIn(pairs: Int32Array): Int32Array {
  return new Int32Array(pairs.length / 2).map((_, index) => pairs[2 * index])
}

/** Ascending ranges that cover the numbers in pairs of (number, postings). Where they would be too many, they also cover the smallest gaps. */
export function rangesOf(pairs: Int32Array, most = MAX_RANGES): NumberRange[] {
  const numbers = numbersIn(pairs).sort()
  let step = 1
  const countRanges = (): number => numbers.reduce((count, number, at) => count + Number(number - numbers[at - 1] > step), 1)
  while (countRanges() > most) step *= 2
  const ranges: NumberRange[] = []
  for (const number of numbers) {
    const last = ranges.at(-1)
    if (last && number - last[1] <= step) last[1] = number
    else ranges.push([number, number])
  }
  return ranges
}
