import { codeOf, messageOf } from '../../../errors.js'
import { bitsHash, postingNumber, postingWords, placeHash, topBits } from '../postings/posting.js'
import { blockMayHold, blockOf } from '../runs/filter.js'
import { hasNumber, numberBits } from '../merge/number-bits.js'
import { numbersIn } from '../runs/number-ranges.js'
import { Run } from '../runs/run.js'
import { RunError } from '../runs/run-fault.js'
import { RunScan } from '../runs/run-scan.js'
import type { RunSet } from '../runs/run-set.js'

export interface Verified {
  postings: number
  /** Whether the log or a sound run lists a number. A merge may have left it with only the postings of a number that supersedes it. */
  isListed: (number: number) => boolean
}

/**
 * Reads every page, and sees that a lookup would find each of its postings. It reports the first fault of each run, and
 * sets that run aside unless the set is read-only. Progress is in postings.
 */
export async function verifyRuns(
  set: RunSet,
  logged: Int32Array[],
  seed: Int32Array,
  report: (problem: string) => void,
  onProgress?: (done: number, total: number) => void
): Promise<Verified> {
  const listed: Int32Array[] = []
  let sound = 0
  const { runs } = set
  const total = runs.reduce((sum, run) => sum + run.info.postings, 0)
  let done = 0
  for (const problem of set.unopened) report(problem)
  for (const run of runs) {
    try {
      const pairs = await verifyRun(run, seed, (postings) => onProgress?.(done + postings, total))
      listed.push(numbersIn(pairs))
      sound += run.info.postings
    } catch (error) {
      report(messageOf(error))
      if (!set.readOnly && error instanceof RunError) {
        await (codeOf(error) === 'ERR_STORE_CORRUPT' ? set.setAside(run, error.message) : set.confirm(run, error.fault))
      }
    }
    done += run.info.postings
  }
  onProgress?.(total, total)
  for (const postings of logged) {
    const numbers: number[] = []
    for (let at = 0; at < postings.length; at += postingWords(postings, at)) numbers.push(postingNumber(postings, at))
    listed.push(Int32Array.from(numbers))
    sound += numbers.length
  }
  const bits = numberBits(listed)
  return { postings: sound, isListed: (number) => hasNumber(bits, number) }
}

/** Opens the run anew, so that nothing is taken from memory, and holds one part of its filter at a time. Returns its list of numbers. */
async function verifyRun({ info, folder }: Run, seed: Int32Array, onProgress: (postings: number) => void): Promise<Int32Array> {
  const unsound = (what: string): RunError => new RunError({ run: info.id, isCertain: true, reason: `run ${info.id} ${what}` })
  const run = await Run.open(info, folder)
  try {
    const bucketsASlice = 2 ** (info.bucketBits - info.sliceBits)
    let filterPart: Int32Array = new Int32Array(0)
    const scan = new RunScan(run)
    let postings = 0
    for (let bucket = 0; bucket < run.pages; bucket++) {
      const slice = Math.floor(bucket / bucketsASlice)
      if (bucket % bucketsASlice === 0) filterPart = await run.filterPart(slice)
      const page = await scan.page(bucket)
      for (let at = 0; at < page.length; at += postingWords(page, at), postings++) {
        const hash = placeHash(page, at, seed)
        const block = blockOf(hash, info.sliceBlocks * 2 ** info.sliceBits) - slice * info.sliceBlocks
        if (topBits(hash, info.bucketBits) === bucket && blockMayHold(filterPart, block, bitsHash(page, at, seed))) continue
        throw unsound(`has postings on page ${bucket} that no lookup would find`)
      }
      if (bucket % 256 === 0) onProgress(postings)
    }
    if (postings !== info.postings) throw unsound(`has ${postings} postings, and the manifest says ${info.postings}`)
    return await run.numbers()
  } finally {
    await run.close()
  }
}
