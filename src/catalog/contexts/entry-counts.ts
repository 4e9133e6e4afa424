/**
 * Entry counts by walk, so that a removal or a new floor knows what it kills without listing any advertisements:
 * either kills exactly the counts of earlier walks. Counts that no such event could tell apart any more are joined,
 * which keeps a counts as short as the list of unfinished walks.
 */
export type EntryCounts = readonly (readonly [walk: number, count: number])[]

/** `cuts` are the walks that may yet kill what lies below them. */
export function addCounts(counts: EntryCounts, changes: EntryCounts, cuts: readonly number[]): EntryCounts {
  const sums = new Map<number, number>()
  for (const [walk, count] of [...counts, ...changes]) {
    const cut = cuts.reduce((highest, each) => (each <= walk && each > highest ? each : highest), 0)
    sums.set(cut, (sums.get(cut) ?? 0) + count)
  }
  return [...sums].filter(([, count]) => count !== 0)
}

/** The sum over walks from `floor` on. */
export function totalCount(counts: EntryCounts, floor: number): number {
  return counts.reduce((sum, [walk, count]) => (walk >= floor ? sum + count : sum), 0)
}
