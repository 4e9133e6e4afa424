/** Reading runs only to find damage, so that it is found while the publishers can still repair it. */
import { Run } from '../runs/run.js'
import { RunError, type RunFault } from '../runs/run-fault.js'
import { RunScan } from '../runs/run-scan.js'
import { fromRandomStart, scrubPause } from './scrub-pace.js'

/** The scrub pauses after reading about this much. */
const STEP_BYTES = 2 ** 20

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
async function* readWhole(run: Run): AsyncIterable<number> {
  yield* readSummary(run)
  const scan = new RunScan(run)
  const first = Math.floor(Math.random() * run.pages)
  for (let page = 0; page < run.pages; page++) yield (await scan.page((first + page) % run.pages)).byteLength
}

interface Scrubbed {
  readonly runs: readonly Run[]
  report(fault: RunFault): void
}

/** Reads every run once in about `interval` milliseconds, evenly, and again and again until the signal aborts. */
export async function scrub(set: Scrubbed, interval: number, signal: AbortSignal): Promise<void> {
  const pause = (ms: number): Promise<void> => scrubPause(ms, signal).catch(() => {})
  while (!signal.aborted) {
    // This pause leaves the disk to a starting node, and keeps the loop from spinning when there are no runs.
    await pause(interval / 100)
    const { runs } = set
    const total = runs.reduce((sum, run) => sum + run.info.bytes + run.filterBytes, STEP_BYTES)
    let unpaused = 0
    for (const run of fromRandomStart(runs)) {
      if (signal.aborted) return
      try {
        for await (const bytes of readWhole(run)) {
          if ((unpaused += bytes) < STEP_BYTES) continue
          await pause((interval * unpaused) / total)
          unpaused = 0
          if (signal.aborted || !set.runs.includes(run)) break
        }
      } catch (error) {
        // Any other error means that the run was merged away, or that the process is short of something. The next pass tries again.
        if (error instanceof RunError) set.report(error.fault)
      }
    }
    await pause((interval * (unpaused + STEP_BYTES)) / total)
  }
}
