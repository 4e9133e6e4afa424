/** What a merge asks the catalog about its runs' numbers. */
import { StoreError, type DeadNumbers } from '../../store.js'

/** A background merge asks about this many of a run's numbers first, and about the rest only if one of those is dead. */
const SAMPLE = 128
/** Bounds the memory for one answer. */
const ASKED_AT_ONCE = 2 ** 16

export interface Liveness {
  /** The dead numbers, in parts. */
  dead: Int32Array[]
  /** The pairs of (number, postings) that are not dead. */
  live: Int32Array
  liveShare: number
}

/** The numbers in pairs of (number, postings). The list may be long, so it stops with an error when the store closes. */
export function* numbersOf(pairs: Int32Array, isClosed: () => boolean): Iterable<number> {
  for (let at = 0; at < pairs.length; at += 2) {
    if (isClosed()) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
    yield pairs[at]
  }
}

function totalOf(pairs: Int32Array): number {
  let total = 0
  for (let at = 1; at < pairs.length; at += 2) total += pairs[at]
  return total
}

/** The numbers of evenly spaced postings. */
function sampleOf(pairs: Int32Array): number[] {
  const step = totalOf(pairs) / SAMPLE
  const sample: number[] = []
  for (let at = 0, ahead = Math.random() * step; at < pairs.length; at += 2) {
    ahead -= pairs[at + 1]
    if (ahead >= 0) continue
    sample.push(pairs[at])
    ahead = (ahead % step) + step
  }
  return sample
}

/**
 * Splits a run's numbers into dead and live, and overwrites `pairs`. Each number costs a few reads of records, so unless
 * `isExact` a sample goes first, and a run with hardly any dead postings passes as having none.
 */
export async function findDead(pairs: Int32Array, deadOf: DeadNumbers, isExact: boolean, isClosed: () => boolean): Promise<Liveness> {
  const seemsLive = !isExact && pairs.length > 4 * SAMPLE && (await deadOf(sampleOf(pairs))).size === 0
  if (seemsLive) return { dead: [], live: pairs, liveShare: 1 }
  const total = totalOf(pairs)
  const dead: Int32Array[] = []
  let used = 0
  for (let from = 0; from < pairs.length; from += 2 * ASKED_AT_ONCE) {
    const part = pairs.subarray(from, from + 2 * ASKED_AT_ONCE)
    const found = await deadOf(numbersOf(part, isClosed))
    dead.push(Int32Array.from(found))
    for (let at = 0; at < part.length; at += 2) {
      if (found.has(part[at])) continue
      pairs[used++] = part[at]
      pairs[used++] = part[at + 1]
    }
  }
  const live = pairs.subarray(0, used)
  return { dead, live, liveShare: total === 0 ? 0 : totalOf(live) / total }
}

/** The live pairs of all these runs. */
export function livePairs(liveness: Liveness[]): Int32Array {
  const pairs = new Int32Array(liveness.reduce((sum, { live }) => sum + live.length, 0))
  liveness.reduce((at, { live }) => (pairs.set(live, at), at + live.length), 0)
  return pairs
}
