import { retryWalksNow, postponeWalk } from '../../catalog/chain/walks.js'
import { backoff } from '../../util/backoff.js'
import { dropKnownHints } from '../head/head-check.js'
import type { Runner } from '../sync/runner.js'
import { runWalk } from './walker.js'

/** Walks of one chain that run at once. Any number may be on record. */
const MAX_RUNNING = 16
/** When this many new walks have failed in a row, the publisher is taken to be down. Its walks then share one backoff. */
const FAILURES_TO_SHARE = 3

/** Decides which of a chain's walks run now: those that are due, the newest first. */
export class WalkPool {
  private readonly running = new Set<number>()
  private failuresInRow = 0
  private sharedDue = 0

  constructor(private readonly runner: Runner) {}

  get isBusy(): boolean {
    return this.running.size > 0
  }

  retryNow(): Promise<void> {
    this.sharedDue = 0
    return this.runner.chain.edit(retryWalksNow)
  }

  /** Returns when to be called again at the latest. */
  advance(): number {
    const { chain, clock } = this.runner
    const { walks } = chain.record
    const now = clock.now()
    let next = Infinity
    for (let index = walks.length - 1; index >= 0; index--) {
      if (this.running.size >= (this.failuresInRow >= FAILURES_TO_SHARE ? 1 : MAX_RUNNING)) break
      const { id, retry } = walks[index]
      if (this.running.has(id)) continue
      const due = Math.max(retry?.due ?? 0, this.sharedDue)
      if (due > now) next = Math.min(next, due)
      else this.start(id)
    }
    return next
  }

  private start(id: number): void {
    const { runner } = this
    const { signal } = runner
    this.running.add(id)
    runner.spawn(async () => {
      try {
        await runWalk(this.runner, id, () => this.noteServed()).catch((error: unknown) =>
          signal.aborted ? undefined : this.postpone(id, error)
        )
        await dropKnownHints(this.runner)
      } finally {
        this.running.delete(id)
      }
    })
  }

  private noteServed(): void {
    if (this.failuresInRow >= FAILURES_TO_SHARE) this.runner.startDueWorkSoon()
    this.failuresInRow = this.sharedDue = 0
  }

  private postpone(id: number, error: unknown): Promise<void> {
    const { runner } = this
    const { chain, clock } = runner
    return chain.edit((tx) => {
      const walk = tx.chain.walks.find((each) => each.id === id)
      if (!walk) return
      const failures = (walk.retry?.failures ?? 0) + 1
      const retry = runner.reportFailure('advertisement', error, failures, walk.cursor)
      postponeWalk(tx, id, retry)
      // A 404 concerns one block. Any other failure may mean that the publisher is down.
      if (retry.error.code === 'ERR_NOT_SERVED') return this.noteServed()
      if (failures === 1 || this.failuresInRow >= FAILURES_TO_SHARE) this.failuresInRow++
      if (this.failuresInRow >= FAILURES_TO_SHARE)
        this.sharedDue = clock.now() + backoff(runner.settings, this.failuresInRow - FAILURES_TO_SHARE + 1, clock.random())
    })
  }
}
