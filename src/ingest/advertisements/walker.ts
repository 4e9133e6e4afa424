import type { Verification } from '../../catalog/records/records.js'
import type { Walk } from '../../catalog/records/sync-records.js'
import type { Transaction } from '../../catalog/records/transaction.js'
import { type Step, stepWalk } from '../../catalog/chain/walks.js'
import { sleep } from '../../util/clock.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import type { Runner } from '../sync/runner.js'
import { awaitsHead } from '../../catalog/chain/walk-list.js'
import { ReadAhead } from './read-ahead.js'

/** Steps in one transaction. Lookups get their turn between two. */
const STEPS_AT_ONCE = 64
/** Fewer when each read of a record is a round trip, so that a walk does not get far ahead of its entries. */
const REMOTE_STEPS_AT_ONCE = 16

/** Takes one walk down its chain, until it ends. Rejects when the advertisement that it needs cannot be fetched. */
export async function runWalk(runner: Runner, id: number, onServed: () => void): Promise<void> {
  const { chain, clock } = runner
  const { config, held } = runner.deps
  const { signal } = runner
  const current = (): Walk | undefined =>
    signal.aborted || held() === 'all' ? undefined : chain.record.walks.find((walk) => walk.id === id)
  const { recordStore, publisher } = chain
  const stepsAtOnce = recordStore.isRemote ? REMOTE_STEPS_AT_ONCE : STEPS_AT_ONCE
  const readAhead = new ReadAhead(runner, signal, onServed)

  async function stepAll(tx: Transaction): Promise<Step> {
    recordStore.sharing.beforeSteps(tx, readAhead.arrived(), stepsAtOnce)
    let step = await stepWalk(tx, id)
    for (let steps = 1; step !== 'ended' && steps < stepsAtOnce; steps++) {
      if (step === 'moved') {
        step = await stepWalk(tx, id)
        continue
      }
      const verification = readAhead.pick(step.need)
      if (!verification) break
      step = await stepWalk(tx, id, { cid: step.need, verification: withinLimit(tx, verification, config().limits.providersPerPublisher) })
    }
    return step
  }

  try {
    const first = current()
    if (first && awaitsHead(first) && chain.lacks(first.cursor)) await readAhead.fetch(first, chain.record, false)
    while (current()) {
      const step = await chain.edit(stepAll)
      const walk = current()
      if (!walk) return
      // The steps may have started a lift or a reading.
      runner.startDueWorkSoon()
      if (typeof step === 'string' || readAhead.has(step.need)) await sleep(clock, 0)
      else await readAhead.fetch(walk, chain.record, step.isStored)
      // A walk's first advertisements may be newly announced, so they do not wait for the store to take another walk's backlog.
      const congestion = walk.depth >= stepsAtOnce && recordStore.pendingCongestion(publisher)
      if (congestion) await unlessAborted(congestion, signal)
    }
  } finally {
    readAhead.stop()
  }
}

/** Turns an advertisement that names one provider too many into one that is skipped. */
function withinLimit(tx: Transaction, verification: Verification, maxProviders: number): Verification {
  const { claims } = tx.chain
  const { provider, statement } = verification
  if (!statement || claims.length < maxProviders || claims.some((id) => tx.claim(id)?.provider === provider)) return verification
  const reason = `the chain names more providers than limits.providersPerPublisher (${maxProviders})`
  return { ...verification, statement: undefined, reason }
}
