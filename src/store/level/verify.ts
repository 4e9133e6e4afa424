import { messageOf } from '../../errors.js'
import { bitsHash, entryNumber, entryWords, placeHash, topBits } from './entry.js'
import { mayHold } from './filter.js'
import type { Run } from './run.js'

export interface Verified {
  postings: number
  /** Those that have any posting. */
  numbers: Set<number>
}

/** Reads every page, and sees that a lookup would find each of its postings. Progress is in postings. */
export async function verifyRuns(
  runs: readonly Run[],
  logged: Int32Array[],
  seed: Int32Array,
  report: (problem: string) => void,
  onProgress?: (done: number, total: number) => void
): Promise<Verified> {
  const verified: Verified = { postings: 0, numbers: new Set() }
  const total = runs.reduce((sum, run) => sum + run.info.postings, 0)
  const reported = (error: unknown): undefined => {
    report(messageOf(error))
  }
  const count = (page: Int32Array, isFindable: (at: number) => boolean): boolean => {
    let sound = true
    for (let at = 0; at < page.length; at += entryWords(page, at), verified.postings++) {
      verified.numbers.add(entryNumber(page, at))
      sound &&= isFindable(at)
    }
    return sound
  }
  for (const run of runs) {
    const { id, bucketBits } = run.info
    await run.numbers().catch(reported)
    const filter = await run.readFilter().catch(reported)
    for (let bucket = 0; bucket < 2 ** bucketBits; bucket++) {
      const page = await run.page(bucket).catch(reported)
      const sound =
        !page ||
        count(page, (at) => {
          const hash = placeHash(page, at, seed)
          return topBits(hash, bucketBits) === bucket && (!filter || mayHold(filter, hash, bitsHash(page, at, seed)))
        })
      if (!sound) report(`page ${bucket} of run ${id} has postings that no lookup would find`)
      if (bucket % 256 === 0) onProgress?.(verified.postings, total)
    }
  }
  onProgress?.(total, total)
  for (const entries of logged) count(entries, () => true)
  return verified
}
