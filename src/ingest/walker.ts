import { setImmediate } from 'node:timers/promises'
import { CID } from 'multiformats/cid'
import type { Draft } from '../catalog/draft.js'
import { keys, type Verdict } from '../catalog/records.js'
import { endWalks, setWalkRetry, type Step, stepWalk } from '../catalog/walks.js'
import type { Advertisement } from '../protocol/advertisement.js'
import type { Assignment } from './assignment.js'
import { judge, readAdvertisement } from './judge.js'
import type { Refusal } from './read-entries.js'
import type { Source } from './source.js'

/** A head that is not served is given up after this many tries, if a later head has come since. */
const TRIES_AT_HEAD = 5
/** Steps that need no fetch, between pauses for lookups. */
const STEPS_AT_ONCE = 16

/** Takes one walk down its chain, fetching each advertisement while the one before it is verified, until it ends or fails. */
export async function runWalk(assignment: Assignment, source: Source, id: number): Promise<void> {
  const { chain, parts, publisher, signal } = assignment
  const fetchAd = (cid: CID): Promise<Advertisement | Refusal> =>
    source.block(cid, 'Advertisement', (bytes) => {
      const ad = readAdvertisement(cid, bytes, parts.config().limits)
      assignment.progressed(1, 0, 0, bytes.length)
      return ad
    }, signal)
  let ahead: { cid: string; ad: Promise<Advertisement | Refusal> } | undefined
  let fetched: { cid: string; verdict: Verdict } | undefined
  try {
    for (let steps = 1; !signal.aborted && parts.held() !== 'all'; steps++) {
      const step = await chain.edit((draft) => stepWith(draft, id, fetched, parts.config().limits.providersPerPublisher))
      fetched = undefined
      if (step === 'ended') return
      if (step === 'moved' && !ahead) {
        if (steps % STEPS_AT_ONCE === 0) await setImmediate()
        continue
      }
      const cid = step === 'moved' ? ahead?.cid : step.need
      if (cid === undefined) continue
      const ad = await (ahead?.cid === cid ? ahead.ad : fetchAd(CID.parse(cid)))
      ahead = undefined
      const judging = judge(ad, publisher, parts.config().limits)
      if (!('refused' in ad) && ad.previous && (await willFetch(assignment, id, ad.previous.toString()))) {
        ahead = { cid: ad.previous.toString(), ad: fetchAd(ad.previous) }
        // Its failure is heard when its turn comes, if that comes.
        ahead.ad.catch(() => {})
      }
      const { dropped, ...verdict } = await judging
      for (const reason of dropped ?? []) parts.logger.warn({ publisher, cid, reason }, 'extended providers were left out')
      fetched = { cid, verdict }
    }
  } catch (error) {
    if (!signal.aborted) await chain.edit((draft) => postpone(assignment, draft, id, error))
  }
}

async function willFetch({ chain, publisher }: Assignment, id: number, cid: string): Promise<boolean> {
  const walk = chain.record.walks.find((each) => each.id === id)
  if (!walk || walk.depth + 1 === walk.limit) return false
  const stored = await chain.ledger.get(keys.ad(cid, publisher))
  return !stored || (walk.refetch === true && stored.position[0] < chain.record.base)
}

function stepWith(draft: Draft, id: number, fetched: { cid: string; verdict: Verdict } | undefined, maxProviders: number): Promise<Step> {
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
