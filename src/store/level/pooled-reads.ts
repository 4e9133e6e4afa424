import type { Probe } from './probe.js'
import type { PageReader, Run } from './run.js'

/** One lookup's page reads on the thread pool, with one promise for them all. */
export class PooledReads implements PageReader {
  readonly done: Promise<void>
  readonly onFailure: (error: unknown) => void
  private readonly probe: Probe<unknown>
  private readonly resolve: () => void
  private left = 0

  constructor(probe: Probe<unknown>) {
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    this.probe = probe
    this.done = promise
    this.resolve = resolve
    this.onFailure = reject
  }

  add(run: Run, bucket: number, alone: boolean): void {
    this.left++
    if (alone) run.page(bucket).then((page) => this.onPage(page), this.onFailure)
    else run.pageInGroup(bucket, this)
  }

  onPage(page: Int32Array): void {
    this.probe.search(page)
    if (--this.left === 0) this.resolve()
  }
}
