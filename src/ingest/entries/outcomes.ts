import { type EntriesOutcome, recordOutcome } from '../../catalog/contexts/entries.js'
import { prefetchForOutcomes } from '../../cluster/prefetch.js'
import type { Timer } from '../../util/clock.js'
import type { PublisherParts } from '../sync/publisher-parts.js'
import type { Job } from './task.js'

/** While other tries are under way, outcomes gather up to this many or for this long. Their entries are findable meanwhile. */
const GATHER = { count: 32, ms: 50 }

interface Batch {
  outcomes: { job: Job; outcome: EntriesOutcome }[]
  recorded: PromiseWithResolvers<void>
  timer?: Timer
}

/** Records how a publisher's tries at entries have ended, many in one transaction. */
export class Outcomes {
  private readonly parts: Pick<PublisherParts, 'chain' | 'clock'>
  private readonly tries: () => number
  private batch?: Batch

  /** `tries` counts those under way, with those that wait here. */
  constructor(parts: Outcomes['parts'], tries: () => number) {
    this.parts = parts
    this.tries = tries
  }

  record(job: Job, outcome: EntriesOutcome): Promise<void> {
    const batch = (this.batch ??= { outcomes: [], recorded: Promise.withResolvers() })
    const count = batch.outcomes.push({ job, outcome })
    if (outcome.type !== 'complete' || count >= Math.min(GATHER.count, this.tries())) this.flush(batch)
    else batch.timer ??= this.parts.clock.after(GATHER.ms, () => this.flush(batch))
    return batch.recorded.promise
  }

  private flush({ outcomes, recorded, timer }: Batch): void {
    timer?.cancel()
    this.batch = undefined
    this.parts.chain
      .edit(async (tx) => {
        await prefetchForOutcomes(
          tx,
          outcomes.map(({ job }) => job.cid)
        )
        for (const { job, outcome } of outcomes) await recordOutcome(tx, job.cid, job.number, outcome)
      })
      .then(recorded.resolve, recorded.reject)
  }
}
