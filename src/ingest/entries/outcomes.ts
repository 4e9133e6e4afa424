import { type EntriesOutcome, recordOutcome } from '../../catalog/contexts/entries.js'
import type { Timer } from '../../util/clock.js'
import type { Runner } from '../sync/runner.js'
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
  private batch?: Batch

  /** `tries` counts the tries under way, including those whose outcomes wait here. */
  constructor(
    private readonly runner: Runner,
    private readonly tries: () => number
  ) {}

  record(job: Job, outcome: EntriesOutcome): Promise<void> {
    const batch = (this.batch ??= { outcomes: [], recorded: Promise.withResolvers() })
    const count = batch.outcomes.push({ job, outcome })
    if (outcome.type !== 'complete' || count >= Math.min(GATHER.count, this.tries())) this.flush(batch)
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
}
