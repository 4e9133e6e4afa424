import type { Probe } from './probe.js'
import { ReadPlace } from '../records/read-place.js'
import type { Run } from './run.js'

/** Reads the pages of lookups, at once or in the thread pool. */
export class PageReads {
  private readonly place = new ReadPlace()

  /** Returns a promise only if the read is still under way. */
  search(run: Run, probe: Probe<unknown>): Promise<void> | undefined {
    if (this.place.takePool()) return run.search(probe)
    const start = performance.now()
    if (!run.searchSync(probe)) return run.search(probe)
    this.place.readAtOnce(start)
    return undefined
  }
}
