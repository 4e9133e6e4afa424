/**
 * All the work on one publisher, on one node. What holds:
 * - Whatever is left to do is on record (hints, walks, queues), so any task may be cut off at any moment.
 * - Heads, each walk and each advertisement's entries are separate tasks. One that fails records when to try again, and ends.
 * - `step` alone changes the publisher's record, in `note`.
 * - `startDueWork` alone starts tasks, and may be called at any time.
 */
import { isUnknown } from '../../catalog/catalog.js'
import { Chain } from '../../catalog/chain/chain.js'
import { keys } from '../../catalog/records/records.js'
import { revise } from '../../catalog/chain/revise.js'
import { isLimitRaised } from '../../catalog/contexts/skips.js'
import { sweep } from '../../catalog/garbage/sweep.js'
import type { Command, PublisherRecord, Retry, Stage } from '../../catalog/records/sync-records.js'
import type { ChainEvent } from '../../catalog/records/transaction.js'
import { codeOf, messageOf } from '../../errors.js'
import { backlogOf, publisherStatus } from '../../status/publisher-status.js'
import { backoff } from '../../util/backoff.js'
import type { Clock, Timer } from '../../util/clock.js'
import { Serial } from '../../util/serial.js'
import { sharedController } from '../../util/shared-controller.js'
import { WalkPool } from '../advertisements/walk-pool.js'
import { EntriesQueue } from '../entries/entries-queue.js'
import { describeFailure, retryAfterOf } from '../failures.js'
import { submitHead } from '../head/head-check.js'
import { HeadRounds } from '../head/head-rounds.js'
import type { IngestDependencies } from '../dependencies.js'
import { PublisherClient } from '../fetch/publisher-client.js'
import { type IngestConfig, publisherSettings } from '../settings.js'
import { applyCommand } from './commands.js'
import type { Counts, Effect, PublisherEvent } from './events.js'
import { expireProviders } from './providers.js'
import { newRecord, step } from './state.js'
import { workDue } from './work-due.js'

/** How long a runner pauses after a fault that no task could record, such as a store that cannot be read. */
const CRASH_PAUSE_MS = 1000
/** While a freeze or a full disk holds the node, a runner looks this often whether that has ended. */
const HELD_MS = 250
/** A runner with nothing to do ends after this long. */
const LINGER_MS = 5000
/** The latest announces whose times are kept, to report how long each took to be indexed. */
const TIMED_ANNOUNCES = 16
/** Fetched blocks are counted in memory for this long, so that not each of them changes the record. */
const COUNTING_MS = 200

export class Runner {
  readonly clock: Clock
  readonly chain: Chain
  readonly client: PublisherClient
  private readonly heads: HeadRounds
  private readonly walks: WalkPool
  private readonly entries: EntriesQueue
  private readonly commands = new Serial()
  private readonly tasks = new Set<Promise<void>>()
  private readonly announceTimes = new Map<string, number>()
  private interruption = sharedController()
  private counting?: { counts: Counts; timer: Timer }
  private alarm?: { timer: Timer; due: number }
  private lastBusy: number
  private pausedUntil = 0
  /** Whether the publisher was trusted when this runner last revised its chain. */
  private revisedAs?: boolean
  private isSweeping = false
  private isStartQueued = false
  private isStopped = false

  /** Nothing is written once `lost` has aborted. `onIdle` is called when it has had nothing to do for a while, and nothing is due soon. */
  constructor(
    readonly publisher: string,
    readonly deps: IngestDependencies,
    private readonly lost: AbortSignal | undefined,
    private readonly onIdle: () => void
  ) {
    const { recordStore, resident } = deps.catalog
    if (isUnknown(deps.catalog, publisher)) recordStore.firstSyncs.begin(publisher)
    this.clock = deps.clock
    this.lastBusy = deps.clock.now()
    this.chain = new Chain(publisher, recordStore, resident, (event) => this.afterCommit(event), lost)
    this.client = new PublisherClient(this)
    this.heads = new HeadRounds(this)
    this.walks = new WalkPool(this)
    this.entries = new EntriesQueue(this)
  }

  get record(): PublisherRecord {
    return this.deps.catalog.resident.publishers.get(this.publisher) ?? newRecord(this.clock.wallTime(), this.clock.now())
  }

  get settings(): IngestConfig {
    return publisherSettings(this.deps.config().ingest, this.deps.catalog.resident, this.publisher)
  }

  /** For a task that starts now. It aborts when the tasks are interrupted. */
  get signal(): AbortSignal {
    return this.interruption.signal
  }

  execute(command: Command): Promise<void> {
    if (command.kind === 'announce' && command.cid && !this.announceTimes.has(command.cid)) {
      this.announceTimes.set(command.cid, command.time)
      if (this.announceTimes.size > TIMED_ANNOUNCES) this.announceTimes.delete(this.announceTimes.keys().next().value as string)
    }
    return this.asTask(
      this.commands.run(async () => {
        await applyCommand(this, command)
        this.heads.noteCommand()
        this.startDueWork()
      })
    )
  }

  /** `note`, and resolves once the effects are done. */
  async dispatch(event: PublisherEvent): Promise<void> {
    await this.carryOut(this.note(event))
  }

  /** Changes the publisher's record at once, and returns what is to be done. */
  note(event: PublisherEvent): Effect[] {
    const { clock, publisher, settings, record: before } = this
    const { record, effects = [] } = step(before, event, { now: clock.now(), wallTime: clock.wallTime(), chance: clock.random(), settings })
    if (record === before) return effects
    this.lost?.throwIfAborted()
    this.deps.catalog.recordStore.commit(publisher, [{ key: keys.publisher(publisher), value: record }])
    return effects
  }

  private startDueWork(): void {
    const { publisher } = this
    const { catalog, policy, held } = this.deps
    if (this.isStopped) return
    const now = this.clock.now()
    if (now < this.pausedUntil) return this.wakeAt(this.pausedUntil)
    if (catalog.resident.publishers.has(publisher)) {
      const hold = held()
      this.reviseIfDue()
      if (!catalog.store.fault()) this.sweepIfDue()
      if (hold === 'all' || !policy.isAllowed(publisher)) {
        this.heads.leaveLine()
      } else {
        this.wakeAt(this.heads.advance())
        if (!this.record.suspended && !this.record.retired) this.wakeAt(this.walks.advance())
        if (!this.record.suspended && !hold && !policy.reachedQuota(publisher))
          this.wakeAt(this.entries.advance(backlogOf(catalog.resident, policy, publisher)))
      }
      if (hold) this.wakeAt(now + HELD_MS)
      this.noteStatus()
    }
    if (this.tasks.size > 0) this.lastBusy = now
    else if (now < this.lastBusy + LINGER_MS) this.wakeAt(this.lastBusy + LINGER_MS)
    else if (workDue(this.deps, publisher) > now + LINGER_MS) this.onIdle()
  }

  /** Any number of calls in one turn share one `startDueWork`. */
  startDueWorkSoon(): void {
    if (this.isStartQueued) return
    this.isStartQueued = true
    queueMicrotask(() => {
      this.isStartQueued = false
      try {
        this.startDueWork()
      } catch (error) {
        this.pauseAfterCrash(error)
        this.wakeAt(this.pausedUntil)
      }
    })
  }

  /** Runs a task. When it ends, whatever is due then starts. */
  spawn(work: () => Promise<unknown>): void {
    const done = (): void => {
      this.tasks.delete(task)
      this.startDueWorkSoon()
    }
    const task: Promise<void> = work().then(done, (error: unknown) => {
      this.pauseAfterCrash(error)
      done()
    })
    this.tasks.add(task)
  }

  /** Takes up what is on record. Whatever has failed is tried at once, as the fault may have been that of the node which tried. */
  resume(checksHead: boolean): void {
    if (this.deps.catalog.resident.publishers.has(this.publisher)) this.spawn(() => this.dispatch({ type: 'acquired', checksHead }))
    else this.startDueWorkSoon()
  }

  /** `work` may add rows to the queues of entries. */
  withChain<T>(work: (chain: Chain) => Promise<T>): Promise<T> {
    return this.asTask(work(this.chain).finally(() => this.entries.rescan()))
  }

  policyChanged(): void {
    if (!this.deps.policy.isAllowed(this.publisher)) this.interrupt()
    this.entries.rescan()
    this.startDueWorkSoon()
  }

  /** Adds fetched blocks to the publisher's progress. */
  count(advertisements: number, chunks: number, multihashes: number, bytes: number): void {
    const { counts } = (this.counting ??= {
      counts: { advertisements: 0, chunks: 0, multihashes: 0, bytes: 0 },
      timer: this.clock.after(COUNTING_MS, () => this.noteCounts())
    })
    counts.advertisements += advertisements
    counts.chunks += chunks
    counts.multihashes += multihashes
    counts.bytes += bytes
  }

  /** Logs and emits a failure, the `failures`th in a row, and says when to try again. */
  reportFailure(during: Stage, error: unknown, failures: number, cid?: string): Required<Retry> {
    const { clock, publisher } = this
    const failure = describeFailure(during, error, cid, clock.wallTime())
    const { stage, code, message, address, scope } = failure
    const level = stage === 'store' || code === 'ERR_UNEXPECTED' ? 'error' : failures === 1 ? 'warn' : 'debug'
    this.deps.logger[level]({ publisher, stage, code, address, cid, scope, error: message }, 'a sync failed; it will be retried')
    this.deps.emit('failure', { publisher, stage, code, message, scope })
    return { failures, due: clock.now() + Math.max(retryAfterOf(error), backoff(this.settings, failures, clock.random())), error: failure }
  }

  async stop(): Promise<void> {
    this.isStopped = true
    this.chain.recordStore.firstSyncs.end(this.publisher)
    this.alarm?.timer.cancel()
    this.heads.leaveLine()
    this.interrupt()
    while (this.tasks.size > 0) await Promise.all(this.tasks)
    await this.chain.drained()
    this.noteCounts()
  }

  /** For work whose failure goes to its caller. The runner does not end meanwhile. */
  private asTask<T>(work: Promise<T>): Promise<T> {
    this.spawn(() => Promise.allSettled([work]))
    return work
  }

  /** Ends the tasks under way. They record no failure. */
  private interrupt(): void {
    this.interruption.abort()
    this.interruption = sharedController()
  }

  private wakeAt(due: number): void {
    if (this.isStopped || due >= (this.alarm?.due ?? Infinity)) return
    this.alarm?.timer.cancel()
    const wake = (): void => {
      this.alarm = undefined
      this.startDueWorkSoon()
    }
    this.alarm = { due, timer: this.clock.after(Math.max(due - this.clock.now(), 1), wake) }
  }

  /** The revision takes the chain's next turn, so it comes before the steps of any walk that starts now. */
  private reviseIfDue(): void {
    const trusted = this.deps.policy.isTrusted(this.publisher)
    const { limits } = this.deps.config()
    if (this.revisedAs === trusted && !isLimitRaised(this.chain.record, limits)) return
    this.revisedAs = trusted
    this.spawn(() =>
      this.chain
        .edit((tx) => revise(tx, trusted, limits, this.signal))
        .catch((error: unknown) => {
          this.revisedAs = undefined
          throw error
        })
    )
  }

  /** Sweeps up void records, and then deletes the last ones of a publisher that is forgotten. */
  private sweepIfDue(): void {
    const { chain, publisher } = this
    if (this.isSweeping || (chain.record.sweep === 0 && (this.record.retired !== 'forgotten' || this.tasks.size > 0))) return
    this.isSweeping = true
    const forget = (): Promise<void> =>
      chain.edit((tx) => {
        this.noteCounts()
        if (this.record.retired !== 'forgotten') return
        tx.put(keys.publisher(publisher), undefined)
        tx.put(keys.chain(publisher), undefined)
      })
    this.spawn(() =>
      (chain.record.sweep > 0 ? sweep(chain, this.signal) : this.commands.run(forget)).finally(() => (this.isSweeping = false))
    )
  }

  private noteCounts(): void {
    const { counting } = this
    this.counting = undefined
    counting?.timer.cancel()
    if (counting && !this.lost?.aborted) this.note({ type: 'blocks arrived', counts: counting.counts })
  }

  /** Tells `step` whether the publisher is still syncing. */
  private noteStatus(): void {
    const { catalog, policy, held } = this.deps
    const { progress, hints, headRetry } = this.record
    const isOpen = progress.startTime !== undefined && progress.endTime === undefined
    // Working out the status for every block would cost too much, and while blocks arrive it is known to be `syncing`.
    if (isOpen && (this.walks.isBusy || this.entries.isFetchingNew || (this.heads.isAsking && hints.length > 0 && !headRetry))) return
    const status = publisherStatus(catalog, policy, this.publisher, held())
    if (!status) return
    if (status.state !== 'syncing') this.noteCounts()
    const hasRetries = this.tasks.size > 0 || backlogOf(catalog.resident, policy, this.publisher).retries > 0
    const effects = this.note({ type: 'work started', state: status.state, hasRetries })
    if (effects.length > 0) this.spawn(() => this.carryOut(effects))
  }

  private async carryOut(effects: Effect[]): Promise<void> {
    const { publisher } = this
    const { catalog, emit, logger, ownership } = this.deps
    for (const effect of effects) {
      switch (effect.type) {
        case 'accept head': {
          const { cid, vouchedBy, scope } = effect
          await submitHead(this, { cid, vouchedBy, mayReturn: vouchedBy === 'operator', ...scope })
          break
        }
        case 'retry now':
          this.entries.retryNow()
          await this.walks.retryNow()
          break
        case 'interrupt':
          this.interrupt()
          break
        case 'expire providers':
          await expireProviders(this, effect.silentFor)
          break
        case 'report idle': {
          const { advertisements, multihashes } = this.record.progress
          if (advertisements + multihashes > 0) logger.info({ publisher, advertisements, multihashes }, 'synced')
          emit('idle', { publisher })
          // Writes wait to be batched, but no more will come, and other nodes need the last one.
          if (ownership.isShared) await catalog.recordStore.flushed(publisher)
        }
      }
    }
  }

  /** Hears what a transaction on the chain has done, whoever made it. */
  private afterCommit(event: ChainEvent): void {
    const { publisher } = this
    const { catalog, emit, logger } = this.deps
    switch (event.type) {
      case 'queued':
        this.entries.offer(event.queue, { number: event.number, ad: event.ad, ...event.row })
        return this.startDueWorkSoon()
      case 'indexed': {
        const { cid, provider, entries } = event
        emit('indexed', { publisher, provider, cid, entries, announceTime: this.announceTimes.get(cid) })
        this.announceTimes.delete(cid)
        return
      }
      case 'skipped':
        logger.warn({ publisher, cid: event.cid, reason: event.reason }, 'an advertisement is skipped')
        emit('skipped', { publisher, cid: event.cid, reason: event.reason })
        return
      case 'died':
        catalog.store.postings.died(event.postings)
        this.entries.noteRemoval()
        return this.startDueWorkSoon()
      case 'forked':
        return logger.warn({ publisher, cid: event.at }, 'a chain has forked; what its abandoned branch added stays for a day')
      case 'reading ended':
        this.note({ type: 'reading ended' })
    }
  }

  /** For a failure that its task could not record. */
  private pauseAfterCrash(error: unknown): void {
    this.entries.rescan()
    if (this.isStopped || (error as Error | undefined)?.name === 'AbortError') return
    const { publisher } = this
    const code = codeOf(error) ?? 'ERR_UNEXPECTED'
    this.pausedUntil = this.clock.now() + CRASH_PAUSE_MS
    this.deps.logger.error({ publisher, code, error: messageOf(error) }, 'the work on a publisher failed; it will be retried')
    this.deps.emit('failure', { publisher, stage: 'store', code, message: messageOf(error) })
  }
}
