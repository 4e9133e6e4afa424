import { wantedEntries } from '../../catalog/entries.js'
import type { Queue } from '../../catalog/records.js'
import type { Assignment } from '../sync/assignment.js'
import { Backlog } from './backlog.js'
import { EntriesTask, type Job } from './task.js'
import type { PublisherClient } from '../publisher-client.js'

/** The least time that a request has for its response before it is set aside for other advertisements. It doubles with each try. */
const MIN_PATIENCE_MS = 1000
/** A response that has begun gets this many times as long. */
const BODY_PATIENCE = 4
/** After this many failures in a row, retries go out at this pace: a publisher that is down is not asked for its whole backlog at once. */
const FAILURES_TO_SLOW = 32
const SLOW_RETRY_MS = 100
/** Tasks that have fetched all, and wait for the store. */
const MAX_SETTLING = 256

/** Decides which of a publisher's advertisements have their entries fetched now: the newest first, and none behind one that fails or hangs. */
export class EntriesScheduler {
  private readonly assignment: Assignment
  private readonly source: PublisherClient
  private readonly backlogs: Record<Queue, Backlog>
  private readonly fetching = new Set<EntriesTask>()
  /** The numbers at work, each with the job that was offered for it meanwhile. */
  private readonly active = new Map<number, { queue: Queue; job: Job } | undefined>()
  /** Used again, since a signal is slow to make and outlives the quick collections. */
  private readonly unaborted: AbortController[] = []
  private failuresInRow = 0
  private nextRetry = 0

  constructor(assignment: Assignment, source: PublisherClient) {
    const { chain, publisher } = assignment
    this.assignment = assignment
    this.source = source
    this.backlogs = {
      pending: new Backlog(chain.recordStore, 'pending', publisher),
      retries: new Backlog(chain.recordStore, 'retries', publisher)
    }
    this.backlogs.retries.rescan(true)
  }

  offer(queue: Queue, job: Job): void {
    if (this.active.has(job.number)) this.active.set(job.number, { queue, job })
    else this.backlogs[queue].offer(job)
  }

  /** Retries everything now. */
  hurry(): void {
    this.failuresInRow = 0
    this.backlogs.retries.rescan(true)
  }

  /** The policy has changed, or a task was lost: any stored job may be wanted. */
  rescan(): void {
    this.backlogs.pending.rescan()
    this.backlogs.retries.rescan()
  }

  /** Something was removed, so a job that waits for its retry may not need one. */
  noteRemoval(): void {
    this.backlogs.retries.recheck()
  }

  /** Starts what can start, given how many jobs each queue has in store. Returns when to be called again at the latest. */
  advance(stored: Record<Queue, number>): number {
    const { pending, retries } = this.backlogs
    const { concurrency } = this.assignment.settings
    while (this.fetching.size < concurrency && this.active.size < concurrency + MAX_SETTLING) {
      const mayRetry = retries.first && Date.now() >= this.nextRetry
      // Retries keep one slot, so that a long backlog does not starve them.
      const hasRetry = [...this.fetching].some((task) => task.job.failures > 0)
      const job = (mayRetry && (!pending.first || (concurrency > 1 && !hasRetry)) ? retries : pending).take()
      if (!job) break
      if (!this.active.has(job.number)) this.start(job)
    }
    let next = retries.first && this.nextRetry > Date.now() ? this.nextRetry : Infinity
    for (const queue of ['pending', 'retries'] as const) {
      if (stored[queue] === 0) this.backlogs[queue].clear()
      else next = Math.min(next, this.fill(queue))
    }
    return Math.min(next, this.makeWay())
  }

  private fill(queue: Queue): number {
    const backlog = this.backlogs[queue]
    if (this.active.size === 0) backlog.expectJobs()
    if (backlog.fillDue > Date.now()) return backlog.fillDue
    this.assignment.spawn(() => backlog.fill(({ cid, number }) => this.assignment.chain.edit((tx) => wantedEntries(tx, cid, number))))
    return Infinity
  }

  private start(job: Job): void {
    const controller = this.unaborted.pop() ?? new AbortController()
    const task = new EntriesTask(this.assignment, this.source, job, controller)
    if (job.failures > 0 && this.failuresInRow >= FAILURES_TO_SLOW) this.nextRetry = Date.now() + SLOW_RETRY_MS
    this.fetching.add(task)
    this.active.set(job.number, undefined)
    const fetched = (): void => {
      this.fetching.delete(task)
      if (!controller.signal.aborted) this.unaborted.push(controller)
      this.assignment.changed()
    }
    this.assignment.spawn(async () => {
      try {
        this.failuresInRow = (await task.run(() => this.isOutranked(task), fetched)) ? this.failuresInRow + 1 : 0
      } finally {
        const again = this.active.get(job.number)
        this.fetching.delete(task)
        this.active.delete(job.number)
        if (again) this.offer(again.queue, again.job)
      }
    })
  }

  /** Whether a newer announce waits for a slot. */
  private isOutranked({ job }: EntriesTask): boolean {
    const waiting = this.backlogs.pending.first
    return waiting !== undefined && waiting.position[0] > job.position[0] && this.fetching.size >= this.assignment.settings.concurrency
  }

  /** Sets aside the requests that have kept others waiting too long. Returns when the next may have. */
  private makeWay(): number {
    const { pending, retries } = this.backlogs
    const waiting = pending.first ?? retries.first
    if (!waiting || this.fetching.size < this.assignment.settings.concurrency) return Infinity
    const patience = Math.max(MIN_PATIENCE_MS, this.source.patience)
    const tasks = [...this.fetching].sort((a, b) => (a.askedAt ?? Infinity) - (b.askedAt ?? Infinity))
    // The oldest request is left to run: if the publisher is merely slow, its response teaches us that.
    for (const task of tasks.slice(tasks.length > 1 ? 1 : 0)) {
      const tries = waiting.failures === 0 ? 0 : task.job.failures
      const allowed = patience * 2 ** tries * (task.hasResponse ? BODY_PATIENCE : 1)
      if (task.askedAt !== undefined && performance.now() - task.askedAt > allowed) task.setAside()
    }
    return Date.now() + patience / 4
  }
}
