/**
 * Walks give a chain its order. Once they have all ended, every advertisement outranks the one that it links to,
 * whatever heads they started from and however their steps were interleaved.
 */
import { changed } from '../../util/changed.js'
import { applyAdvertisement, settleRemoval } from '../contexts/apply-advertisement.js'
import { holdsPostings, skipEntries } from '../contexts/entries.js'
import { isSkippedForLimit, noteLimit } from '../contexts/skips.js'
import { markOvertaken } from './order.js'
import { outranks } from './position.js'
import { keepAll, moveOn, noteFork, stopRefetching } from './readings.js'
import { type AdRecord, keys, PROVIDER_REMOVED, type Verification } from '../records/records.js'
import { isRemoved, unlessRemoved } from './removals.js'
import type { Retry, StoppedWalk, Walk } from '../records/sync-records.js'
import { addTip, headWalk, removeTip } from './tips.js'
import type { Transaction } from '../records/transaction.js'
import { addWalk, awaitsHead, dropWalks, isNotServed, isStuck, saveWalk } from './walk-list.js'

/** The depth of an advertisement that no walk has applied: an operator has marked it. */
const MARKED = Number.MAX_SAFE_INTEGER

/**
 * What a step did. With `need` it did nothing, and must be called again with that advertisement's verification.
 * `isStored` then says that the advertisement has a record already, as most likely do those below it.
 */
export type Step = 'moved' | 'ended' | { need: string; isStored: boolean }

/** The record of an advertisement at which a walk would end. */
async function knownAd(tx: Transaction, cid: string): Promise<AdRecord | undefined> {
  const ad = await tx.get(keys.ad(cid, tx.publisher))
  return ad && ad.position[0] >= tx.chain.base ? ad : undefined
}

function end(tx: Transaction, { id }: Walk): Step {
  dropWalks(tx, (walk) => walk.id === id)
  moveOn(tx)
  return 'ended'
}

function advance(tx: Transaction, walk: Walk, { previous }: AdRecord, passed = walk.passed): Step {
  if (previous === undefined) return end(tx, walk)
  saveWalk(tx, changed(walk, { cursor: previous, depth: walk.depth + 1, retry: undefined, passed }))
  return 'moved'
}

/** Takes a walk one advertisement further. */
export async function stepWalk(tx: Transaction, id: number, fetched?: { cid: string; verification: Verification }): Promise<Step> {
  const walk = tx.chain.walks.find((each) => each.id === id)
  if (!walk) return 'ended'
  const record = await tx.get(keys.ad(walk.cursor, tx.publisher))
  const stored = record && record.position[0] >= tx.chain.floor ? record : undefined
  const known = stored && stored.position[0] >= tx.chain.base ? stored : undefined
  if (walk.until !== undefined) return lift(tx, walk, known)
  if (walk.settles !== undefined) return settle(tx, walk, known)
  if (known) return meetKnown(tx, walk, known)
  if (walk.passed) return end(tx, walk)
  if (walk.depth === walk.limit) {
    tx.changeChain({ stopped: [...tx.chain.stopped, { id, head: walk.head, cursor: walk.cursor, depth: walk.depth }] })
    if (walk.overtaken) markOvertaken(tx, id - 1, id + 1)
    return end(tx, walk)
  }
  if (fetched?.cid === walk.cursor) {
    noteLimit(tx, fetched.verification.reason)
    return applyAtCursor(tx, walk, fetched.verification, stored)
  }
  const verification = stored && reusable(tx, walk, stored)
  return verification ? applyAtCursor(tx, walk, verification, stored) : { need: walk.cursor, isStored: stored !== undefined }
}

/** The stored verification, unless the advertisement must be fetched again. */
function reusable(tx: Transaction, walk: Walk, stored: AdRecord): Verification | undefined {
  const hasReturned = stored.reason === PROVIDER_REMOVED && !isRemoved(tx.chain, stored.provider)
  const mayFitNow = !stored.statement && isSkippedForLimit(stored) && !isNotServed(walk)
  return tx.chain.reading?.refetch || hasReturned || mayFitNow ? undefined : stored
}

/** Gives the advertisement at a walk's cursor that walk's position, and moves the cursor on. */
async function applyAtCursor(tx: Transaction, walk: Walk, verification: Verification, stored: AdRecord | undefined): Promise<Step> {
  const { id, cursor, depth } = walk
  const { reading, stopped, walks } = tx.chain
  const isStored = stored !== undefined
  const refetch = reading?.refetch || (isStored && isSkippedForLimit(stored))
  // A fork that was presumed at a gap is none, once the missing advertisement turns up on the chain.
  if (cursor === tx.chain.forked && !isStored) tx.changeChain({ forked: undefined })
  if (cursor === reading?.given) tx.changeChain({ reading: { ...reading, hasMetGiven: true } })
  if (depth === 0) addTip(tx, cursor, id)
  const ad = await applyAdvertisement(tx, cursor, unlessRemoved(tx, walk, verification, isStored), [id, depth], refetch)
  // Other walks that wait for this advertisement need wait no longer.
  for (const other of walks) if (other.cursor === cursor && other.retry && other !== walk) saveWalk(tx, { ...other, retry: undefined })
  for (const each of stopped) {
    if (each.cursor !== cursor) continue
    tx.changeChain({ stopped: tx.chain.stopped.filter((other) => other !== each) })
    await join(tx, each, ad)
  }
  if (ad.previous === undefined) reachStart(tx, walk, ad)
  return advance(tx, walk, ad)
}

/** A walk has come to an advertisement that links to no other. If the chain has a first one already, it has forked. */
function reachStart(tx: Transaction, { id, cursor }: Walk, { signer }: AdRecord): void {
  // A block that could not be read, or an operator's mark, may hide a link to more.
  if (signer === undefined) return keepAll(tx)
  if (tx.chain.first !== undefined) noteFork(tx, cursor)
  tx.changeChain({ first: cursor })
  markOvertaken(tx, 0, id)
}

/** A walk ends at a known advertisement, unless a resync has it fetch the entries of known ones again. */
async function meetKnown(tx: Transaction, walk: Walk, known: AdRecord): Promise<Step> {
  if (walk.depth > 0 && !walk.passed) await join(tx, walk, known)
  if (walk.depth >= (walk.refetchDepth ?? 0)) return end(tx, walk)
  if (known.statement) await applyAdvertisement(tx, walk.cursor, known, known.position, true)
  const step = advance(tx, walk, known, true)
  if (!walk.passed) moveOn(tx)
  return step
}

/**
 * A walk has come to a known advertisement. If a later walk found that one, it was announced late and outranks its
 * own descendants. They are then lifted above it, from the top down, so that they keep their order all the while.
 */
async function join(tx: Transaction, walk: StoppedWalk, known: AdRecord): Promise<void> {
  const [anchor, depth] = known.position
  if (depth === MARKED) return
  markOvertaken(tx, anchor, walk.id)
  removeTip(tx, walk.cursor, walk.head)
  // Some other advertisement links to this one already.
  if (depth > 0 || known.above !== undefined) return noteFork(tx, walk.cursor)
  tx.put(keys.ad(walk.cursor, tx.publisher), changed(known, { above: walk.head }))
  if (anchor < walk.id) return
  let top = walk.head
  for (let above = (await knownAd(tx, top))?.above; above; above = (await knownAd(tx, top))?.above) top = above
  // The top is lifted at once, so that a walk which ends on it later sees its new rank.
  await stepWalk(tx, addWalk(tx, top, { until: walk.cursor }).id)
}

/** One step of a walk that lifts. */
async function lift(tx: Transaction, walk: Walk, known: AdRecord | undefined): Promise<Step> {
  if (known && walk.cursor === walk.until) markOvertaken(tx, known.position[0], walk.id)
  if (!known || walk.cursor === walk.until) return end(tx, walk)
  const position = [walk.id, walk.depth] as const
  return advance(tx, walk, outranks(position, known.position) ? await applyAdvertisement(tx, walk.cursor, known, position) : known)
}

/** One step of a walk that carries out deferred removals. It ends where the range has been lifted, as that is settled at its new rank. */
async function settle(tx: Transaction, walk: Walk, known: AdRecord | undefined): Promise<Step> {
  if (!known || known.position[0] !== walk.settles || walk.depth === walk.limit) return end(tx, walk)
  await settleRemoval(tx, known)
  return advance(tx, walk, known)
}

/** Has a walk wait for its next try. A head that is never served is given up once a later one has come. */
export function postponeWalk(tx: Transaction, id: number, retry: Retry): void {
  const held = tx.chain.walks.find((each) => each.id === id)
  if (!held) return
  const walk = { ...held, retry }
  if (awaitsHead(walk) && isStuck(walk) && id < headWalk(tx.chain)) dropWalks(tx, (each) => each === held)
  else saveWalk(tx, walk)
  moveOn(tx)
}

/** Makes every waiting walk due. */
export function retryWalksNow(tx: Transaction): void {
  const { walks } = tx.chain
  if (walks.some(({ retry }) => retry?.due))
    tx.changeChain({ walks: walks.map((walk) => (walk.retry ? { ...walk, retry: { ...walk.retry, due: 0 } } : walk)) })
}

/** For an operator who marks an advertisement as processed: walks end at it, and entries that it still lacks are not fetched. */
export async function markProcessed(tx: Transaction, cid: string): Promise<void> {
  const reason = 'an operator marked it as processed'
  const stored = await tx.get(keys.ad(cid, tx.publisher))
  if (!stored || stored.position[0] < tx.chain.floor) {
    await applyAdvertisement(tx, cid, { reason }, [tx.chain.base, MARKED])
    return keepAll(tx)
  }
  if (tx.chain.walks.some((walk) => walk.cursor === cid)) stopRefetching(tx)
  if (stored.queue && (await holdsPostings(tx, stored))) await skipEntries(tx, cid, stored, reason)
}
