/**
 * All the work on one publisher, on one node. What holds:
 * - Whatever is left to do is on record (hints, walks, queues), so any task may be cut off at any moment.
 * - Heads, each walk and each advertisement's entries are separate tasks. One that fails records when to try again, and ends.
 * - `review` alone starts tasks, and may be called at any time.
 */
import type { Chain } from '../../catalog/chain.js'
import type { ChainEvent } from '../../catalog/transaction.js'
import { keys } from '../../catalog/records.js'
import type { Command } from '../../catalog/sync-records.js'
import { sweep } from '../../catalog/sweep.js'
import { setWalkRetry } from '../../catalog/walks.js'
import { codeOf, messageOf } from '../../errors.js'
import { backlogOf, publisherStatus } from '../../status/publisher-status.js'
import { Serial } from '../../util/serial.js'
import { Assignment, type Hurry, type IngestParts, NO_PROGRESS } from './assignment.js'
import { EntriesScheduler } from '../entries/scheduler.js'
import { HeadCheck } from '../head/head-check.js'
import { applyCommand } from './commands.js'
import { headDue } from './silence.js'
import { PublisherClient } from '../publisher-client.js'
import { runWalk } from '../advertisements/walker.js'

/** After a fault that no task could record, such as a store that cannot be read. */
const CRASH_PAUSE_MS = 1000
/** A round of asking for the head that has taken this long makes way for a newer announce. It doubles each time in a row. */
const ROUND_PATIENCE_MS = 500
const MAX_TIMER_MS = 60_000
const TIMED_ANNOUNCES = 16
/** Announces cut the waits short only this often, or a stream of them would undo the backoff. */
const HURRIES_IN_LONGEST_WAIT = 10

export class Runner {
  /** When it last had work or a command. */
  lastBusy = Date.now()
  private readonly assignment: Assignment
  private readonly source: PublisherClient
  private readonly entries: EntriesScheduler
  private readonly commands = new Serial()
  private readonly walking = new Set<number>()
  private readonly announceTimes = new Map<string, number>()
  private round?: { controller: AbortController; start: number; isStale: boolean }
  private roundsCutShort = 0
  private sweeping = false
  private reviewing = false
  private pausedUntil = 0
  private nextHurry = 0
  private timer?: { handle: NodeJS.Timeout; due: number }
  private stopped = false

  constructor(publisher: string, parts: IngestParts, lease: AbortSignal | undefined) {
    this.assignment = new Assignment(publisher, parts, lease, {
      onEvent: (event) => this.onEvent(event),
      onChange: () => this.reviewSoon(),
      onCrash: (error) => this.onCrash(error)
    })
    this.source = new PublisherClient(this.assignment)
    this.entries = new EntriesScheduler(this.assignment, this.source)
    // Whatever failed before may have been this node's trouble, or another's.
    this.assignment.spawn(() => this.hurry(true))
  }

  get isBusy(): boolean {
    return this.assignment.tasks.size > 0
  }

  take(command: Command): Promise<void> {
    this.lastBusy = Date.now()
    if (command.kind === 'announce' && command.cid && !this.announceTimes.has(command.cid)) {
      this.announceTimes.set(command.cid, command.time)
      if (this.announceTimes.size > TIMED_ANNOUNCES) this.announceTimes.delete(this.announceTimes.keys().next().value as string)
    }
    return this.commands.run(async () => {
      await applyCommand(this.assignment, command, this.hurry)
      if (this.round) this.round.isStale = true
      this.review()
    })
  }

  withChain(work: (chain: Chain) => Promise<unknown>): Promise<unknown> {
    const working = work(this.assignment.chain)
    this.assignment.spawn(() => Promise.allSettled([working]).then(() => {}))
    return working
  }

  policyChanged(): void {
    if (!this.assignment.parts.policy.isAllowed(this.assignment.publisher)) this.assignment.interrupt()
    this.entries.rescan()
    this.reviewSoon()
  }

  async stop(): Promise<void> {
    this.stopped = true
    clearTimeout(this.timer?.handle)
    this.assignment.interrupt()
    await this.commands.drained()
    await Promise.all(this.assignment.tasks)
    await this.assignment.chain.drained()
  }

  review(): void {
    const { assignment } = this
    const { catalog, policy, held } = assignment.parts
    const { publisher } = assignment
    if (this.stopped || !catalog.directory.publishers.has(publisher)) return
    if (Date.now() < this.pausedUntil) return this.wakeAt(this.pausedUntil)
    if (!catalog.store.fault()) this.tidy()
    if (held() !== 'all' && policy.isAllowed(publisher)) {
      this.wakeAt(this.readHead())
      if (!assignment.record.suspended) {
        this.wakeAt(this.walk())
        if (!held()) this.wakeAt(this.entries.advance(backlogOf(catalog.directory, policy, publisher)))
      }
    }
    this.noteState()
  }

  private reviewSoon(): void {
    if (this.reviewing) return
    this.reviewing = true
    queueMicrotask(() => {
      this.reviewing = false
      this.review()
    })
  }

  private wakeAt(due: number): void {
    if (due >= (this.timer?.due ?? Infinity)) return
    clearTimeout(this.timer?.handle)
    const wake = (): void => {
      this.timer = undefined
      this.review()
    }
    this.timer = { due, handle: setTimeout(wake, Math.min(Math.max(due - Date.now(), 1), MAX_TIMER_MS)) }
  }

  /** This and `walk` return when to be called again at the latest. */
  private readHead(): number {
    const { assignment } = this
    if (this.round) {
      const limit = this.round.start + Math.max(ROUND_PATIENCE_MS, this.source.patience) * 2 ** this.roundsCutShort
      if (!this.round.isStale || this.round.controller.signal.aborted) return Infinity
      if (Date.now() < limit) return limit
      this.roundsCutShort++
      this.round.controller.abort()
      return Infinity
    }
    const due = headDue(assignment.parts.config().ingest, assignment.parts.catalog.directory, assignment.publisher, assignment.record)
    if (due > Date.now()) return due
    const round = (this.round = { controller: new AbortController(), start: Date.now(), isStale: false })
    const { signal } = assignment
    const abort = (): void => round.controller.abort()
    signal.addEventListener('abort', abort)
    assignment.spawn(async () => {
      const { lastContact } = assignment.record
      try {
        await new HeadCheck(assignment, this.source, this.hurry).run(round.controller.signal, () => round.isStale)
      } finally {
        if (!round.controller.signal.aborted || assignment.record.lastContact !== lastContact) this.roundsCutShort = 0
        signal.removeEventListener('abort', abort)
        this.round = undefined
      }
    })
    return Infinity
  }

  private walk(): number {
    let next = Infinity
    for (const { id, retry } of this.assignment.chain.record.walks) {
      if (this.walking.has(id)) continue
      if (retry && retry.due > Date.now()) {
        next = Math.min(next, retry.due)
        continue
      }
      this.walking.add(id)
      this.assignment.spawn(() => runWalk(this.assignment, this.source, id).finally(() => this.walking.delete(id)))
    }
    return next
  }

  private tidy(): void {
    const { assignment } = this
    const { chain, publisher, signal } = assignment
    if (this.sweeping || (chain.record.sweep === 0 && (assignment.record.retired !== 'forgotten' || this.isBusy))) return
    this.sweeping = true
    const forget = (): Promise<void> =>
      chain.edit((tx) => {
        if (assignment.record.retired !== 'forgotten') return
        tx.put(assignment.key, undefined)
        tx.put(keys.chain(publisher), undefined)
      })
    assignment.spawn(() =>
      (chain.record.sweep > 0 ? sweep(chain, signal) : this.commands.run(forget)).finally(() => (this.sweeping = false))
    )
  }

  /** Keeps the times of the publisher's progress, and tells when it has nothing left to do. */
  private noteState(): void {
    const { assignment } = this
    const { parts, publisher, record } = assignment
    const isOpen = record.progress.startTime !== undefined && record.progress.endTime === undefined
    if (this.isBusy) this.lastBusy = Date.now()
    if (this.walking.size > 0 && isOpen) return
    const status = publisherStatus(parts.catalog.directory, parts.policy, publisher, parts.held())
    if (record.entriesRetry && backlogOf(parts.catalog.directory, parts.policy, publisher).retries === 0 && !this.isBusy) {
      assignment.update({ entriesRetry: undefined })
    }
    if (status?.state === 'syncing') {
      if (!isOpen) assignment.update({ progress: { ...NO_PROGRESS, startTime: Date.now() } })
      return
    }
    if (record.operatorSync !== undefined) assignment.update({ operatorSync: undefined })
    if (status?.state !== 'idle' || !isOpen) return
    assignment.update({ progress: { ...record.progress, endTime: Date.now() } })
    const { advertisements, multihashes } = record.progress
    if (advertisements + multihashes > 0) parts.logger.info({ publisher, advertisements, multihashes }, 'synced')
    parts.events.emit('idle', { publisher })
  }

  private readonly hurry: Hurry = async (always) => {
    const { assignment } = this
    if (!always && Date.now() < this.nextHurry) return
    if (!always) this.nextHurry = Date.now() + assignment.settings.retryMax / HURRIES_IN_LONGEST_WAIT
    const { entriesRetry } = assignment.record
    this.entries.hurry()
    if (entriesRetry) assignment.update({ entriesRetry: { ...entriesRetry, due: Date.now() } })
    await assignment.chain.edit((tx) => {
      for (const { id, retry } of tx.chain.walks) if (retry) setWalkRetry(tx, id, { ...retry, due: Date.now() })
    })
  }

  private onEvent(event: ChainEvent): void {
    const { parts, publisher } = this.assignment
    switch (event.type) {
      case 'queued':
        this.entries.offer(event.queue, { number: event.number, ...event.row })
        break
      case 'indexed': {
        const { cid, provider, entries } = event
        parts.events.emit('indexed', { publisher, provider, cid, entries, announceTime: this.announceTimes.get(cid) })
        this.announceTimes.delete(cid)
        return
      }
      case 'skipped':
        parts.logger.warn({ publisher, cid: event.cid, reason: event.reason }, 'an advertisement is skipped')
        parts.events.emit('skipped', { publisher, cid: event.cid, reason: event.reason })
        return
      case 'died':
        parts.catalog.store.postings.died(event.postings)
        this.entries.noteRemoval()
    }
    this.reviewSoon()
  }

  private onCrash(error: unknown): void {
    this.entries.rescan()
    if (this.stopped || (error as Error | undefined)?.name === 'AbortError') return
    const { parts, publisher } = this.assignment
    const code = codeOf(error) ?? 'ERR_UNEXPECTED'
    this.pausedUntil = Date.now() + CRASH_PAUSE_MS
    parts.logger.error({ publisher, code, error: messageOf(error) }, 'the work on a publisher failed; it will be retried')
    parts.events.emit('failure', { publisher, stage: 'store', code, message: messageOf(error) })
  }
}
