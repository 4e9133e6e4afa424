/** The life of an advertisement's entries: numbered, queued, then indexed, refused or no longer wanted. */
import { changed } from '../util/changed.js'
import type { Draft } from './transaction.js'
import { isLive } from './liveness.js'
import { type AdRecord, contextName, type EntriesCursor, keys, type Queue } from './records.js'
import { countEntries } from './statement.js'

export function contextOf({ provider, statement }: AdRecord): string {
  return contextName(provider ?? '', statement?.contextId ?? '')
}

/** Whether the advertisement has a number, and that number is live. */
export async function holdsPostings(draft: Draft, ad: AdRecord): Promise<boolean> {
  const claim = draft.claim(ad.claim)
  if (ad.number === undefined || !claim) return false
  return isLive(ad.position, await draft.get(keys.context(contextOf(ad), claim.id)), draft.chain.floor)
}

export function writeNumbers(draft: Draft, ad: AdRecord): void {
  const record = { claim: ad.claim as number, context: contextOf(ad), position: ad.position, erases: ad.statement?.erases }
  for (const number of [ad.number, ad.replaced]) if (number !== undefined) draft.put(keys.number(number), record)
}

/** Returns the record as it then is; the caller stores it. So do the next two. */
export function enqueue(draft: Draft, cid: string, ad: AdRecord, queue: Queue, failures = 0, due = 0): AdRecord {
  const number = ad.number as number
  const row = { cid, position: ad.position, failures, due }
  dequeue(draft, ad)
  draft.put(keys.queued(queue, draft.publisher, number), row)
  draft.changeClaim(ad.claim, (claim) => ({ [queue]: claim[queue] + 1 }))
  draft.events.push({ type: 'queued', queue, number, row })
  return changed(ad, { state: 'pending', queue })
}

function dequeue(draft: Draft, ad: AdRecord): AdRecord {
  const { queue } = ad
  if (!queue) return ad
  draft.put(keys.queued(queue, draft.publisher, ad.number as number), undefined)
  draft.changeClaim(ad.claim, (claim) => ({ [queue]: claim[queue] - 1 }))
  return changed(ad, { queue: undefined, cursor: undefined })
}

/** Gives up an advertisement's numbers for good. Its count must already be out of the tallies. */
export function release(draft: Draft, ad: AdRecord): AdRecord {
  for (const number of [ad.number, ad.replaced]) if (number !== undefined) draft.put(keys.number(number), undefined)
  const state = ad.state !== 'pending' ? ad.state : ad.replaced === undefined ? 'removed' : 'indexed'
  return changed(dequeue(draft, ad), { state, number: undefined, replaced: undefined, count: undefined })
}

/** Takes a live advertisement's postings out of the index. */
export async function withdraw(draft: Draft, ad: AdRecord): Promise<AdRecord> {
  if (ad.count) await countEntries(draft, ad.claim as number, contextOf(ad), [[ad.position[0], -ad.count]])
  draft.events.push({ type: 'died', postings: ad.count ?? 0 })
  return release(draft, ad)
}

export function noteSkipped(draft: Draft, cid: string, reason: string): void {
  draft.changeChain({ skipped: [{ cid, reason }, ...draft.chain.skipped.filter((each) => each.cid !== cid)].slice(0, 8) })
  draft.events.push({ type: 'skipped', cid, reason })
}

/** The advertisement, if its entries are still wanted under this number. If they have been removed, it leaves its queue. */
export async function wantedEntries(draft: Draft, cid: string, number: number): Promise<AdRecord | undefined> {
  const key = keys.ad(cid, draft.publisher)
  const ad = await draft.get(key)
  if (ad?.number !== number || !ad.queue) return undefined
  if (await holdsPostings(draft, ad)) return ad
  draft.put(key, release(draft, ad))
  return undefined
}

/** How a try at an advertisement's entries ended. `count` postings are settled in all. */
export type EntriesOutcome = { count: number } & (
  | { type: 'complete' }
  | { type: 'refused'; reason: string }
  /** It made way for others. */
  | { type: 'paused'; cursor?: EntriesCursor }
  | { type: 'failed'; cursor?: EntriesCursor; reason: string; failures: number; due: number }
)

export async function recordOutcome(draft: Draft, cid: string, number: number, outcome: EntriesOutcome): Promise<void> {
  const key = keys.ad(cid, draft.publisher)
  const ad = await wantedEntries(draft, cid, number)
  if (!ad || outcome.type === 'refused') draft.events.push({ type: 'died', postings: outcome.count })
  if (!ad) return
  switch (outcome.type) {
    case 'complete':
      await countEntries(draft, ad.claim as number, contextOf(ad), [[ad.position[0], outcome.count - (ad.count ?? 0)]])
      if (ad.replaced !== undefined) {
        draft.put(keys.number(ad.replaced), undefined)
        draft.events.push({ type: 'died', postings: ad.count ?? 0 })
      }
      draft.put(
        key,
        changed(dequeue(draft, ad), { state: 'indexed', replaced: undefined, reason: undefined, count: outcome.count, time: Date.now() })
      )
      draft.events.push({ type: 'indexed', cid, provider: ad.provider as string, entries: outcome.count })
      return
    case 'refused':
      draft.put(key, { ...(await withdraw(draft, ad)), state: 'skipped', reason: outcome.reason })
      noteSkipped(draft, cid, outcome.reason)
      return
    case 'paused':
      draft.put(key, { ...enqueue(draft, cid, ad, 'pending'), cursor: outcome.cursor })
      return
    case 'failed':
      draft.put(key, {
        ...enqueue(draft, cid, ad, 'retries', outcome.failures, outcome.due),
        cursor: outcome.cursor,
        reason: outcome.reason
      })
  }
}
