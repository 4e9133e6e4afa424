import { dirname } from 'node:path'
import { codeOf, messageOf } from '../../../errors.js'
import type { Logger } from '../../../log.js'
import { freeBytes } from '../../../util/disk-space.js'
import { Serial } from '../../../util/serial.js'
import { type DeadNumbers, StoreError, type Supersessions } from '../../store.js'
import type { RecordDatabase } from '../records/database.js'
import { type Flusher, startRunWorker } from '../postings/flusher.js'
import type { PostingLog } from '../postings/posting-log.js'
import { mergeable, planMerge } from './merge-plan.js'
import { countOverlapping, type Sample, sampleOf } from './overlap.js'
import { numberBits } from './number-bits.js'
import type { Ranks } from '../runs/page-packer.js'
import type { Run } from '../runs/run.js'
import { RunError } from '../runs/run-fault.js'
import { isOld, logMigration, planMigration } from './run-migration.js'
import type { RunSet } from '../runs/run-set.js'
import { livePairs, numbersOf, type Liveness, findDead } from './find-dead.js'
import type { MergeRequest, RunWorker, RunWorkerData } from '../runs/run-worker.js'
import type { Kept } from '../runs/run-writer.js'

const GARBAGE_KEY = '!garbage'
/** The runs are searched for dead postings when this share of all postings has died, and a run is rewritten when this share of it is dead. */
const GARBAGE_SHARE = 0.2
/** Ingest has paused when no run has been written for this long. */
const PAUSE_MS = 500
const RETRY_MS = 30_000
/** A merge of up to this much is too short to hold up a flush, and so needs no thread of its own. */
const SHORT_MERGE_BYTES = 48 * 2 ** 20

interface MergerDependencies {
  runs: RunSet
  database: RecordDatabase
  data: RunWorkerData
  logger: Logger
  flusher: Flusher
  log: PostingLog
}

/** Merges runs in the background, one merge at a time. That is also how dead postings are collected, and old runs migrated. */
export class Merger {
  dead?: DeadNumbers
  supersessions?: Supersessions
  private readonly jobs = new Serial()
  private readonly samples = new WeakMap<Run, Sample>()
  /** The runs that were last compared for their overlap. */
  private compared: readonly Run[] = []
  private running = 0
  private garbage: number
  private timer?: NodeJS.Timeout
  private closed = false

  constructor(private readonly deps: MergerDependencies) {
    this.garbage = Number(deps.database.get(GARBAGE_KEY) ?? 0)
  }

  /** Whether a merge is under way or about to be. */
  get busy(): boolean {
    return this.running > 0 || (this.dead !== undefined && (this.garbageIsDue() || this.overlapIsDue() || this.plan(false).length > 0))
  }

  died(count: number): void {
    this.setGarbage(this.garbage + count)
    if (!this.timer) this.wakeAfter(PAUSE_MS)
  }

  /** Looks for work now if runs are piling up, and again at the next pause in ingest. */
  wake(): void {
    if (this.running === 0 && this.plan(true).length > 0) this.work(true)
    this.wakeAfter(PAUSE_MS)
  }

  compact(): Promise<Kept | undefined> {
    return this.exclusive(async () => {
      let kept: Kept | undefined
      await this.deps.log.flush()
      await this.despiteDamage(async () => {
        // Runs that are mostly dead go first, to make room for the merge of all.
        await this.collect(0.5)
        if (this.deps.runs.runs.length > 0) kept = await this.merge(this.deps.runs.runs, true)
      })
      await this.deps.database.compact()
      return kept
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
    Atomics.store(this.deps.data.stop, 0, 1)
    await this.jobs.drained()
  }

  private wakeAfter(delay: number): void {
    clearTimeout(this.timer)
    if (this.closed) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      if (this.running > 0) this.wakeAfter(PAUSE_MS)
      else this.work(this.deps.flusher.busy)
    }, delay).unref()
  }

  private plan(ingesting: boolean): Run[] {
    const { runs } = this.deps.runs
    const planned = planMerge(runs, ingesting)
    return planned.length > 0 || ingesting ? planned : planMigration(runs)
  }

  private garbageIsDue(): boolean {
    const stored = this.deps.runs.runs.reduce((sum, run) => sum + run.info.postings, this.deps.log.postings)
    return this.garbage > 0 && this.garbage >= stored * GARBAGE_SHARE
  }

  private overlapIsDue(): boolean {
    const { runs } = this.deps.runs
    return runs.length > 1 && runs !== this.compared
  }

  private async mergeOverlapping(): Promise<void> {
    const { runs } = this.deps.runs
    const ascending = mergeable(runs)
    for (const run of ascending) if (!this.samples.has(run)) this.samples.set(run, await sampleOf(run, this.deps.data.seed))
    const count = countOverlapping(ascending.map((run) => this.samples.get(run) as Sample))
    if (count > 0) await this.merge(ascending.slice(0, count), false)
    this.compared = runs
  }

  private setGarbage(count: number): void {
    this.garbage = count
    // Only a closing store refuses this, and the count is only a hint.
    this.deps.database.write([[GARBAGE_KEY, String(count)]]).catch(() => {})
  }

  private work(ingesting: boolean): void {
    if (!this.dead || this.closed || !this.busy) return
    const task = async (): Promise<void> => {
      if (this.garbageIsDue()) {
        await this.deps.log.flush()
        await this.collect(GARBAGE_SHARE)
        await this.deps.database.compactIfDue()
      }
      for (let runs = this.plan(ingesting); runs.length > 0 && !this.closed; runs = this.plan(this.deps.flusher.busy))
        await this.merge(runs, false)
      while (this.overlapIsDue() && !this.deps.flusher.busy && !this.closed) await this.mergeOverlapping()
    }
    this.exclusive(() => this.despiteDamage(task)).then(
      () => this.wakeAfter(PAUSE_MS),
      (error: unknown) => {
        if (this.closed) return
        this.deps.logger.error({ code: codeOf(error), error: messageOf(error) }, 'a merge failed; its runs stay as they are')
        this.wakeAfter(RETRY_MS)
      }
    )
  }

  /** Starts `task` again when it has met a damaged run, which is then set aside. */
  private async despiteDamage(task: () => Promise<void>): Promise<void> {
    for (;;) {
      const before = this.deps.runs.runs
      try {
        return await task()
      } catch (error) {
        if (codeOf(error) !== 'ERR_STORE_CORRUPT' || before.every((run) => this.deps.runs.runs.includes(run))) throw error
      }
    }
  }

  /** Rewrites each run of which more than `share` is dead. */
  private async collect(share: number): Promise<void> {
    const counted = this.garbage
    for (const run of this.deps.runs.runs) {
      const liveness = await this.findDead(run, false)
      if (liveness.liveShare < 1 - share) await this.rewrite([run], [liveness])
    }
    this.setGarbage(this.garbage - counted)
  }

  private async findDead(run: Run, isExact: boolean): Promise<Liveness> {
    return findDead(await run.numbers(), this.dead ?? (async () => new Set()), isExact, () => this.closed)
  }

  private async ranksOf(pairs: Int32Array): Promise<Ranks | undefined> {
    const ranks = await this.supersessions?.(numbersOf(pairs, () => this.closed))
    return ranks?.size ? ranks : undefined
  }

  private async merge(runs: readonly Run[], isExact: boolean): Promise<Kept | undefined> {
    const liveness: Liveness[] = []
    for (const run of runs) liveness.push(await this.findDead(run, isExact))
    return this.rewrite(runs, liveness)
  }

  private async rewrite(runs: readonly Run[], liveness: Liveness[]): Promise<Kept | undefined> {
    const { runs: set, logger } = this.deps
    const migrates = runs.some(isOld)
    if (migrates) logMigration(set.runs, logger)
    const kept = await this.replace(runs, liveness)
    if (migrates && !set.runs.some(isOld)) logMigration(set.runs, logger)
    return kept
  }

  private async replace(runs: readonly Run[], liveness: Liveness[]): Promise<Kept | undefined> {
    const inputs = runs.filter((_, i) => liveness[i].liveShare > 0).map(({ info, folder }) => ({ info, folder }))
    if (inputs.length === 0) return this.deps.runs.replace(runs, undefined).then(() => undefined)
    const numbers = livePairs(liveness)
    const liveTotal = (key: 'postings' | 'bytes'): number => runs.reduce((sum, run, i) => sum + run.info[key] * liveness[i].liveShare, 0)
    const request = {
      inputs,
      dead: numberBits(liveness.flatMap(({ dead }) => dead)),
      ranks: await this.ranksOf(numbers),
      postings: liveTotal('postings'),
      bytes: liveTotal('bytes')
    }
    if (runs.length === 1 && !isOld(runs[0]) && request.dead.length === 0 && !request.ranks) return undefined
    if ((await freeBytes(dirname(runs[0].folder))) < request.bytes * 1.2)
      throw new StoreError('ERR_STORE_WRITE', `the disk has no room for a merged run of ${Math.ceil(request.bytes)} bytes`)
    let kept: Kept | undefined
    const merged = await this.deps.runs.create(async (id, folder) => {
      const result = await this.onThread({ ...request, target: { id, folder, numbers } })
      if (!('fault' in result)) {
        kept = result.kept
        return result
      }
      this.deps.runs.report(result.fault)
      throw new RunError(result.fault)
    })
    await this.deps.runs.replace(runs, merged)
    return kept
  }

  private async onThread(request: MergeRequest): ReturnType<RunWorker['merge']> {
    const isShort = request.inputs.reduce((sum, { info }) => sum + info.bytes, 0) <= SHORT_MERGE_BYTES
    const borrowed = isShort ? this.deps.flusher.idleThread : undefined
    if (borrowed) return borrowed.call('merge', request)
    await this.deps.flusher.rest()
    const thread = startRunWorker({ ...this.deps.data, bufferBytes: 0 })
    return thread.call('merge', request).finally(() => thread.close())
  }
}
