import { randomUUID } from 'node:crypto'
import type { Catalog } from '../catalog/catalog.js'
import { type Key, keys } from '../catalog/records/records.js'
import type { Command } from '../catalog/records/sync-records.js'
import { codeOf } from '../errors.js'
import type { Ownership } from '../ingest/sync/ownership.js'
import type { Logger } from '../log.js'
import type { Cluster } from '../store/store.js'
import { sleep } from '../util/clock.js'

/** How soon a lease that another node holds is asked for again. */
const LEASE_RETRY_MS = 2000
/** How long an operator's command is waited for when it is another node's to take. */
const HANDOVER_MS = 5000
const HANDOVER_POLL_MS = 50

/** In a cluster, a publisher belongs to the node that holds its lease. The others leave their commands for it in the store. */
export class Leases implements Ownership {
  readonly isShared = true
  /**
   * Is called as a publisher is given up, once none of this node's edits of it is left unwritten. Until then reads gave those
   * edits, though the store may have refused them, or had later ones from the next holder.
   */
  onGiveUp?: (publisher: string) => void
  /** The leases that this node holds, is asking for or is releasing. Its memory of those publishers may be ahead of the store. */
  private readonly leases = new Map<string, 'held' | 'changing'>()
  private readonly refusedAt = new Map<string, number>()
  private readonly refreshing = new Map<string, Promise<unknown>>()
  /** Each publisher's last operator's command that this node has stored, until it is seen to be taken. */
  private readonly handedOver = new Map<string, Key<Command>>()
  private isStopped = false

  constructor(
    private readonly cluster: Cluster,
    private readonly catalog: Catalog,
    private readonly logger: Logger
  ) {}

  mayAskFor(publisher: string): boolean {
    if (this.catalog.recordStore.clock.now() - (this.refusedAt.get(publisher) ?? -Infinity) < LEASE_RETRY_MS) return false
    this.refusedAt.delete(publisher)
    return true
  }

  async acquire(publisher: string): Promise<{ lost: AbortSignal } | undefined> {
    const { cluster, leases, logger } = this
    const { recordStore, resident } = this.catalog
    leases.set(publisher, 'changing')
    this.refusedAt.set(publisher, recordStore.clock.now())
    try {
      const lost = await cluster.acquire(publisher)
      if (!lost) return undefined
      try {
        await resident.reload(publisher, () => true)
      } catch (error) {
        await cluster.release(publisher)
        throw error
      }
      if (lost.aborted) return undefined
      this.refusedAt.delete(publisher)
      leases.set(publisher, 'held')
      lost.addEventListener('abort', () => {
        if (leases.get(publisher) === 'held') logger.warn({ publisher }, 'the lease of a publisher was lost')
      })
      return { lost }
    } finally {
      if (leases.get(publisher) !== 'held') leases.delete(publisher)
    }
  }

  /** While the database is away it waits, until the store is closed. The lease then runs out by itself. */
  async giveUp(publisher: string, work: Promise<void>): Promise<void> {
    const { recordStore, resident } = this.catalog
    this.leases.set(publisher, 'changing')
    try {
      await work
      await recordStore.flushed(publisher).catch(() => {})
      this.onGiveUp?.(publisher)
      await this.cluster.release(publisher)
      // What this node remembers may be ahead of what it got to write.
      if (!this.isStopped) await resident.reload(publisher, () => true)
    } finally {
      this.leases.delete(publisher)
    }
  }

  /** An operator's command is given a few seconds to be taken, so that the next look at this node shows its effect. */
  async handOver(command: Command): Promise<void> {
    const { recordStore } = this.catalog
    const { clock } = recordStore
    const key = keys.command(`${command.time}-${randomUUID()}`)
    recordStore.commit('', [{ key, value: command }])
    await recordStore.flushed('')
    if (command.kind === 'announce' || command.kind === 'forget') return
    this.handedOver.set(command.publisher, key)
    const end = clock.now() + HANDOVER_MS
    while (!this.isStopped && clock.now() < end && (await this.isAwaited(command.publisher))) await sleep(clock, HANDOVER_POLL_MS)
  }

  async isAwaited(publisher: string): Promise<boolean> {
    const key = this.handedOver.get(publisher)
    if (!key) return false
    try {
      if (await this.catalog.recordStore.get(key)) return true
      const isCurrent = (await this.refresh(publisher)) || this.leases.get(publisher) === 'held'
      if (!isCurrent) return true
    } catch (error) {
      if (codeOf(error) === 'ERR_STORE_UNAVAILABLE') return true
      throw error
    }
    if (this.handedOver.get(publisher) === key) this.handedOver.delete(publisher)
    return this.handedOver.has(publisher)
  }

  /** Takes in what other nodes have written of a publisher. False when it cannot, as this node holds or asks for the lease. */
  async refresh(publisher: string): Promise<boolean> {
    // One at a time, or an older copy could replace a newer one.
    while (this.refreshing.has(publisher)) await this.refreshing.get(publisher)?.catch(() => {})
    let isWanted = !this.leases.has(publisher)
    if (!isWanted) return false
    const reloading = this.catalog.resident
      .reload(publisher, () => (isWanted = !this.leases.has(publisher)))
      .finally(() => this.refreshing.delete(publisher))
    this.refreshing.set(publisher, reloading)
    await reloading
    return isWanted
  }

  stop(): void {
    this.isStopped = true
  }
}
