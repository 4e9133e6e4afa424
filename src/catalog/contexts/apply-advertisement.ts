import { changed } from '../../util/changed.js'
import { claimOn } from './claims.js'
import { countWalk, enqueue, fetchAgain, holdsPostings, release, withdraw } from './entries.js'
import { isLive } from '../garbage/liveness.js'
import { contextOf, writeNumbers } from './numbers.js'
import { defer, outranksOnlyOlder } from '../chain/order.js'
import { outranks, type Position } from '../chain/position.js'
import { type AdRecord, type ContextRecord, keys, LOCAL_PUBLISHER, PROVIDER_REMOVED, type Verification } from '../records/records.js'
import { listHolder, listIn, noteHolder } from './repeats.js'
import { noteNoLongerSkipped, noteSkipped } from './skips.js'
import { applyRemoval, applyToClaim, applyToContext, countEntries } from './statement.js'
import type { Transaction } from '../records/transaction.js'

/**
 * Gives an advertisement a position, and applies it there. One that has a record already is only ever lifted, and keeps
 * its postings if they are live; with `refetch` they answer until its entries have been fetched again.
 */
export async function applyAdvertisement(
  tx: Transaction,
  cid: string,
  verification: Verification,
  position: Position,
  refetch = false
): Promise<AdRecord> {
  const key = keys.ad(cid, tx.publisher)
  const { previous, signer, provider, statement, reason } = verification
  const prior = await tx.get(key)
  const claim = statement && provider ? await claimOn(tx, provider, signer) : undefined
  let held = prior && (await holdsPostings(tx, prior)) ? prior : undefined
  const history = prior ? prior.history : await tx.recordStore.newHistoryNumber()
  if (!prior) tx.put(keys.history(tx.publisher, history as number), cid)
  else if (!held) release(tx, prior)
  else if (held.claim !== claim) {
    await withdraw(tx, held)
    held = undefined
  }

  const above = prior && prior.position[0] >= tx.chain.base ? prior.above : undefined
  let ad: AdRecord = { previous, signer, provider, statement, position, history, above, state: 'indexed', time: prior?.time ?? tx.time }
  if (!statement || !provider || claim === undefined) {
    ad = { ...ad, state: 'skipped', reason }
    if (prior?.state !== 'skipped' && reason !== PROVIDER_REMOVED) noteSkipped(tx, cid, reason ?? '')
  } else {
    ad.claim = claim
    applyToClaim(tx, claim, cid.startsWith(LOCAL_PUBLISHER) ? undefined : cid, statement, position)
    const context = await applyToContext(tx, claim, provider, statement, position)
    if (statement.isRm) await remove(tx, ad, prior)
    if (!statement.entries) {
      if (!prior) tx.events.push({ type: 'indexed', cid, provider, entries: 0 })
    } else if (prior?.state === 'skipped' && prior.statement && !refetch) {
      ad = { ...ad, state: 'skipped', reason: prior.reason }
    } else if (isLive(position, context, tx.chain.floor) && outranks(position, context?.deferred)) {
      ad = await holdEntries(tx, cid, ad, context, held, refetch)
      if (ad.state === 'indexed' && !prior) tx.events.push({ type: 'indexed', cid, provider, entries: 0 })
    } else if (held) {
      ad = await keepUnderRemoval(tx, ad, context, held)
    } else if (prior?.state !== 'indexed') {
      ad.state = 'removed'
    }
  }
  if (prior?.state === 'skipped' && ad.state !== 'skipped') noteNoLongerSkipped(tx, cid)
  tx.put(key, ad)
  return ad
}

/** Carries out a removal, or defers it while the chain's order is in doubt. */
async function remove(tx: Transaction, ad: AdRecord, prior: AdRecord | undefined): Promise<void> {
  const { base, floor } = tx.chain
  if (!outranksOnlyOlder(tx.chain, ad.position[0])) return defer(tx, ad.position)
  // A removal that a reading meets again has been carried out. Anything more that it now outranks is on another branch, and stays.
  const isReread = prior?.claim === ad.claim && prior !== undefined && prior.position[0] >= floor && prior.position[0] < base
  if (!isReread || ad.position[0] !== base) await settleRemoval(tx, ad)
}

/** Takes out of the index what a removal outranks. Does nothing for any other advertisement. */
export async function settleRemoval(tx: Transaction, ad: AdRecord): Promise<void> {
  if (!ad.statement?.isRm || ad.claim === undefined || !tx.claim(ad.claim)) return
  const lists = (await applyRemoval(tx, ad.claim, contextOf(ad), ad.position))?.lists
  if (!lists) return
  const kept: typeof lists = []
  for (const list of lists) {
    const holder = await listHolder(tx, tx.publisher, list)
    if (!holder || !(await holdsPostings(tx, holder.ad))) continue
    kept.push(list)
    // The lists may overlap, and merges may have left some of the holder's multihashes only with one that has just been removed.
    if (lists.length > 1 && holder.ad.inherited && holder.ad.state === 'indexed') await fetchAgain(tx, holder.cid, holder.ad)
  }
  const key = keys.context(contextOf(ad), ad.claim)
  tx.put(key, changed((await tx.get(key)) as ContextRecord, { lists: kept.length > 0 ? kept : undefined }))
}

/** Gives a live advertisement its entries: those that it has, those of one that it repeats, or a place in the queue. */
async function holdEntries(
  tx: Transaction,
  cid: string,
  ad: AdRecord,
  context: ContextRecord | undefined,
  held: AdRecord | undefined,
  refetch: boolean
): Promise<AdRecord> {
  const entries = ad.statement?.entries as string
  const list = listIn(context, entries)
  const listed = list && (await listHolder(tx, tx.publisher, list))
  // A rival is another advertisement of the context that holds the same entries. The higher of the two gets the number.
  const isRival = listed && listed.cid !== cid && listed.ad.statement?.entries === entries && (await holdsPostings(tx, listed.ad))
  const rival = isRival ? listed.ad : undefined
  const isRepeat = rival !== undefined && outranks(rival.position, ad.position)
  if (isRepeat && (!held || rival.state === 'indexed' || rival.replaced !== undefined)) {
    if (held) await withdraw(tx, held)
    return changed(ad, { repeats: true })
  }
  // In an embedded index all puts name the same entries, though their multihashes differ.
  if (entries !== LOCAL_PUBLISHER && !isRepeat) noteHolder(tx, cid, ad, entries)
  let holder: AdRecord
  if (held) {
    holder = await carryOver(tx, ad, held)
  } else if (listed && rival) {
    const { previous, signer, provider, statement, position, history, above, claim, time } = rival
    const repeat = { previous, signer, provider, statement, position, history, above, claim, time }
    tx.put(keys.ad(listed.cid, tx.publisher), { ...repeat, state: 'indexed', repeats: true })
    holder = changed(await carryOver(tx, ad, rival), { inherited: true })
    // The queue's row still names the rival, so it is written again.
    if (holder.queue) holder = changed(enqueue(tx, cid, holder, 'pending'), { cursor: holder.cursor })
  } else {
    holder = enqueue(tx, cid, changed(ad, { number: await tx.recordStore.newNumber() }), 'pending', { isNew: true })
  }
  if (refetch && holder.state === 'indexed') return fetchAgain(tx, cid, holder)
  writeNumbers(tx, holder)
  return holder
}

/** For an advertisement that has postings and ranks below a deferred removal. */
async function keepUnderRemoval(tx: Transaction, ad: AdRecord, context: ContextRecord | undefined, held: AdRecord): Promise<AdRecord> {
  const [walk] = ad.position
  if (!outranks(ad.position, held.position)) return held
  const isOwnRemoval = context?.deferred?.[0] === walk
  if (isOwnRemoval && outranksOnlyOlder(tx.chain, walk)) return changed(ad, { state: (await withdraw(tx, held)).state })
  // Its number may stand for a repeat that is newer than the removal, and has yet to be put in order.
  if (isOwnRemoval) defer(tx, ad.position)
  const kept = await carryOver(tx, changed(ad, { doomed: isOwnRemoval || undefined }), held)
  writeNumbers(tx, kept)
  return kept
}

/** `ad` with the postings of `from`, which is its own earlier record or that of an advertisement which it repeats. */
async function carryOver(tx: Transaction, ad: AdRecord, from: AdRecord): Promise<AdRecord> {
  const { state, number, replaced, count, queue, cursor, reason, failure, inherited } = from
  const holder = changed(ad, { state, number, replaced, count, queue, cursor, reason, failure, inherited })
  if (count)
    await countEntries(tx, ad.claim as number, contextOf(ad), [
      [countWalk(from), -count],
      [countWalk(holder), count]
    ])
  return holder
}
