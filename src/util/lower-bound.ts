/** A binary search: the first index below `count` for which `isBefore` is false, or else `count`. */
export function lowerBound(count: number, isBefore: (index: number) => boolean): number {
  let low = 0
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1
    if (isBefore(middle)) low = middle + 1
    else high = middle
  }
  return low
}
