import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Timer } from '../../util/clock.js'
import type { IngestDependencies } from '../dependencies.js'
import type { Runners } from './runners.js'
import { workDue } from './work-due.js'

/** The least time between two scans of all publishers for due work. It grows with their number, to bound the cost. */
const SCAN_MS = 20
const SCAN_MS_A_PUBLISHER = 0.1
/** How soon the scan is repeated when the store is at fault, or another node owns a publisher with due work. */
const RETRY_MS = 2000
/** Runners for polls are started a few at a time, while no more than this many wait for their turn. */
const POLLS_AHEAD = 16
const POLL_FEED_MS = 50

/** Starts the runners that no command starts: at once for work that is on record, and in turn for a poll. */
export class PublisherQueue {
  private blocked = new Set<string>()
  /** Publishers whose heads are due, the most recently active last. */
  private line: string[] = []
  private nextScan?: { timer: Timer; due: number }
  private feeding?: Timer
  private isStarted = false

  constructor(
    private readonly deps: IngestDependencies,
    private readonly runners: Runners
  ) {
    const { resident } = deps.catalog
    // Entries are not fetched while their claim is a copy of another chain's, so they may be wanted now.
    resident.copies.onChange((provider) => {
      for (const { publisher } of resident.claimsOfProvider(provider)) {
        const runner = runners.get(publisher)
        if (runner) runner.policyChanged()
        else this.schedule(publisher)
      }
    })
  }

  start(): void {
    this.isStarted = true
    for (const [publisher, { retired }] of this.deps.catalog.resident.publishers) {
      if (!retired && publisher !== LOCAL_PUBLISHER) this.checkHead(publisher)
    }
    this.blocked = this.blockedNow()
    this.scan()
  }

  policyChanged(): void {
    const before = this.blocked
    this.blocked = this.blockedNow()
    for (const runner of this.runners.all()) runner.policyChanged()
    for (const publisher of before) if (!this.blocked.has(publisher)) this.checkHead(publisher)
    this.scanAt(0)
  }

  /** Queues a poll of a publisher's head. */
  checkHead(publisher: string): void {
    const runner = this.runners.get(publisher)
    if (runner) return runner.resume(true)
    this.runners.unchecked.add(publisher)
    this.scanAt(0)
  }

  /** For a publisher that has no runner here, and whose records may have changed. */
  schedule(publisher: string): void {
    this.scanAt(workDue(this.deps, publisher))
  }

  stop(): void {
    this.nextScan?.timer.cancel()
    this.feeding?.cancel()
  }

  private blockedNow(): Set<string> {
    const { catalog, policy } = this.deps
    return new Set([...catalog.resident.publishers.keys()].filter((publisher) => !policy.isAllowed(publisher)))
  }

  private scanAt(time: number): void {
    const { catalog, clock } = this.deps
    const due = Math.max(time, clock.now() + SCAN_MS + catalog.resident.publishers.size * SCAN_MS_A_PUBLISHER)
    if (!this.isStarted || this.runners.isStopped || due >= (this.nextScan?.due ?? Infinity)) return
    this.nextScan?.timer.cancel()
    this.nextScan = { due, timer: clock.after(due - clock.now(), () => this.scan()) }
  }

  /** Starts the runners of publishers with urgent work, and lines up those whose heads are due. */
  private scan(): void {
    const { catalog, clock, config, ownership, policy } = this.deps
    const { publishers } = catalog.resident
    const now = clock.now()
    this.nextScan?.timer.cancel()
    this.nextScan = undefined
    if (!config().ingest.enabled) return
    if (catalog.store.fault()) return this.scanAt(now + RETRY_MS)
    const line: { publisher: string; active: number }[] = []
    let next = Infinity
    for (const [publisher, { hints }] of publishers) {
      if (this.runners.has(publisher)) continue
      const due = workDue(this.deps, publisher)
      const isUnchecked = this.runners.unchecked.has(publisher) && policy.isAllowed(publisher)
      if (due > now && !isUnchecked) next = Math.min(next, due)
      else if (!ownership.mayAskFor(publisher)) next = Math.min(next, now + RETRY_MS)
      else if (due === 0 && (hints.length > 0 || catalog.resident.chains.get(publisher)?.walks.length)) this.runners.start(publisher)
      else line.push({ publisher, active: due === 0 ? Infinity : this.lastActive(publisher) })
    }
    this.line = line.sort((a, b) => a.active - b.active || 0).map(({ publisher }) => publisher)
    this.feed()
    this.scanAt(next)
  }

  /** When the publisher last had something new. */
  private lastActive(publisher: string): number {
    return this.deps.catalog.resident.claimsOfPublisher(publisher).reduce((time, { latest }) => Math.max(time, latest?.value.time ?? 0), 0)
  }

  /** Starts runners for the next publishers in the line, as fast as their polls are let through. */
  private feed(): void {
    const { clock, polls, held } = this.deps
    this.feeding?.cancel()
    for (let room = held() === 'all' ? 0 : POLLS_AHEAD - polls.waiting; room > 0 && this.line.length > 0; room--) {
      this.runners.start(this.line.pop() as string)
    }
    if (this.line.length > 0) this.feeding = clock.after(POLL_FEED_MS, () => this.feed())
  }
}
