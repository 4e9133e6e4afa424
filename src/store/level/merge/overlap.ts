/** Finds the runs that hold the same multihashes, such as the replicas of a piece. Merged, they store each digest once. */
import { placeHash, postingWords } from '../postings/posting.js'
import type { Run } from '../runs/run.js'
import { RunScan } from '../runs/run-scan.js'

const SAMPLED_MULTIHASHES = 512
/** Runs are merged once that frees this share of their bytes. A run is then rewritten only after a fair part of it has come again. */
const WORTH_SAVING = 0.2
/** Less than this is not worth a thread and a sync. */
const LEAST_SAVED_MULTIHASHES = 16_384

/** All of a run's place hashes below `limit`. Runs share the hash, so a multihash is in the samples of all that hold it. */
export interface Sample {
  hashes: number[]
  limit: number
}

export async function sampleOf(run: Run, seed: Int32Array): Promise<Sample> {
  const scan = new RunScan(run)
  const hashes = new Set<number>()
  let bucket = 0
  while (bucket < run.pages && hashes.size < SAMPLED_MULTIHASHES) {
    const page = await scan.page(bucket++)
    for (let at = 0; at < page.length; at += postingWords(page, at)) hashes.add(placeHash(page, at, seed) >>> 0)
  }
  return { hashes: [...hashes], limit: (bucket / run.pages) * 2 ** 32 }
}

/** How many runs, from the first on, are worth merging for their overlap. The smallest come first. */
export function countOverlapping(samples: Sample[]): number {
  for (let count = samples.length; count > 1; count--) {
    const chosen = samples.slice(0, count)
    const limit = Math.min(...chosen.map((sample) => sample.limit))
    const hashes = chosen.flatMap((sample) => sample.hashes.filter((hash) => hash < limit))
    const saved = hashes.length - new Set(hashes).size
    if (saved >= hashes.length * WORTH_SAVING && (saved * 2 ** 32) / limit >= LEAST_SAVED_MULTIHASHES) return count
  }
  return 0
}
