import { type EntriesOutcome, recordOutcome, wantedEntries } from '../../catalog/contexts/entries.js'
import type { Queue } from '../../catalog/records/records.js'
import type { Timer } from '../../util/clock.js'
import type { Runner } from '../sync/runner.js'
import { Backlog } from './backlog.js'
import { EntriesTask, type Job } from './task.js'

/** The least time that a request has for its response before it is set aside for other advertisements. It doubles with each try. */
const MIN_PATIENCE_MS = 1000
/** A response that has begun gets this many times as long. */
const BODY_PATIENCE = 4
/** After this many failures in a row, retries go out at this pace: a publisher that is down is not asked for its whole backlog at once. */
const FAILURES_TO_SLOW = 32
const SLOW_RETRY_MS = 100
/** The most tasks that may have fetched all their blocks, and still wait for the store. */
const MAX_SETTLING = 256
/** While other tries are under way, outcomes gather up to this many or for this long. Their entries are findable meanwhile. */
const GATHER = { count: 32, ms: 50 }

interface Batch {
  outcomes: { job: Job; outcome: EntriesOutcome }[]
  recorded: PromiseWithResolvers<void>
  timer?: Timer
}

/** Decides which of a publisher's advertisements have their entries fetched now: the newest first, and none behind one that fails or hangs. */
export class EntriesQueue {
  private readonly backlogs: Record<Queue, Backlog>
  private readonly fetching = new Set<EntriesTask>()
  /** The tasks that fetch, and those whose outcome is not recorded yet. */
  private readonly unrecorded = new Set<EntriesTask>()
  /** The numbers that have a task. A job that is offered for one of them waits here until that task ends. */
  private readonly active = new Map<number, { queue: Queue; job: Job } | undefined>()
  private failuresInRow = 0
  private nextRetry = 0
  private batch?: Batch

  constructor(private readonly runner: Runner) {
    const { chain, publisher } = runner
    this.backlogs = {
      pending: new Backlog(chain.recordStore, 'pending', publisher),
      retries: new Backlog(chain.recordStore, 'retries', publisher)
    }
    this.backlogs.retries.rescan(true)
  }

  /** Whether entries are being fetched or stored for the first time. */
  get isFetchingNew(): boolean {
    for (const task of this.unrecorded) if (task.job.failures === 0) return true
    return false
  }

  offer(queue: Queue, job: Job): void {
    // Beyond its share, a job waits without its record, which is then read from the store.
    if (this.backlogs[queue].length >= this.runner.deps.backpressure.advertisementsEach / 2) job.ad = undefined
    if (this.active.has(job.number)) this.active.set(job.number, { queue, job })
    else this.backlogs[queue].offer(job)
  }

  /** Retries everything now. */
  retryNow(): void {
    this.failuresInRow = 0
    this.backlogs.retries.rescan(true)
  }

  /** The policy has changed, or a task was lost: any stored job may be wanted. */
  rescan(): void {
    this.backlogs.pending.rescan()
    this.backlogs.retries.rescan()
  }

  /** Something was removed, so a job that waits may no longer be wanted. */
  noteRemoval(): void {
    this.backlogs.pending.recheck(false)
    this.backlogs.retries.recheck(true)
  }

  /** Starts what can start, given how many jobs each queue has in store. Returns when to be called again at the latest. */
  advance(stored: Record<Queue, number>): number {
    const { pending, retries } = this.backlogs
    const { concurrency } = this.runner.client
    while (this.fetching.size < concurrency && this.active.size < concurrency + MAX_SETTLING && !this.isAtQuota()) {
      const mayRetry = retries.first && this.runner.clock.now() >= this.nextRetry
      // Retries keep one slot, so that a long backlog does not starve them.
      const hasRetry = (): boolean => [...this.fetching].some((task) => task.job.failures > 0)
      const job = (mayRetry && (!pending.first || (concurrency > 1 && !hasRetry())) ? retries : pending).next()
      if (!job) break
      if (!this.active.has(job.number)) this.start(job)
    }
    let next = retries.first && this.nextRetry > this.runner.clock.now() ? this.nextRetry : Infinity
    for (const queue of ['pending', 'retries'] as const) {
      if (stored[queue] === 0) this.backlogs[queue].clear()
      else next = Math.min(next, this.fill(queue))
    }
    return Math.min(next, this.makeWay())
  }

  private fill(queue: Queue): number {
    const backlog = this.backlogs[queue]
    if (this.active.size === 0) backlog.expectJobs()
    if (backlog.fillDue > this.runner.clock.now()) return backlog.fillDue
    this.runner.spawn(() => backlog.fill(({ cid, number }) => this.runner.chain.edit((tx) => wantedEntries(tx, cid, number))))
    return Infinity
  }

  private start(job: Job): void {
    const task = new EntriesTask(this.runner, job)
    if (job.failures > 0 && this.failuresInRow >= FAILURES_TO_SLOW) this.nextRetry = this.runner.clock.now() + SLOW_RETRY_MS
    this.fetching.add(task)
    this.unrecorded.add(task)
    this.active.set(job.number, undefined)
    const fetched = (): void => {
      this.fetching.delete(task)
      this.runner.startDueWorkSoon()
    }
    this.runner.spawn(async () => {
      try {
        const outcome = await task.run(() => this.isOutranked(task) || this.isAtQuota(), fetched)
        if (!outcome) return
        this.failuresInRow = task.hasFailed ? this.failuresInRow + 1 : 0
        await this.record(job, outcome)
      } finally {
        const again = this.active.get(job.number)
        this.fetching.delete(task)
        this.unrecorded.delete(task)
        this.active.delete(job.number)
        if (again) this.offer(again.queue, again.job)
      }
    })
  }

  /** Records how a try has ended, with others in one transaction. */
  private record(job: Job, outcome: EntriesOutcome): Promise<void> {
    const batch = (this.batch ??= { outcomes: [], recorded: Promise.withResolvers() })
    const count = batch.outcomes.push({ job, outcome })
    if (outcome.type !== 'complete' || count >= Math.min(GATHER.count, this.active.size)) this.flush(batch)
    else batch.timer ??= this.runner.clock.after(GATHER.ms, () => this.flush(batch))
    return batch.recorded.promise
  }

  private flush({ outcomes, recorded, timer }: Batch): void {
    timer?.cancel()
    this.batch = undefined
    this.runner.chain
      .edit(async (tx) => {
        const cids = outcomes.map(({ job }) => job.cid)
        await tx.recordStore.sharing.beforeOutcomes(tx, cids)
        for (const { job, outcome } of outcomes) await recordOutcome(tx, job.cid, job.number, outcome)
      })
      .then(recorded.resolve, recorded.reject)
  }

  private isAtQuota(): boolean {
    const use = this.runner.deps.policy.quotaOf(this.runner.publisher)
    return use !== undefined && [...this.unrecorded].reduce((sum, task) => sum + task.uncounted, use.entries) >= use.quota
  }

  /** Whether a newer announce waits for a slot. */
  private isOutranked({ job }: EntriesTask): boolean {
    const waiting = this.backlogs.pending.first
    return waiting !== undefined && waiting.position[0] > job.position[0] && this.fetching.size >= this.runner.client.concurrency
  }

  /** Sets aside the requests that have kept others waiting too long. Returns when to look again. */
  private makeWay(): number {
    const { pending, retries } = this.backlogs
    const waiting = pending.first ?? retries.first
    if (!waiting || this.fetching.size < this.runner.client.concurrency) return Infinity
    const patience = Math.max(MIN_PATIENCE_MS, this.runner.client.patience)
    const now = this.runner.clock.now()
    const again = now + patience / 4
    let isAnyLate = false
    for (const { askedAt = now } of this.fetching) isAnyLate ||= now - askedAt > patience
    if (!isAnyLate) return again
    const tasks = [...this.fetching].sort((a, b) => (a.askedAt ?? Infinity) - (b.askedAt ?? Infinity))
    // The oldest request is left to run: if the publisher is merely slow, its response teaches us that.
    for (const task of tasks.slice(tasks.length > 1 ? 1 : 0)) {
      const tries = waiting.failures === 0 ? 0 : task.job.failures
      const allowed = patience * 2 ** tries * (task.hasResponse ? BODY_PATIENCE : 1)
      if (task.askedAt !== undefined && now - task.askedAt > allowed) task.setAside()
    }
    return again
  }
}
