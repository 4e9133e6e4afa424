import { failureOf } from '../../status/publisher-status.js'
import type { PublisherStatus } from '../../status/types.js'

/** A publisher that has failed and served nothing for this long is taken to be gone. */
const FAILING_MS = 10_000
/** When more of an indexer's publishers fail here, the fault is taken to be this node's. */
const MOST_FAILING = 0.75

/** How long the work has waited that a followed indexer has told of. Times are by the wall clock, as a status's are. */
export class Lag {
  /** As of the last `update`, or 0 for work that has come since. Undefined when nothing waits. */
  ms?: number
  private readonly publishers = new Set<string>()
  private readonly waiting = new Map<string, { since: number; failingSince?: number; bytes?: number }>()

  /** Call it once the publisher's status shows the work. */
  note(publisher: string, now: number): void {
    this.ms ??= 0
    this.publishers.add(publisher)
    if (!this.waiting.has(publisher)) this.waiting.set(publisher, { since: now })
  }

  /** `isHeld`: a freeze or a full disk keeps this node from its work. */
  update(statusOf: (publisher: string) => PublisherStatus | undefined, isHeld: boolean, now: number): void {
    let [oldestAtWork, oldestGone, gone] = [Infinity, Infinity, 0]
    for (const [publisher, wait] of this.waiting) {
      const status = statusOf(publisher)
      const failure = status && failureOf(status)
      if (!status || !(failure || status.state === 'syncing' || (isHeld && status.state === 'waiting'))) {
        this.waiting.delete(publisher)
        continue
      }
      wait.failingSince = failure && (wait.bytes === status.progress.bytes ? (wait.failingSince ?? now) : now)
      wait.bytes = status.progress.bytes
      // A publisher that is never idle at a look has still caught up whenever its sync began anew.
      const since = Math.max(wait.since, status.progress.startTime ?? 0)
      if (now - (wait.failingSince ?? now) < FAILING_MS) oldestAtWork = Math.min(oldestAtWork, since)
      else [oldestGone, gone] = [Math.min(oldestGone, since), gone + 1]
    }
    const oldest = gone > MOST_FAILING * this.publishers.size ? Math.min(oldestAtWork, oldestGone) : oldestAtWork
    this.ms = oldest === Infinity ? undefined : Math.max(now - oldest, 0)
  }
}
