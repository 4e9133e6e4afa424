/**
 * Counts of live entries by walk, stored under the key `tally`. A removal or a new floor kills exactly the counts of earlier walks,
 * so it needs no list of advertisements. Counts that neither could tell apart any more are joined, which keeps the list short.
 */
export type EntryCounts = readonly (readonly [walk: number, count: number])[]

/** `cuts` are the walks that may still kill what ranks below them. Counts between two cuts are joined. */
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
