import type { RecordStore } from '../../catalog/records/record-store.js'
import { outranks } from '../../catalog/chain/position.js'
import { keys, type Queue } from '../../catalog/records/records.js'
import { listNumber } from '../../store/store.js'
import type { Job } from './task.js'

/** Jobs held in memory. The rest wait in the store, so memory does not grow with a chain's length. */
const WINDOW = 256
/** A pass over the stored rows is followed by a pause of this long for each, which bounds its share of the processor. */
const PAUSE_MS_A_ROW = 0.2
/** How soon a queue is read again when it should have jobs, and the window has none. */
const LOST_JOBS_MS = 1000

/** A window on one of a publisher's stored queues of entries: the jobs that are due, the highest position first. */
export class Backlog {
  private ready: Job[] = []
  /** Due jobs that are not in the window may be stored from this number on. */
  private from?: number = 0
  /** When a job that is not in the window comes due. */
  private nextDue = Infinity
  /** When the pause after the last read of stored rows ends. */
  private restedAt = 0
  /** Until the end of this pass, every job counts as due. */
  private isAllDue = false
  /** After a removal, the pass in which each stored job is checked for being still wanted, even one that is not due. */
  private checking?: 'next' | 'now'
  private filling = false

  constructor(
    private readonly recordStore: RecordStore,
    private readonly queue: Queue,
    private readonly publisher: string
  ) {}

  get length(): number {
    return this.ready.length
  }

  get first(): Job | undefined {
    return this.ready[0]
  }

  /** When `fill` has something to do. */
  get fillDue(): number {
    if (this.filling || this.ready.length > WINDOW / 4) return Infinity
    return this.from === undefined ? Math.max(this.checking ? 0 : this.nextDue, this.restedAt) : 0
  }

  next(): Job | undefined {
    return this.ready.shift()
  }

  offer(job: Job): void {
    if (job.due > this.recordStore.clock.now()) this.nextDue = Math.min(this.nextDue, job.due)
    else this.admit(job)
  }

  /** Has the whole queue read again. With `retryNow`, every job in it is then due. */
  rescan(retryNow = false): void {
    this.from = 0
    this.isAllDue ||= retryNow
  }

  /** Call it when the stored queue has no wanted job, so that it is not read. */
  clear(): void {
    this.from = this.checking = undefined
    this.nextDue = Infinity
    this.isAllDue = false
  }

  /** Call it when the stored queue has a wanted job. If the window has none, the last pass skipped a refused claim, so another is planned. */
  expectJobs(): void {
    if (this.ready.length === 0 && this.fillDue === Infinity && !this.filling) this.nextDue = this.recordStore.clock.now() + LOST_JOBS_MS
  }

  /** Something was removed, so jobs are checked against their records again. `stored`: also those that are not due. */
  recheck(stored: boolean): void {
    for (const job of this.ready) job.ad = undefined
    if (stored) this.checking = 'next'
  }

  /** Reads the next stored rows. `check` takes a job that is no longer wanted out of the queue. */
  async fill(check: (job: Job) => Promise<unknown>): Promise<void> {
    if (this.from === undefined) {
      this.nextDue = Infinity
      this.checking &&= 'now'
    }
    const from = this.from ?? 0
    this.from = undefined
    this.filling = true
    try {
      await this.recordStore.flushed(this.publisher)
      const rows = await this.recordStore.scan(keys.queued(this.queue, this.publisher, from), WINDOW / 2)
      for (const [item, row] of rows) {
        const job = { number: listNumber(item), ...row }
        if (this.isAllDue) this.admit(job)
        else if (this.checking !== 'now' || (await check(job))) this.offer(job)
      }
      if (rows.length === WINDOW / 2) this.missed(listNumber(rows[rows.length - 1][0]) + 1)
      if (this.from === undefined) {
        this.isAllDue = false
        if (this.checking === 'now') this.checking = undefined
      }
      this.restedAt = Math.max(this.restedAt, this.recordStore.clock.now()) + rows.length * PAUSE_MS_A_ROW
    } catch (error) {
      this.missed(from)
      throw error
    } finally {
      this.filling = false
    }
  }

  /** Notes that a due job from this number on is stored, and is not in the window. */
  private missed(number: number): void {
    this.from = Math.min(this.from ?? number, number)
  }

  private admit(job: Job): void {
    const { ready } = this
    const same = job.ad ? -1 : ready.findIndex(({ number }) => number === job.number)
    if (same >= 0) ready.splice(same, 1)
    let at = ready.length
    while (at > 0 && outranks(job.position, ready[at - 1].position)) at--
    ready.splice(at, 0, job)
    if (ready.length > WINDOW) this.missed((ready.pop() as Job).number)
  }
}
