import { setImmediate } from 'node:timers/promises'
import type { Transaction } from '../../catalog/transaction.js'
import type { Walk } from '../../catalog/sync-records.js'
import { endWalks, setWalkRetry, type Step, stepWalk } from '../../catalog/walks.js'
import type { Assignment } from '../sync/assignment.js'
import { type Verified, ReadAhead } from './read-ahead.js'
import type { PublisherClient } from '../publisher-client.js'

/** A head that is not served is given up after this many tries, if a later head has come since. */
const TRIES_AT_HEAD = 5
/** Steps that need no fetch, between pauses for lookups. */
const STEPS_AT_ONCE = 16

/** Takes one walk down its chain, until it ends or fails. */
export async function runWalk(assignment: Assignment, source: PublisherClient, id: number): Promise<void> {
  const { chain, parts, signal } = assignment
  const current = (): Walk | undefined =>
    signal.aborted || parts.held() === 'all' ? undefined : chain.record.walks.find((walk) => walk.id === id)
  const step = (fetched?: Verified): Promise<Step> =>
    chain.edit((tx) => stepWith(tx, id, fetched, parts.config().limits.providersPerPublisher))

  async function takeFetched(readAhead: ReadAhead): Promise<void> {
    for (let next = await readAhead.take(); next && next.cid === current()?.cursor; next = await readAhead.take()) await step(next)
  }

  try {
    for (let steps = 1; current(); steps++) {
      const walk = typeof (await step()) === 'object' && current()
      if (walk) {
        const readAhead = new ReadAhead(assignment, source, walk)
        await takeFetched(readAhead).finally(() => readAhead.stop())
      } else if (steps % STEPS_AT_ONCE === 0) {
        await setImmediate()
      }
    }
  } catch (error) {
    if (!signal.aborted) await chain.edit((tx) => postpone(assignment, tx, id, error))
  }
}

function stepWith(tx: Transaction, id: number, fetched: Verified | undefined, maxProviders: number): Promise<Step> {
  const provider = fetched?.verification.statement && fetched.verification.provider
  if (fetched && provider && tx.chain.claims.length >= maxProviders && !tx.directory.claimOf(tx.publisher, provider)) {
    const reason = `the chain names more providers than limits.providersPerPublisher (${maxProviders})`
    return stepWalk(tx, id, { cid: fetched.cid, verification: { ...fetched.verification, statement: undefined, reason } })
  }
  return stepWalk(tx, id, fetched)
}

function postpone(assignment: Assignment, tx: Transaction, id: number, error: unknown): void {
  const walk = tx.chain.walks.find((each) => each.id === id)
  if (!walk) return
  const retry = assignment.failed('advertisement', error, (walk.retry?.failures ?? 0) + 1, walk.cursor)
  const isSuperseded = walk.depth === 0 && tx.chain.nextWalk > id + 1 && retry.error.code === 'ERR_NOT_SERVED'
  if (isSuperseded && retry.failures >= TRIES_AT_HEAD) endWalks(tx, (each) => each === walk)
  else setWalkRetry(tx, id, retry)
}
