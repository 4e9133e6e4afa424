import { codeOf, messageOf } from '../../errors.js'
import { StoreError } from '../../store/store.js'
import type { IngestDependencies } from '../dependencies.js'
import { Runner } from './runner.js'

/** How soon a lease that another node holds is asked for again. */
const LEASE_RETRY_MS = 2000

interface Listener {
  /** Asked once for each try at a publisher: whether its head is to be read, whatever its record says. */
  checksHead: (publisher: string) => boolean
  /** The publisher has no runner here now, and its records may have changed. */
  onFree: (publisher: string) => void
}

/** This node's runners, at most one for a publisher. In a cluster each needs its publisher's lease. */
export class Runners {
  stopped = false
  private readonly parts: IngestDependencies
  private readonly listener: Listener
  private readonly runners = new Map<string, Runner>()
  /** Publishers whose runner is being started or ended. */
  private readonly changing = new Map<string, Promise<unknown>>()
  private readonly refusedAt = new Map<string, number>()
  private readonly refreshing = new Map<string, Promise<unknown>>()

  constructor(parts: IngestDependencies, listener: Listener) {
    this.parts = parts
    this.listener = listener
  }

  get(publisher: string): Runner | undefined {
    return this.runners.get(publisher)
  }

  all(): Iterable<Runner> {
    return this.runners.values()
  }

  /** Whether this node's memory of the publisher is the source of what is stored, rather than a copy. */
  holds(publisher: string): boolean {
    return this.runners.has(publisher) || this.changing.has(publisher)
  }

  /** False for a while after another node was found to hold the publisher's lease. */
  mayAskFor(publisher: string): boolean {
    if (this.parts.clock.now() - (this.refusedAt.get(publisher) ?? -Infinity) < LEASE_RETRY_MS) return false
    this.refusedAt.delete(publisher)
    return true
  }

  start(publisher: string): void {
    this.inBackground(this.use(publisher, async () => {}))
  }

  /** Calls `work` with the publisher's runner, which is started if need be. Gives nothing when another node holds the lease. */
  async use<T>(publisher: string, work: (runner: Runner) => Promise<T>): Promise<T | undefined> {
    while (this.changing.has(publisher)) await this.changing.get(publisher)?.catch(() => {})
    if (this.stopped) throw new StoreError('ERR_STORE_CLOSED', 'the indexer is stopping')
    const runner = this.runners.get(publisher) ?? (await this.change(publisher, this.acquire(publisher)))
    return runner && work(runner)
  }

  /** Takes in what other nodes have written of a publisher. False when it cannot, as this node holds the publisher. */
  async refresh(publisher: string): Promise<boolean> {
    // One at a time, or an older copy could replace a newer one.
    while (this.refreshing.has(publisher)) await this.refreshing.get(publisher)?.catch(() => {})
    let isWanted = !this.holds(publisher)
    if (!isWanted) return false
    const reloading = this.parts.catalog.resident
      .reload(publisher, () => (isWanted = !this.holds(publisher)))
      .finally(() => this.refreshing.delete(publisher))
    this.refreshing.set(publisher, reloading)
    await reloading
    if (isWanted) this.listener.onFree(publisher)
    return isWanted
  }

  /** While a cluster's database is away it waits, until the store is closed. The leases then run out by themselves. */
  async stop(): Promise<void> {
    this.stopped = true
    // One that is being started is ended in a further turn.
    while (this.runners.size + this.changing.size > 0) {
      for (const publisher of this.runners.keys()) if (!this.changing.has(publisher)) this.inBackground(this.release(publisher))
      await Promise.allSettled(this.changing.values())
    }
  }

  complain(error: unknown): void {
    if (!this.stopped)
      this.parts.logger.warn({ code: codeOf(error), error: messageOf(error) }, 'the work on a publisher could not be started or ended')
  }

  /** Has others wait for `work`, which starts or ends the publisher's runner. */
  private change<T>(publisher: string, work: Promise<T>): Promise<T> {
    const done = work.finally(() => {
      this.changing.delete(publisher)
      if (!this.runners.has(publisher)) this.listener.onFree(publisher)
    })
    this.changing.set(publisher, done)
    return done
  }

  private async acquire(publisher: string): Promise<Runner | undefined> {
    const { catalog, clock, logger } = this.parts
    const { store, resident } = catalog
    const checksHead = this.listener.checksHead(publisher)
    let lease: AbortSignal | undefined
    if (store.cluster) {
      this.refusedAt.set(publisher, clock.now())
      lease = await store.cluster.acquire(publisher)
      if (!lease) return undefined
      try {
        await resident.reload(publisher, () => true)
      } catch (error) {
        await store.cluster.release(publisher)
        throw error
      }
      if (lease.aborted) return undefined
      this.refusedAt.delete(publisher)
    }
    const end = (): void => {
      if (this.runners.get(publisher) === runner) this.inBackground(this.release(publisher))
    }
    const runner: Runner = new Runner(publisher, this.parts, lease, end)
    this.runners.set(publisher, runner)
    runner.acquire(checksHead)
    lease?.addEventListener('abort', () => {
      if (this.runners.get(publisher) === runner) logger.warn({ publisher }, 'the lease of a publisher was lost')
      end()
    })
    return runner
  }

  private release(publisher: string): Promise<void> {
    const { store, recordStore, resident } = this.parts.catalog
    const stopping = this.runners.get(publisher)?.stop()
    this.runners.delete(publisher)
    const releasing = async (): Promise<void> => {
      await stopping
      if (!store.cluster) return
      await recordStore.flushed(publisher).catch(() => {})
      await store.cluster.release(publisher)
      // What this node remembers may be ahead of what it got to write.
      if (!this.stopped) await resident.reload(publisher, () => true)
    }
    return this.change(publisher, releasing())
  }

  private inBackground(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.complain(error))
  }
}
