import { returnController, takeController } from '../../util/controller-pool.js'
import type { Runner } from '../sync/runner.js'
import { headDue } from '../sync/state.js'
import { HeadCheck } from './head-check.js'

/** A round that has taken this long is aborted if a newer announce waits. The time doubles with each abort in a row. */
const ROUND_PATIENCE_MS = 500
/** The head of an announce is asked for this many times without waiting in the line of polls. */
const URGENT_TRIES = 3

/** Starts a publisher's rounds of asking for its head, one at a time. */
export class HeadRounds {
  private round?: { controller: AbortController; start: number; isStale: boolean }
  private roundsCutShort = 0
  private poll?: 'waiting' | 'admitted'

  constructor(private readonly runner: Runner) {}

  get isAsking(): boolean {
    return this.round !== undefined
  }

  noteCommand(): void {
    if (this.round) this.round.isStale = true
  }

  /** Gives up its place in the line of polls. */
  leaveLine(): void {
    if (this.poll === 'waiting') this.runner.deps.polls.leave(this.onTurn)
    if (this.poll === 'admitted') this.runner.deps.polls.done()
    this.poll = undefined
  }

  /** Returns when to be called again at the latest. */
  advance(): number {
    const { runner } = this
    const { clock } = runner
    const { polls } = runner.deps
    if (this.round) return this.cutShort(this.round)
    const { record } = runner
    const due = headDue(record, runner.settings)
    const isDue = due <= clock.now()
    if (!isDue && !record.probes) {
      this.leaveLine()
      return due
    }
    const isAnnounced = record.hints.length > 0 && (!isDue || due === 0 || (record.headRetry?.failures ?? 0) < URGENT_TRIES)
    if (isAnnounced || record.operatorSync !== undefined || this.poll === 'admitted') {
      this.start(isDue ? undefined : record.probes)
    } else if (!this.poll) {
      this.poll = 'waiting'
      polls.join(this.onTurn)
    }
    return Infinity
  }

  private readonly onTurn = (): void => {
    this.poll = 'admitted'
    this.runner.startDueWorkSoon()
  }

  /** Aborts a slow round that a command has overtaken. Returns when to look again. */
  private cutShort({ controller, start, isStale }: NonNullable<HeadRounds['round']>): number {
    const { client, clock } = this.runner
    const limit = start + Math.max(ROUND_PATIENCE_MS, client.patience) * 2 ** this.roundsCutShort
    if (!isStale || controller.signal.aborted) return Infinity
    if (clock.now() < limit) return limit
    this.roundsCutShort++
    controller.abort()
    return Infinity
  }

  private start(probes: string[] | undefined): void {
    const { runner } = this
    const { clock } = runner
    const { polls } = runner.deps
    const isAdmitted = this.poll === 'admitted'
    if (!isAdmitted) this.leaveLine()
    this.poll = undefined
    const round = (this.round = { controller: takeController(), start: clock.now(), isStale: false })
    const { signal } = runner
    const abort = (): void => round.controller.abort()
    signal.addEventListener('abort', abort)
    runner.spawn(async () => {
      const { heardAt } = runner.record
      try {
        await new HeadCheck(this.runner, probes).run(round.controller.signal, () => round.isStale)
      } finally {
        if (!round.controller.signal.aborted || runner.record.heardAt !== heardAt) this.roundsCutShort = 0
        signal.removeEventListener('abort', abort)
        this.round = undefined
        returnController(round.controller)
        if (isAdmitted) polls.done()
      }
    })
  }
}
