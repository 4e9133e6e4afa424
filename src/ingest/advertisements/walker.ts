import { setImmediate } from 'node:timers/promises'
import type { Draft } from '../../catalog/transaction.js'
import type { Walk } from '../../catalog/records.js'
import { endWalks, setWalkRetry, type Step, stepWalk } from '../../catalog/walks.js'
import type { Assignment } from '../sync/assignment.js'
import { type Judged, Lookahead } from './read-ahead.js'
import type { Source } from '../publisher-client.js'

/** A head that is not served is given up after this many tries, if a later head has come since. */
const TRIES_AT_HEAD = 5
/** Steps that need no fetch, between pauses for lookups. */
const STEPS_AT_ONCE = 16

/** Takes one walk down its chain, until it ends or fails. */
export async function runWalk(assignment: Assignment, source: Source, id: number): Promise<void> {
  const { chain, parts, signal } = assignment
  const current = (): Walk | undefined =>
    signal.aborted || parts.held() === 'all' ? undefined : chain.record.walks.find((walk) => walk.id === id)
  const step = (fetched?: Judged): Promise<Step> =>
    chain.edit((draft) => stepWith(draft, id, fetched, parts.config().limits.providersPerPublisher))

  async function takeFetched(lookahead: Lookahead): Promise<void> {
    for (let next = await lookahead.take(); next && next.cid === current()?.cursor; next = await lookahead.take()) await step(next)
  }

  try {
    for (let steps = 1; current(); steps++) {
      const walk = typeof (await step()) === 'object' && current()
      if (walk) {
        const lookahead = new Lookahead(assignment, source, walk)
        await takeFetched(lookahead).finally(() => lookahead.stop())
      } else if (steps % STEPS_AT_ONCE === 0) {
        await setImmediate()
      }
    }
  } catch (error) {
    if (!signal.aborted) await chain.edit((draft) => postpone(assignment, draft, id, error))
  }
}

function stepWith(draft: Draft, id: number, fetched: Judged | undefined, maxProviders: number): Promise<Step> {
  const provider = fetched?.verdict.statement && fetched.verdict.provider
  if (fetched && provider && draft.chain.claims.length >= maxProviders && !draft.directory.claimOf(draft.publisher, provider)) {
    const reason = `the chain names more providers than limits.providersPerPublisher (${maxProviders})`
    return stepWalk(draft, id, { cid: fetched.cid, verdict: { ...fetched.verdict, statement: undefined, reason } })
  }
  return stepWalk(draft, id, fetched)
}

function postpone(assignment: Assignment, draft: Draft, id: number, error: unknown): void {
  const walk = draft.chain.walks.find((each) => each.id === id)
  if (!walk) return
  const retry = assignment.failed('advertisement', error, (walk.retry?.failures ?? 0) + 1, walk.cursor)
  const isSuperseded = walk.depth === 0 && draft.chain.nextWalk > id + 1 && retry.error.code === 'ERR_NOT_SERVED'
  if (isSuperseded && retry.failures >= TRIES_AT_HEAD) endWalks(draft, (each) => each === walk)
  else setWalkRetry(draft, id, retry)
}
