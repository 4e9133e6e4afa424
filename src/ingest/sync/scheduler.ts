import type { Chain } from '../../catalog/chain.js'
import { LOCAL_PUBLISHER } from '../../catalog/records.js'
import type { Command, PublisherRecord } from '../../catalog/sync-records.js'
import { codeOf, messageOf } from '../../errors.js'
import { backlogOf } from '../../status/publisher-status.js'
import { StoreError } from '../../store/store.js'
import type { IngestParts } from './assignment.js'
import { Runner } from './runner.js'
import { headDue } from './silence.js'

/** The publishers are looked over this often, or less often when they are very many. */
const TICK_MS = 200
const MAX_TICK_MS = 5000
/** A publisher with nothing to do is let go after this long. */
const LINGER_MS = 5000
/** How soon a lease that another node holds is asked for again. */
const LEASE_RETRY_MS = 2000

/** Gives each publisher that has work a `Runner` on this node, unless another node holds its lease. */
export class Scheduler {
  stopped = false
  private readonly parts: IngestParts
  private readonly syncs = new Map<string, Runner>()
  /** Publishers that are being taken on or let go. */
  private readonly changing = new Map<string, Promise<unknown>>()
  private readonly refusedAt = new Map<string, number>()
  private readonly refreshing = new Map<string, Promise<unknown>>()
  private timer?: NodeJS.Timeout

  constructor(parts: IngestParts) {
    this.parts = parts
  }

  start(): void {
    this.tick()
  }

  worksOn(publisher: string): boolean {
    return this.syncs.has(publisher)
  }

  /** Whether this node's memory of the publisher is the source of what is stored, rather than a copy. */
  private holds(publisher: string): boolean {
    return this.worksOn(publisher) || this.changing.has(publisher)
  }

  /** Takes in what other nodes have written of a publisher. False when it cannot, as this node holds the publisher. */
  async refresh(publisher: string): Promise<boolean> {
    // One at a time, or an older reading could replace a newer one.
    while (this.refreshing.has(publisher)) await this.refreshing.get(publisher)?.catch(() => {})
    let isWanted = !this.holds(publisher)
    if (!isWanted) return false
    const reading = this.parts.catalog.directory
      .reload(publisher, () => (isWanted = !this.holds(publisher)))
      .finally(() => this.refreshing.delete(publisher))
    this.refreshing.set(publisher, reading)
    await reading
    return isWanted
  }

  policyChanged(): void {
    for (const sync of this.syncs.values()) sync.policyChanged()
  }

  /** While a cluster's database is away it waits, until the store is closed. The leases then run out by themselves. */
  async stop(): Promise<void> {
    this.stopped = true
    clearTimeout(this.timer)
    // One that is being taken on is let go in a further turn.
    while (this.syncs.size + this.changing.size > 0) {
      for (const publisher of this.syncs.keys()) this.inBackground(this.letGo(publisher))
      await Promise.allSettled(this.changing.values())
    }
  }

  /** Resolves once the command's effect is stored. False when its publisher is not this node's to work on. */
  async execute(command: Command): Promise<boolean> {
    const { catalog, config } = this.parts
    if (catalog.store.cluster && !config().ingest.enabled) return false
    const sync = await this.syncOf(command.publisher)
    if (!sync) return false
    try {
      await sync.take(command)
      await catalog.recordStore.flushed(command.publisher)
    } catch (error) {
      if (codeOf(error) === 'ERR_LEASE_LOST') return false
      throw error
    }
    // A write that failed for the lease a moment ago has left nothing to flush.
    return !catalog.store.cluster || this.syncs.get(command.publisher) === sync
  }

  /** Runs `work` on a publisher's chain, beside its sync. False when the publisher is not this node's to work on. */
  async withChain(publisher: string, work: (chain: Chain) => Promise<unknown>): Promise<boolean> {
    const sync = await this.syncOf(publisher)
    await sync?.withChain(work)
    return sync !== undefined
  }

  private async syncOf(publisher: string): Promise<Runner | undefined> {
    while (this.changing.has(publisher)) await this.changing.get(publisher)?.catch(() => {})
    if (this.stopped) throw new StoreError('ERR_STORE_CLOSED', 'the indexer is stopping')
    const sync = this.syncs.get(publisher) ?? (await this.change(publisher, this.takeOn(publisher)))
    if (sync) sync.lastBusy = Date.now()
    return sync
  }

  private change<T>(publisher: string, work: Promise<T>): Promise<T> {
    const done = work.finally(() => this.changing.delete(publisher))
    this.changing.set(publisher, done)
    return done
  }

  private async takeOn(publisher: string): Promise<Runner | undefined> {
    const { store, directory } = this.parts.catalog
    let lease: AbortSignal | undefined
    if (store.cluster) {
      this.refusedAt.set(publisher, Date.now())
      lease = await store.cluster.acquire(publisher)
      if (!lease) return undefined
      try {
        await directory.reload(publisher, () => true)
      } catch (error) {
        await store.cluster.release(publisher)
        throw error
      }
      if (lease.aborted) return undefined
      this.refusedAt.delete(publisher)
    }
    const sync = new Runner(publisher, this.parts, lease)
    this.syncs.set(publisher, sync)
    lease?.addEventListener('abort', () => {
      if (this.syncs.get(publisher) !== sync) return
      this.parts.logger.warn({ publisher }, 'the lease of a publisher was lost')
      this.inBackground(this.letGo(publisher))
    })
    return sync
  }

  private letGo(publisher: string): Promise<void> {
    const { store, recordStore, directory } = this.parts.catalog
    const stopping = this.syncs.get(publisher)?.stop()
    this.syncs.delete(publisher)
    return this.change(
      publisher,
      (async () => {
        await stopping
        if (!store.cluster) return
        await recordStore.flushed(publisher).catch(() => {})
        await store.cluster.release(publisher)
        // What this node remembers may be ahead of what it got to write.
        if (!this.stopped) await directory.reload(publisher, () => true)
      })()
    )
  }

  mayAskFor(publisher: string): boolean {
    return Date.now() - (this.refusedAt.get(publisher) ?? 0) > LEASE_RETRY_MS
  }

  private tick(): void {
    const { catalog, config } = this.parts
    const { publishers } = catalog.directory
    const now = Date.now()
    for (const [publisher, time] of this.refusedAt) if (now - time > LEASE_RETRY_MS) this.refusedAt.delete(publisher)
    for (const [publisher, sync] of this.syncs) {
      const record = publishers.get(publisher)
      if (sync.isBusy || (record && this.hasWork(publisher, record)) || now - sync.lastBusy < LINGER_MS) sync.review()
      else this.inBackground(this.letGo(publisher))
    }
    if (config().ingest.enabled && !catalog.store.fault()) {
      for (const [publisher, record] of publishers) {
        if (!this.holds(publisher) && this.mayAskFor(publisher) && this.hasWork(publisher, record))
          this.inBackground(this.syncOf(publisher))
      }
    }
    this.timer = setTimeout(() => this.tick(), Math.min(MAX_TICK_MS, TICK_MS + publishers.size / 5))
  }

  /** Work that waits for a retry counts, unless that is a far-off poll. */
  private hasWork(publisher: string, record: PublisherRecord): boolean {
    const {
      catalog: { directory },
      policy,
      config
    } = this.parts
    const chain = directory.chains.get(publisher)
    if (chain?.sweep || record.retired === 'forgotten') return true
    if (publisher === LOCAL_PUBLISHER || !policy.isAllowed(publisher)) return false
    if (record.check || record.hints.length > 0 || headDue(config().ingest, directory, publisher, record) <= Date.now()) return true
    const { pending, retries } = backlogOf(directory, policy, publisher)
    return !record.suspended && (chain?.walks.length ?? 0) + pending + retries > 0
  }

  private inBackground(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.complain(error))
  }

  complain(error: unknown): void {
    if (!this.stopped)
      this.parts.logger.warn({ code: codeOf(error), error: messageOf(error) }, 'a publisher could not be taken on or let go')
  }
}
