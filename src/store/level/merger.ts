import { statfs } from 'node:fs/promises'
import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { Serial } from '../../util/serial.js'
import { type DeadNumbers, StoreError } from '../store.js'
import type { RecordDatabase } from './database.js'
import { type Flusher, startRunWorker } from './flusher.js'
import { planMerge } from './merge-plan.js'
import type { Run } from './run.js'
import type { RunSet } from './run-set.js'
import type { MergeOrder, RunWorker, RunWorkerData } from './run-worker.js'

const GARBAGE_KEY = '!garbage'
/** The runs are surveyed when this share of all postings has died, and a run is rewritten when this share of it is dead. */
const GARBAGE_SHARE = 0.2
/** Ingest is in a lull when no run has been written for this long. */
const LULL_MS = 500
const RETRY_MS = 30_000
/** A merge of up to this much is too short to hold up a flush, and so needs no thread of its own. */
const SHORT_MERGE_BYTES = 48 * 2 ** 20

export interface MergerParts {
  runs: RunSet
  database: RecordDatabase
  data: RunWorkerData
  logger: Logger
  flusher: Pick<Flusher, 'busy' | 'idleThread'>
  /** Moves logged postings into a run. */
  emptyLog: () => Promise<void>
  loggedPostings: () => number
}

interface Survey {
  dead: Set<number>
  /** The pairs of (number, postings) that are not dead. */
  live: number[]
  liveShare: number
}

/** Merges runs in the background, one merge at a time. That is also how dead postings are collected. */
export class Merger {
  dead?: DeadNumbers
  private readonly parts: MergerParts
  private readonly jobs = new Serial()
  private running = 0
  private garbage: number
  private timer?: NodeJS.Timeout
  private closed = false

  constructor(parts: MergerParts) {
    this.parts = parts
    this.garbage = Number(parts.database.get(GARBAGE_KEY) ?? 0)
  }

  /** Whether a merge is under way or about to be. */
  get busy(): boolean {
    return this.running > 0 || (this.dead !== undefined && (this.garbageIsDue() || this.plan(false).length > 0))
  }

  died(count: number): void {
    this.setGarbage(this.garbage + count)
    if (!this.timer) this.wakeAfter(LULL_MS)
  }

  /** Looks for work now if runs are piling up, and again in the next lull. */
  wake(): void {
    if (this.running === 0 && this.plan(true).length > 0) this.work(true)
    this.wakeAfter(LULL_MS)
  }

  compact(): Promise<void> {
    return this.exclusive(async () => {
      await this.parts.emptyLog()
      await this.collect(0)
      const sound = this.parts.runs.runs.filter((run) => !run.damage)
      if (sound.length > 1) await this.merge(sound)
      await this.compactRecords()
    })
  }

  /** Runs `task` while no run is merged away. */
  async exclusive<T>(task: () => Promise<T>): Promise<T> {
    this.running++
    try {
      return await this.jobs.run(task)
    } finally {
      this.running--
    }
  }

  /** Gives up the merge under way. */
  async close(): Promise<void> {
    this.closed = true
    clearTimeout(this.timer)
    Atomics.store(this.parts.data.stop, 0, 1)
    await this.jobs.drained()
  }

  private wakeAfter(delay: number): void {
    clearTimeout(this.timer)
    if (this.closed) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      if (this.running > 0) this.wakeAfter(LULL_MS)
      else this.work(this.parts.flusher.busy)
    }, delay).unref()
  }

  private plan(ingesting: boolean): Run[] {
    return planMerge(
      this.parts.runs.runs.filter((run) => !run.damage),
      ingesting
    )
  }

  private garbageIsDue(): boolean {
    const stored = this.parts.runs.runs.reduce((sum, run) => sum + run.info.postings, this.parts.loggedPostings())
    return this.garbage > 0 && this.garbage >= stored * GARBAGE_SHARE
  }

  private setGarbage(count: number): void {
    this.garbage = count
    // Only a closing store refuses this, and the count is only a hint.
    this.parts.database.write([[GARBAGE_KEY, String(count)]]).catch(() => {})
  }

  private work(ingesting: boolean): void {
    if (!this.dead || this.closed || !this.busy) return
    this.exclusive(async () => {
      if (this.garbageIsDue()) {
        await this.parts.emptyLog()
        await this.collect(GARBAGE_SHARE)
        await this.compactRecords()
      }
      for (let runs = this.plan(ingesting); runs.length > 0 && !this.closed; runs = this.plan(this.parts.flusher.busy))
        await this.merge(runs)
    }).then(
      () => this.wakeAfter(LULL_MS),
      (error: unknown) => {
        if (this.closed) return
        this.parts.logger.error({ code: codeOf(error), error: messageOf(error) }, 'a merge failed; its runs stay as they are')
        this.wakeAfter(RETRY_MS)
      }
    )
  }

  /** Rewrites each run of which more than `share` is dead. */
  private async collect(share: number): Promise<void> {
    const counted = this.garbage
    for (const run of this.parts.runs.runs) {
      const survey = await this.survey(run).catch((error: unknown) => {
        if (!run.damage) throw error
      })
      // A damaged run cannot be rewritten, but it can be dropped once a resync has replaced all of it.
      if (survey && (run.damage ? survey.liveShare === 0 : survey.liveShare < 1 - share)) await this.rewrite([run], [survey])
    }
    this.setGarbage(this.garbage - counted)
  }

  private async compactRecords(): Promise<void> {
    await this.parts.database.db.compactRange('!', '~')
  }

  private async survey(run: Run): Promise<Survey> {
    const pairs = await run.numbers()
    const dead = (await this.dead?.(this.numbersOf(pairs))) ?? new Set<number>()
    const live: number[] = []
    let all = 0
    let alive = 0
    for (let i = 0; i < pairs.length; i += 2) {
      all += pairs[i + 1]
      if (dead.has(pairs[i])) continue
      alive += pairs[i + 1]
      live.push(pairs[i], pairs[i + 1])
    }
    return { dead, live, liveShare: all === 0 ? 0 : alive / all }
  }

  private *numbersOf(pairs: Int32Array): Iterable<number> {
    for (let i = 0; i < pairs.length; i += 2) {
      if (this.closed) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
      yield pairs[i]
    }
  }

  private async merge(runs: Run[]): Promise<void> {
    const surveys: Survey[] = []
    for (const run of runs) surveys.push(await this.survey(run))
    await this.rewrite(runs, surveys)
  }

  private async rewrite(runs: Run[], surveys: Survey[]): Promise<void> {
    const inputs = runs.filter((_, i) => surveys[i].liveShare > 0).map(({ info, folder }) => ({ info, folder }))
    if (inputs.length === 0) return this.parts.runs.replace(runs, undefined)
    const liveTotal = (key: 'postings' | 'bytes'): number => runs.reduce((sum, run, i) => sum + run.info[key] * surveys[i].liveShare, 0)
    const order = {
      inputs,
      dead: new Set(surveys.flatMap(({ dead }) => [...dead])),
      postings: liveTotal('postings'),
      bytes: liveTotal('bytes')
    }
    const { bavail, bsize } = await statfs(runs[0].folder)
    if (bavail * bsize < order.bytes * 1.2)
      throw new StoreError('ERR_STORE_WRITE', `the disk has no room for a merged run of ${Math.ceil(order.bytes)} bytes`)
    const numbers = Int32Array.from(surveys.flatMap(({ live }) => live))
    let damage: string | undefined
    const merged = await this.parts.runs.create(async (id, folder) => {
      const result = await this.onThread({ ...order, target: { id, folder, numbers } })
      if (!('damaged' in result)) return result
      for (const run of runs) if (run.info.id === result.damaged) damage = run.damage = result.why
      return undefined
    })
    if (damage) throw new StoreError('ERR_STORE_CORRUPT', damage)
    await this.parts.runs.replace(runs, merged)
  }

  private onThread(order: MergeOrder): ReturnType<RunWorker['merge']> {
    const isShort = order.inputs.reduce((sum, { info }) => sum + info.bytes, 0) <= SHORT_MERGE_BYTES
    const borrowed = isShort ? this.parts.flusher.idleThread : undefined
    if (borrowed) return borrowed.call('merge', order)
    const thread = startRunWorker({ ...this.parts.data, bufferBytes: 0 })
    return thread.call('merge', order).finally(() => thread.close())
  }
}
