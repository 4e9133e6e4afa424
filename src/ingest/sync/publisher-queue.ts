import type { Chain } from '../../catalog/chain/chain.js'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Command } from '../../catalog/records/sync-records.js'
import { codeOf } from '../../errors.js'
import type { Timer } from '../../util/clock.js'
import type { IngestDependencies } from '../dependencies.js'
import { Runners } from './runners.js'
import { workDue } from './work-due.js'

/** The publishers are looked over no more often than this, and less often when they are very many. */
const LOOK_MS = 20
const LOOK_MS_A_PUBLISHER = 0.1
/** How soon they are looked over again when the node cannot work, or another node holds a lease. */
const RETRY_MS = 2000
/** Runners for polls are started a few at a time, while no more than this many wait for their turn. */
const POLLS_AHEAD = 16
const POLL_FEED_MS = 50

/** Decides when each publisher gets a runner: at once for a command or for stored work, and in turn for a poll. */
export class PublisherQueue {
  readonly runners: Runners
  private readonly parts: IngestDependencies
  /** Publishers whose announces may have been missed. */
  private readonly unchecked = new Set<string>()
  private blocked = new Set<string>()
  /** Publishers whose heads are due, the most recently active last. */
  private line: string[] = []
  private look?: { timer: Timer; due: number }
  private feeding?: Timer
  private isStarted = false

  constructor(parts: IngestDependencies) {
    this.parts = parts
    this.runners = new Runners(parts, {
      checksHead: (publisher) => this.unchecked.delete(publisher),
      onFree: (publisher) => this.lookAt(workDue(parts, publisher))
    })
    // Entries that waited under a copy may be wanted now.
    parts.catalog.resident.copies.onChange((provider) => {
      for (const { publisher } of parts.catalog.resident.claimsOfProvider(provider)) {
        const runner = this.runners.get(publisher)
        if (runner) runner.policyChanged()
        else this.lookAt(workDue(parts, publisher))
      }
    })
  }

  start(): void {
    this.isStarted = true
    for (const [publisher, { retired }] of this.parts.catalog.resident.publishers) {
      if (!retired && publisher !== LOCAL_PUBLISHER) this.checkHead(publisher)
    }
    this.blocked = this.blockedNow()
    this.lookOver()
  }

  policyChanged(): void {
    const before = this.blocked
    this.blocked = this.blockedNow()
    for (const runner of this.runners.all()) runner.policyChanged()
    for (const publisher of before) if (!this.blocked.has(publisher)) this.checkHead(publisher)
    this.lookAt(0)
  }

  /** Has a publisher's head read soon, with the polls. */
  checkHead(publisher: string): void {
    const runner = this.runners.get(publisher)
    if (runner) return runner.acquire(true)
    this.unchecked.add(publisher)
    this.lookAt(0)
  }

  stop(): Promise<void> {
    this.look?.timer.cancel()
    this.feeding?.cancel()
    return this.runners.stop()
  }

  /** Resolves once the command's effect is stored. False when its publisher is not this node's to work on. */
  async execute(command: Command): Promise<boolean> {
    const { catalog, config } = this.parts
    if (catalog.store.cluster && !config().ingest.enabled) return false
    try {
      const runner = await this.runners.use(command.publisher, (each) => each.execute(command).then(() => each))
      if (!runner) return false
      await catalog.recordStore.flushed(command.publisher)
      // A write that failed for the lease a moment ago has left nothing to flush.
      return !catalog.store.cluster || this.runners.get(command.publisher) === runner
    } catch (error) {
      if (codeOf(error) === 'ERR_LEASE_LOST') return false
      throw error
    }
  }

  /** Runs `work` on a publisher's chain, beside its sync. Gives nothing when the publisher is not this node's to work on. */
  withChain<T>(publisher: string, work: (chain: Chain) => Promise<T>): Promise<T | undefined> {
    return this.runners.use(publisher, (runner) => runner.withChain(work))
  }

  private blockedNow(): Set<string> {
    const { catalog, policy } = this.parts
    return new Set([...catalog.resident.publishers.keys()].filter((publisher) => !policy.isAllowed(publisher)))
  }

  private lookAt(time: number): void {
    const { catalog, clock } = this.parts
    const due = Math.max(time, clock.now() + LOOK_MS + catalog.resident.publishers.size * LOOK_MS_A_PUBLISHER)
    if (!this.isStarted || this.runners.stopped || due >= (this.look?.due ?? Infinity)) return
    this.look?.timer.cancel()
    this.look = { due, timer: clock.after(due - clock.now(), () => this.lookOver()) }
  }

  /** Starts the runners of publishers with urgent work, and lines up those whose heads are due. */
  private lookOver(): void {
    const { catalog, clock, config, policy } = this.parts
    const { publishers } = catalog.resident
    const now = clock.now()
    this.look?.timer.cancel()
    this.look = undefined
    if (!config().ingest.enabled) return
    if (catalog.store.fault()) return this.lookAt(now + RETRY_MS)
    const line: { publisher: string; active: number }[] = []
    let next = Infinity
    for (const [publisher, { hints }] of publishers) {
      if (this.runners.holds(publisher)) continue
      const due = workDue(this.parts, publisher)
      const isUnchecked = this.unchecked.has(publisher) && policy.isAllowed(publisher)
      if (due > now && !isUnchecked) next = Math.min(next, due)
      else if (!this.runners.mayAskFor(publisher)) next = Math.min(next, now + RETRY_MS)
      else if (due === 0 && (hints.length > 0 || catalog.resident.chains.get(publisher)?.walks.length)) this.runners.start(publisher)
      else line.push({ publisher, active: due === 0 ? Infinity : this.lastActive(publisher) })
    }
    this.line = line.sort((a, b) => a.active - b.active || 0).map(({ publisher }) => publisher)
    this.feed()
    this.lookAt(next)
  }

  /** When the publisher last had something new. */
  private lastActive(publisher: string): number {
    return this.parts.catalog.resident.claimsOfPublisher(publisher).reduce((time, { latest }) => Math.max(time, latest?.value.time ?? 0), 0)
  }

  /** Starts runners for the next publishers in the line, as fast as their polls are let through. */
  private feed(): void {
    const { clock, polls, held } = this.parts
    this.feeding?.cancel()
    for (let room = held() === 'all' ? 0 : POLLS_AHEAD - polls.waiting; room > 0 && this.line.length > 0; room--) {
      this.runners.start(this.line.pop() as string)
    }
    if (this.line.length > 0) this.feeding = clock.after(POLL_FEED_MS, () => this.feed())
  }
}
