import { Run } from '../runs/run.js'
import { RunError } from '../runs/run-fault.js'
import { RunScan } from '../runs/run-scan.js'
import type { RunSet } from '../runs/run-set.js'
import { scrub } from './scrub.js'

/** Reads all but the pages, from the files as they are now. Yields the bytes of each step. */
async function* readSummary({ info, folder }: Run): AsyncIterable<number> {
  const run = await Run.open(info, folder)
  try {
    yield (await run.numbers()).byteLength
    for (let slice = 0; slice < 2 ** info.sliceBits; slice++) yield (await run.filterPart(slice)).byteLength
  } finally {
    await run.close()
  }
}

/** Rejects if a bucket's page, or without a bucket any other part of the run, cannot be read. */
export async function readAgain(run: Run, bucket: number | undefined): Promise<void> {
  if (bucket !== undefined) await new RunScan(run).page(bucket)
  else for await (const _ of readSummary(run));
}

/** Starts at a random page, so that frequent restarts do not always scrub the same pages. */
async function* readWhole(set: RunSet, run: Run): AsyncIterable<number> {
  try {
    if (set.runs.includes(run)) yield* readSummary(run)
    const scan = new RunScan(run)
    const first = Math.floor(Math.random() * run.pages)
    for (let page = 0; page < run.pages && set.runs.includes(run); page++) yield (await scan.page((first + page) % run.pages)).byteLength
  } catch (error) {
    // Any other error means that the run was merged away, or that the process is short of something. The next pass tries again.
    if (error instanceof RunError) set.report(error.fault)
  }
}

export function scrubRuns(set: RunSet, interval: number, signal: AbortSignal): Promise<void> {
  return scrub(
    async () => set.runs.map((run) => ({ bytes: run.info.bytes + run.filterBytes, read: () => readWhole(set, run) })),
    interval,
    signal
  )
}
