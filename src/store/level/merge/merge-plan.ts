/** How many runs of similar size one merge takes: more during ingest, to rewrite less. A posting is rewritten each time the index grows by that factor. */
const BUSY_FAN_IN = 32
const IDLE_FAN_IN = 4
/** A merge needs free disk for its result, and nothing else is merged meanwhile; runs stop growing at about this size. */
const MAX_RUN_BYTES = 16 * 2 ** 30

interface Sized {
  readonly info: { bytes: number }
  readonly hasFilterRoom: boolean
}

/**
 * The runs to merge next, if any. Filters make an extra run cheap for a lookup, so merging is lazy, and
 * lazier while postings arrive. A run without a filter costs every lookup a read, so those are merged during a pause in ingest.
 */
export function planMerge<R extends Sized>(runs: readonly R[], ingesting: boolean): R[] {
  const bySize = runs.filter((run) => run.info.bytes < MAX_RUN_BYTES / 2).sort((a, b) => a.info.bytes - b.info.bytes)
  for (let first = 0; first < bySize.length; first++) {
    const wanted = ingesting ? BUSY_FAN_IN : IDLE_FAN_IN
    const alike = bySize
      .slice(first, first + BUSY_FAN_IN)
      .filter((run) => run.info.bytes <= Math.max(bySize[first].info.bytes, 2 ** 16) * 6)
    if (alike.length >= wanted) return withinLimit(alike)
  }
  const bare = bySize.filter((run) => !run.hasFilterRoom)
  // Unless the smaller ones amount to a fair part of the largest, it would be rewritten for little gain.
  while (bare.length > 1 && total(bare) < 1.5 * bare[bare.length - 1].info.bytes) bare.pop()
  return !ingesting && bare.length > 1 ? withinLimit(bare) : []
}

/** The smallest runs, in ascending order, as far as one merge can take them. */
export function mergeable<R extends Sized>(runs: readonly R[]): R[] {
  return withinLimit(runs.toSorted((a, b) => a.info.bytes - b.info.bytes))
}

function total(runs: Sized[]): number {
  return runs.reduce((sum, run) => sum + run.info.bytes, 0)
}

function withinLimit<R extends Sized>(ascending: R[]): R[] {
  while (total(ascending) > MAX_RUN_BYTES) ascending.pop()
  return ascending
}
