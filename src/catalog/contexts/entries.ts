/**
 * The life of an advertisement's entries: numbered, queued, then indexed, refused or no longer wanted.
 * `enqueue`, `release` and `withdraw` return the advertisement's changed record, which the caller stores.
 */
import { changed } from '../../util/changed.js'
import type { Transaction } from '../records/transaction.js'
import { isLive } from '../garbage/liveness.js'
import { contextOf, writeNumbers } from './numbers.js'
import { type AdRecord, type EntriesCursor, keys, type Queue } from '../records/records.js'
import type { Failure } from '../records/sync-records.js'
import { type Holder, holderOf } from './repeats.js'
import { noteLimit, noteSkipped } from './skips.js'
import { countEntries } from './statement.js'

/** Whether the advertisement has a number, and that number is live. */
export async function holdsPostings(tx: Transaction, ad: AdRecord): Promise<boolean> {
  const claim = tx.claim(ad.claim)
  if (ad.number === undefined || !claim) return false
  return isLive(ad.position, await tx.get(keys.context(contextOf(ad), claim.id)), tx.chain.floor)
}

/**
 * The walk under which an advertisement's entries are counted. A removal kills only the counts of walks below its own,
 * so entries that a removal of their own walk will kill are counted one walk lower.
 */
export function countWalk({ position, doomed }: AdRecord): number {
  return doomed ? position[0] - 1 : position[0]
}

export function enqueue(tx: Transaction, cid: string, ad: AdRecord, queue: Queue, { failures = 0, due = 0, isNew = false } = {}): AdRecord {
  const number = ad.number as number
  const row = { cid, position: ad.position, failures, due }
  dequeue(tx, ad)
  tx.put(keys.queued(queue, tx.publisher, number), row)
  tx.changeClaim(ad.claim, (claim) => ({ [queue]: claim[queue] + 1 }))
  tx.events.push({ type: 'queued', queue, number, row, ad: isNew ? ad : undefined })
  return changed(ad, { state: 'pending', queue })
}

function dequeue(tx: Transaction, ad: AdRecord): AdRecord {
  const { queue } = ad
  if (!queue) return ad
  tx.put(keys.queued(queue, tx.publisher, ad.number as number), undefined)
  tx.changeClaim(ad.claim, (claim) => ({ [queue]: claim[queue] - 1 }))
  return changed(ad, { queue: undefined, cursor: undefined })
}

/** Makes an advertisement's share of its context's and its claim's entry counts `count`. The caller stores that in its record. */
export function setCount(tx: Transaction, ad: AdRecord, count: number): Promise<void> {
  return countEntries(tx, ad.claim as number, contextOf(ad), [[countWalk(ad), count - (ad.count ?? 0)]])
}

/** Gives up an advertisement's numbers for good. Its entries must already be out of the counts. */
export function release(tx: Transaction, ad: AdRecord): AdRecord {
  for (const number of [ad.number, ad.replaced]) if (number !== undefined) tx.put(keys.number(number), undefined)
  const state = ad.state !== 'pending' ? ad.state : ad.replaced === undefined ? 'removed' : 'indexed'
  const time = state === 'removed' && ad.state === 'pending' ? tx.time : ad.time
  return changed(dequeue(tx, ad), { state, time, number: undefined, replaced: undefined, count: undefined })
}

/** Takes a live advertisement's postings out of the index. */
export async function withdraw(tx: Transaction, ad: AdRecord): Promise<AdRecord> {
  if (ad.count) await setCount(tx, ad, 0)
  tx.events.push({ type: 'died', postings: ad.count ?? 0 })
  return release(tx, ad)
}

/**
 * Queues a live advertisement's entries under a new number, and stores its record. Its last complete postings answer until
 * the new ones are complete; a fetch that is under way counts for nothing.
 */
export async function fetchAgain(tx: Transaction, cid: string, ad: AdRecord): Promise<AdRecord> {
  if (ad.queue) tx.put(keys.number(ad.number as number), undefined)
  const numbers = { replaced: ad.queue ? ad.replaced : ad.number, number: await tx.recordStore.newNumber(), inherited: undefined }
  const queued = enqueue(tx, cid, changed(dequeue(tx, ad), numbers), 'pending')
  writeNumbers(tx, queued)
  tx.put(keys.ad(cid, tx.publisher), queued)
  return queued
}

/** Gives up a live advertisement's entries, with whatever is stored of them. */
export async function skipEntries(tx: Transaction, cid: string, ad: AdRecord, reason: string): Promise<void> {
  tx.put(keys.ad(cid, tx.publisher), { ...(await withdraw(tx, ad)), state: 'skipped', reason, failure: undefined, time: tx.time })
  noteSkipped(tx, cid, reason)
  noteLimit(tx, reason)
}

/**
 * The advertisement that wants entries under this number: the one named, or a repeat of it that has taken the number over.
 * If the entries have been removed, it leaves its queue.
 */
export async function wantedEntries(tx: Transaction, named: string, number: number): Promise<Holder | undefined> {
  const stored = await tx.get(keys.ad(named, tx.publisher))
  const { cid, ad } = (stored?.repeats && (await holderOf(tx, tx.publisher, stored))) || { cid: named, ad: stored }
  if (ad?.number !== number || !ad.queue) return undefined
  if (await holdsPostings(tx, ad)) return { cid, ad }
  tx.put(keys.ad(cid, tx.publisher), release(tx, ad))
  return undefined
}

/** How a try at an advertisement's entries ended. `count` postings are settled in all. */
export type EntriesOutcome = {
  count: number
  /** Set when `count` is counted even though more are to come, so that unfinished advertisements cannot get round a quota. */
  isCounted?: boolean
} & (
  | { type: 'complete' }
  | { type: 'refused'; reason: string }
  /** It stopped to record its progress, or to make way for others. */
  | { type: 'paused'; cursor?: EntriesCursor }
  | { type: 'failed'; cursor?: EntriesCursor; reason: string; failure?: Failure; failures: number; due: number }
)

export async function recordOutcome(tx: Transaction, named: string, number: number, outcome: EntriesOutcome): Promise<void> {
  const wanted = await wantedEntries(tx, named, number)
  if (!wanted || outcome.type === 'refused') tx.events.push({ type: 'died', postings: outcome.count })
  if (!wanted) return
  const { cid } = wanted
  const key = keys.ad(cid, tx.publisher)
  let { ad } = wanted
  if (outcome.isCounted && ad.replaced === undefined && outcome.count > (ad.count ?? 0)) {
    await setCount(tx, ad, outcome.count)
    ad = changed(ad, { count: outcome.count })
  }
  switch (outcome.type) {
    case 'complete':
      await setCount(tx, ad, outcome.count)
      if (ad.replaced !== undefined) {
        tx.put(keys.number(ad.replaced), undefined)
        tx.events.push({ type: 'died', postings: ad.count ?? 0 })
      }
      tx.put(
        key,
        changed(dequeue(tx, ad), {
          state: 'indexed',
          replaced: undefined,
          reason: undefined,
          failure: undefined,
          count: outcome.count,
          time: tx.time
        })
      )
      tx.events.push({ type: 'indexed', cid, provider: ad.provider as string, entries: outcome.count })
      return
    case 'refused':
      return skipEntries(tx, cid, ad, outcome.reason)
    case 'paused':
      tx.put(key, { ...enqueue(tx, cid, ad, 'pending'), cursor: outcome.cursor })
      return
    case 'failed':
      tx.put(key, { ...enqueue(tx, cid, ad, 'retries', outcome), cursor: outcome.cursor, reason: outcome.reason, failure: outcome.failure })
  }
}
