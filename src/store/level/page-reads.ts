import type { Probe } from './probe.js'
import type { Run } from './run.js'

/** No read from the system's cache takes this long, unless the thread was interrupted. */
const SLOW_READ_MS = 0.03
/** So many reads go to the thread pool before the next look at whether they reach the disk. */
const SAMPLE = 32
const COLD_SHARE = 0.125

/** Of the whole process, counting 4 KiB that it has read as one. */
function diskReads(): number {
  return process.resourceUsage().fsRead / 8
}

/**
 * Chooses how lookups read their pages. One in the system's cache is read at once, which is far quicker than a trip to
 * the thread pool. Reads that reach the disk take that trip, so that they overlap and hold up no other lookup.
 */
export class PageReads {
  private pooledLeft = 0
  private diskReads = diskReads()

  /** Returns a promise only if the read is still under way. */
  search(run: Run, probe: Probe<unknown>): Promise<void> | undefined {
    if (this.pooledLeft > 0) {
      if (--this.pooledLeft === 0) this.poolIfDiskReadsReach(SAMPLE * COLD_SHARE)
      return run.search(probe)
    }
    const start = performance.now()
    run.searchSync(probe)
    if (performance.now() - start > SLOW_READ_MS) this.poolIfDiskReadsReach(1)
    return undefined
  }

  private poolIfDiskReadsReach(count: number): void {
    const reads = diskReads()
    if (reads - this.diskReads >= count) this.pooledLeft = SAMPLE
    this.diskReads = reads
  }
}
