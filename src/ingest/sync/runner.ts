/**
 * All the work on one publisher, on one node. What holds:
 * - Whatever is left to do is on record (hints, walks, queues), so any task may be cut off at any moment.
 * - Heads, each walk and each advertisement's entries are separate tasks. One that fails records when to try again, and ends.
 * - `startDueWork` alone starts tasks, and may be called at any time.
 */
import { isUnknown } from '../../catalog/catalog.js'
import { Chain } from '../../catalog/chain/chain.js'
import { keys } from '../../catalog/records/records.js'
import { revise } from '../../catalog/chain/revise.js'
import { sweep } from '../../catalog/garbage/sweep.js'
import type { Command } from '../../catalog/records/sync-records.js'
import type { ChainEvent } from '../../catalog/records/transaction.js'
import { codeOf, messageOf } from '../../errors.js'
import { backlogOf, publisherStatus } from '../../status/publisher-status.js'
import type { Timer } from '../../util/clock.js'
import { Serial } from '../../util/serial.js'
import { WalkPool } from '../advertisements/walk-pool.js'
import { EntriesQueue } from '../entries/entries-queue.js'
import { failureReporter } from '../failures.js'
import { submitHead, dropKnownHints } from '../head/head-check.js'
import { HeadRounds } from '../head/head-rounds.js'
import type { IngestDependencies } from '../dependencies.js'
import { PublisherClient } from '../fetch/publisher-client.js'
import { applyCommand } from './commands.js'
import type { Effect } from './events.js'
import { expireProviders } from './providers.js'
import type { PublisherParts } from './publisher-parts.js'
import { StateKeeper } from './state-keeper.js'
import { Tasks } from './tasks.js'
import { workDue } from './work-due.js'

/** After a fault that no task could record, such as a store that cannot be read. */
const CRASH_PAUSE_MS = 1000
/** While a freeze or a full disk holds the node, a runner looks this often whether that has ended. */
const HELD_MS = 250
/** A runner with nothing to do ends after this long. */
const LINGER_MS = 5000
/** The latest announces whose times are kept, to report how long each took to be indexed. */
const TIMED_ANNOUNCES = 16

export class Runner {
  private readonly parts: PublisherParts
  private readonly onIdle: () => void
  private readonly heads: HeadRounds
  private readonly walks: WalkPool
  private readonly entries: EntriesQueue
  private readonly commands = new Serial()
  private readonly announceTimes = new Map<string, number>()
  private lastBusy: number
  private sweeping = false
  /** Whether the publisher was trusted when this runner last revised its chain. */
  private revisedAs?: boolean
  private isStartQueued = false
  private pausedUntil = 0
  private alarm?: { timer: Timer; due: number }
  private stopped = false

  /** `onIdle` is called when it has had nothing to do for a while, and nothing is due soon. */
  constructor(publisher: string, shared: IngestDependencies, lease: AbortSignal | undefined, onIdle: () => void) {
    const { recordStore, resident } = shared.catalog
    if (isUnknown(shared.catalog, publisher)) recordStore.firstSyncs.begin(publisher)
    const state = new StateKeeper(publisher, shared, lease, (effects) => this.carryOut(effects))
    const tasks = new Tasks(
      () => this.startDueWorkSoon(),
      (error) => this.onCrash(error)
    )
    this.parts = {
      ...shared,
      publisher,
      state,
      tasks,
      chain: new Chain(publisher, recordStore, resident, (event) => this.onEvent(event), lease),
      client: new PublisherClient({ ...shared, publisher, state, tasks }),
      reportFailure: failureReporter(publisher, () => state.settings, shared)
    }
    this.onIdle = onIdle
    this.lastBusy = shared.clock.now()
    this.heads = new HeadRounds(this.parts)
    this.walks = new WalkPool(this.parts, () => dropKnownHints(this.parts))
    this.entries = new EntriesQueue(this.parts)
  }

  /** Takes up what is on record. Whatever has failed is tried at once, as that may have been this node's trouble or another's. */
  acquire(checksHead: boolean): void {
    const { catalog, publisher, state, tasks } = this.parts
    if (catalog.resident.publishers.has(publisher)) tasks.spawn(() => state.dispatch({ type: 'acquired', checksHead }))
    else this.startDueWorkSoon()
  }

  execute(command: Command): Promise<void> {
    if (command.kind === 'announce' && command.cid && !this.announceTimes.has(command.cid)) {
      this.announceTimes.set(command.cid, command.time)
      if (this.announceTimes.size > TIMED_ANNOUNCES) this.announceTimes.delete(this.announceTimes.keys().next().value as string)
    }
    return this.asTask(() =>
      this.commands.run(async () => {
        await applyCommand(this.parts, command)
        this.heads.noteCommand()
        this.startDueWork()
      })
    )
  }

  /** `work` may add rows to the queues of entries. */
  withChain<T>(work: (chain: Chain) => Promise<T>): Promise<T> {
    return this.asTask(() => work(this.parts.chain).finally(() => this.entries.rescan()))
  }

  policyChanged(): void {
    const { policy, publisher, tasks } = this.parts
    if (!policy.isAllowed(publisher)) tasks.interrupt()
    this.entries.rescan()
    this.startDueWorkSoon()
  }

  async stop(): Promise<void> {
    const { tasks, chain, publisher, state } = this.parts
    this.stopped = true
    chain.recordStore.firstSyncs.end(publisher)
    this.alarm?.timer.cancel()
    this.heads.leaveLine()
    tasks.interrupt()
    await tasks.drained()
    await chain.drained()
    state.noteCounts()
  }

  /** For work whose failure goes to its caller. The runner does not end meanwhile. */
  private asTask<T>(work: () => Promise<T>): Promise<T> {
    const working = work()
    this.parts.tasks.spawn(() => Promise.allSettled([working]))
    return working
  }

  private startDueWork(): void {
    const { catalog, policy, clock, held, publisher, state, tasks } = this.parts
    if (this.stopped) return
    const now = clock.now()
    if (now < this.pausedUntil) return this.wakeAt(this.pausedUntil)
    if (catalog.resident.publishers.has(publisher)) {
      const hold = held()
      this.reviseIfDue()
      if (!catalog.store.fault()) this.sweepIfDue()
      if (hold === 'all' || !policy.isAllowed(publisher)) {
        this.heads.leaveLine()
      } else {
        this.wakeAt(this.heads.advance())
        if (!state.record.suspended) this.wakeAt(this.walks.advance())
        if (!state.record.suspended && !hold && !policy.reachedQuota(publisher))
          this.wakeAt(this.entries.advance(backlogOf(catalog.resident, policy, publisher)))
      }
      if (hold) this.wakeAt(now + HELD_MS)
      this.noteState()
    }
    if (tasks.isBusy) this.lastBusy = now
    else if (now < this.lastBusy + LINGER_MS) this.wakeAt(this.lastBusy + LINGER_MS)
    else if (workDue(this.parts, publisher) > now + LINGER_MS) this.onIdle()
  }

  private startDueWorkSoon(): void {
    if (this.isStartQueued) return
    this.isStartQueued = true
    queueMicrotask(() => {
      this.isStartQueued = false
      try {
        this.startDueWork()
      } catch (error) {
        this.onCrash(error)
        this.wakeAt(this.pausedUntil)
      }
    })
  }

  private wakeAt(due: number): void {
    const { clock } = this.parts
    if (this.stopped || due >= (this.alarm?.due ?? Infinity)) return
    this.alarm?.timer.cancel()
    const wake = (): void => {
      this.alarm = undefined
      this.startDueWorkSoon()
    }
    this.alarm = { due, timer: clock.after(Math.max(due - clock.now(), 1), wake) }
  }

  /** The revision takes the chain's next turn, so it comes before the steps of any walk that starts now. */
  private reviseIfDue(): void {
    const { chain, policy, publisher, tasks } = this.parts
    const trusted = policy.isTrusted(publisher)
    if (this.revisedAs === trusted) return
    this.revisedAs = trusted
    tasks.spawn(() =>
      chain
        .edit((tx) => revise(tx, trusted, tasks.signal))
        .catch((error: unknown) => {
          this.revisedAs = undefined
          throw error
        })
    )
  }

  /** Sweeps up void records, and then deletes the last ones of a publisher that is forgotten. */
  private sweepIfDue(): void {
    const { chain, publisher, state, tasks } = this.parts
    if (this.sweeping || (chain.record.sweep === 0 && (state.record.retired !== 'forgotten' || tasks.isBusy))) return
    this.sweeping = true
    const forget = (): Promise<void> =>
      chain.edit((tx) => {
        state.noteCounts()
        if (state.record.retired !== 'forgotten') return
        tx.put(keys.publisher(publisher), undefined)
        tx.put(keys.chain(publisher), undefined)
      })
    tasks.spawn(() =>
      (chain.record.sweep > 0 ? sweep(chain, tasks.signal) : this.commands.run(forget)).finally(() => (this.sweeping = false))
    )
  }

  /** Tells the publisher's state whether it is still syncing. */
  private noteState(): void {
    const { catalog, policy, held, publisher, state, tasks } = this.parts
    const { startTime, endTime } = state.record.progress
    // Working out the status for every block would cost too much, and while blocks arrive it is known to be `syncing`.
    if (startTime !== undefined && endTime === undefined && (this.walks.isBusy || this.entries.isFetchingNew)) return
    const status = publisherStatus(catalog, policy, publisher, held())
    if (!status) return
    if (status.state !== 'syncing') state.noteCounts()
    const hasRetries = tasks.isBusy || backlogOf(catalog.resident, policy, publisher).retries > 0
    const effects = state.note({ type: 'work started', state: status.state, hasRetries })
    if (effects.length > 0) tasks.spawn(() => this.carryOut(effects))
  }

  private async carryOut(effects: Effect[]): Promise<void> {
    const { catalog, events, logger, publisher, state, tasks } = this.parts
    for (const effect of effects) {
      switch (effect.type) {
        case 'accept head':
          await submitHead(this.parts, {
            cid: effect.cid,
            vouchedBy: effect.vouchedBy,
            mayReturn: effect.vouchedBy === 'operator',
            ...effect.scope
          })
          break
        case 'retry now':
          this.entries.retryNow()
          await this.walks.retryNow()
          break
        case 'interrupt':
          tasks.interrupt()
          break
        case 'expire providers':
          await expireProviders(this.parts, effect.silentFor)
          break
        case 'report idle': {
          const { advertisements, multihashes } = state.record.progress
          if (advertisements + multihashes > 0) logger.info({ publisher, advertisements, multihashes }, 'synced')
          events.emit('idle', { publisher })
          // Other nodes wait for the last write, and there is no more for it to gather.
          if (catalog.store.cluster) await catalog.recordStore.flushed(publisher)
        }
      }
    }
  }

  private onEvent(event: ChainEvent): void {
    const { catalog, events, logger, publisher, state } = this.parts
    switch (event.type) {
      case 'queued':
        this.entries.offer(event.queue, { ...event.row, number: event.number, ad: event.ad })
        return this.startDueWorkSoon()
      case 'indexed': {
        const { cid, provider, entries } = event
        events.emit('indexed', { publisher, provider, cid, entries, announceTime: this.announceTimes.get(cid) })
        this.announceTimes.delete(cid)
        return
      }
      case 'skipped':
        logger.warn({ publisher, cid: event.cid, reason: event.reason }, 'an advertisement is skipped')
        events.emit('skipped', { publisher, cid: event.cid, reason: event.reason })
        return
      case 'died':
        catalog.store.postings.died(event.postings)
        this.entries.noteRemoval()
        return this.startDueWorkSoon()
      case 'forked':
        return logger.warn({ publisher, cid: event.at }, 'a chain has forked; what its abandoned branch added stays for a day')
      case 'reading ended':
        state.note({ type: 'reading ended' })
    }
  }

  private onCrash(error: unknown): void {
    this.entries.rescan()
    if (this.stopped || (error as Error | undefined)?.name === 'AbortError') return
    const { clock, events, logger, publisher } = this.parts
    const code = codeOf(error) ?? 'ERR_UNEXPECTED'
    this.pausedUntil = clock.now() + CRASH_PAUSE_MS
    logger.error({ publisher, code, error: messageOf(error) }, 'the work on a publisher failed; it will be retried')
    events.emit('failure', { publisher, stage: 'store', code, message: messageOf(error) })
  }
}
