/** No read from the system's cache takes this long, unless the thread was interrupted. */
const SLOW_READ_MS = 0.03
/** So many reads go to the thread pool before the next look at whether they reach the disk. */
const SAMPLE = 32
const COLD_SHARE = 0.125

/** How many blocks of 4 KiB the whole process has read from the disk. */
function diskReads(): number {
  return process.resourceUsage().fsRead / 8
}

/**
 * Chooses where a lookup's read is made. What is in the system's cache is read at once, which is far quicker than a trip to
 * the thread pool. Reads that reach the disk take that trip, so that they overlap and hold up no other lookup.
 */
export class ReadPlace {
  private pooledLeft = 0
  private diskReads = diskReads()

  /** Whether the next read goes to the pool. If not, make it at once and call `readAtOnce`. */
  takePool(): boolean {
    if (this.pooledLeft === 0) return false
    if (--this.pooledLeft === 0) this.poolIfDiskReadsReach(SAMPLE * COLD_SHARE)
    return true
  }

  /** `start` is the `performance.now()` of the read's start. */
  readAtOnce(start: number): void {
    if (performance.now() - start > SLOW_READ_MS) this.poolIfDiskReadsReach(1)
  }

  private poolIfDiskReadsReach(count: number): void {
    const reads = diskReads()
    if (reads - this.diskReads >= count) this.pooledLeft = SAMPLE
    this.diskReads = reads
  }
}
