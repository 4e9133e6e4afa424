/**
 * A reading goes down a whole chain again, and gives all that is on it a new, higher position. The base separates the new
 * positions from the old ones, which still answer. Only a reading that may drop, and that has met no gap, raises the floor to the base.
 */
import { awaitsForkReading, isInOrder, looseEnds, settleDeferred } from './order.js'
import type { ClaimRecord } from '../records/records.js'
import { raiseFloor } from './drop.js'
import type { ChainRecord, Reading, Walk } from '../records/sync-records.js'
import { headWalk } from './tips.js'
import type { Transaction } from '../records/transaction.js'
import { addWalk, awaitsHead, dropWalks, isGap, isStuck } from './walk-list.js'

/** A reading that prunes takes a gap for the chain's end after this many tries. */
const TRIES_AT_GAP = 5
/** Beyond this many unfinished walks, one reading from the head stands for them all. */
const MAX_WALKS = 1024
/** A new branch must stand this long before the old one is dropped: a cache may have served it, or a restore may be undone. */
const FORK_WAIT_MS = 24 * 3_600_000

function isGivenUp(walk: Walk, reading: Reading): boolean {
  return isStuck(walk) || (reading.prunes === true && isGap(walk) && (walk.retry?.failures ?? 0) >= TRIES_AT_GAP)
}

/** One reading that does all that any of these would. */
function merged(...readings: (Reading | undefined)[]): Reading {
  const any = (key: keyof Reading): true | undefined => readings.some((reading) => reading?.[key]) || undefined
  return {
    refetch: any('refetch'),
    drops: any('drops'),
    provesFork: any('provesFork'),
    prunes: any('prunes'),
    given: readings.findLast((each) => each?.given)?.given
  }
}

/** Forgets what earlier walks have learned of the chain's order. Their advertisements still answer. */
export function raiseBase(tx: Transaction): void {
  tx.changeChain({ base: tx.chain.nextWalk, walks: [], stopped: [], deferred: undefined, first: undefined, tips: undefined })
}

/** Asks for a reading, which starts when a walk next ends, if the chain's order is certain by then. */
export function requestReading(tx: Transaction, reading?: Reading): void {
  tx.changeChain({ reread: merged(tx.chain.reread, reading) })
}

/** Reads the chain again from this head, at once. It takes the place of every walk but those that await a later head. */
export function readFrom(tx: Transaction, head: string, reading: Reading): void {
  const { walks } = tx.chain
  const later = head === tx.chain.head ? walks.filter((walk) => awaitsHead(walk) && walk.head !== head && walk.id > headWalk(tx.chain)) : []
  raiseBase(tx)
  const { id } = addWalk(tx, head)
  for (const { head: cid, retry } of later) addWalk(tx, cid, { retry })
  tx.changeChain({ reading: { ...merged(tx.chain.reading, tx.chain.reread, reading), walk: id }, reread: undefined })
}

/** Reads the chain again from its newest advertisement, as soon as it is certain which that is. */
export function startReading(tx: Transaction, reading: Reading): void {
  requestReading(tx, reading)
  moveOn(tx)
}

/** The chain has two branches. A reading puts the one that was named last above the other, whose removals then hide nothing. */
export function noteFork(tx: Transaction, at: string): void {
  if (tx.chain.forked !== at) tx.events.push({ type: 'forked', at })
  dropWalks(tx, (walk) => walk.settles !== undefined)
  tx.changeChain({ forked: at, forkedAt: tx.recordStore.clock.now(), reread: merged(tx.chain.reread) })
}

/** When a reading may drop a fork's abandoned branch. */
export function forkDue({ forked, forkedAt }: ChainRecord): number | undefined {
  return forked === undefined || forkedAt === undefined ? undefined : forkedAt + FORK_WAIT_MS
}

/** The publisher's own address has served this signed head. If a fork has stood long enough, a reading that meets the head ends it. */
export function proveFork(tx: Transaction, given: string): void {
  const { forked, forkedAt = Infinity, reading, reread } = tx.chain
  if (forked === undefined) return
  const now = tx.recordStore.clock.now()
  // The wait starts now if an earlier release recorded no time, or if the time lies ahead by an earlier run's clock.
  if (forkedAt > now) return tx.changeChain({ forkedAt: now })
  if (now < forkedAt + FORK_WAIT_MS || reading || reread) return
  // If a context has had several lists of entries, merges may have left the only copy of a multihash on the abandoned branch.
  startReading(tx, { provesFork: true, given, refetch: tx.claims().some(({ mixed }) => mixed) })
}

/** The reading under way cannot see the whole chain, so it proves nothing to be off it. */
export function keepAll(tx: Transaction): void {
  const { reading } = tx.chain
  if (reading && !reading.prunes) tx.changeChain({ reading: { ...reading, drops: undefined, provesFork: undefined } })
}

/** A resync that is stuck at an advertisement which is not served goes on from the stored records, and fetches no more. */
export function stopRefetching(tx: Transaction): void {
  const { reading, walks } = tx.chain
  if (!reading?.refetch || reading.prunes) return
  tx.changeChain({ reading: { walk: reading.walk }, walks: walks.map((walk) => (walk.retry ? { ...walk, retry: undefined } : walk)) })
}

function isFetchingMixed({ mixed, pending, retries }: ClaimRecord): boolean {
  return mixed === true && pending + retries > 0
}

/** Ends the reading under way, if it has got as far as it can. */
export function finishReading(tx: Transaction): void {
  const { reading, reread, walks, stopped, deferred, forked } = tx.chain
  if (!reading || reread) return
  const left = walks.filter((walk) => !awaitsHead(walk) || walk.id === reading.walk || walk.head === reading.given)
  if (deferred || !left.every((walk) => isGivenUp(walk, reading))) return
  if (left.length > 0 && reading.refetch && !reading.prunes) return stopRefetching(tx)
  const now = tx.recordStore.clock.now()
  const isForkDue = now >= (forkDue(tx.chain) ?? Infinity)
  const drops =
    (reading.drops || (reading.provesFork && isForkDue)) &&
    (reading.given === undefined || reading.hasMetGiven) &&
    (reading.prunes ? left.every(isGap) : left.length + stopped.length === 0)
  // Merges may have left the only copy of a shared multihash on the abandoned branch, so the refetch comes first.
  if (drops && forked !== undefined && !reading.prunes && tx.claims().some(isFetchingMixed)) return
  if (drops) raiseFloor(tx)
  // A fork that is still unproved gets its next reading a day from now.
  tx.changeChain({ reading: undefined, ...(drops ? { forked: undefined, forkedAt: undefined } : isForkDue && { forkedAt: now }) })
  tx.events.push({ type: 'reading ended' })
}

/** Starts whatever has waited for the walks to get this far. Call it when a walk ends or fails. */
export function moveOn(tx: Transaction): void {
  const { head, walks } = tx.chain
  const abandoned = looseEnds(tx.chain).find((walk) => walk.overtaken && isGivenUp(walk, tx.chain.reread ?? {}))
  if (abandoned && tx.chain.forked === undefined) noteFork(tx, abandoned.cursor)
  if (head !== undefined && (abandoned || walks.length > MAX_WALKS)) {
    readFrom(tx, head, {})
    // This reading must drop nothing: the head may be an old one, from below a gap.
    return keepAll(tx)
  }
  settleDeferred(tx)
  const { reread, deferred } = tx.chain
  if (!reread) return
  const isSettled = (!deferred || awaitsForkReading(tx.chain)) && !tx.chain.walks.some((walk) => walk.settles !== undefined)
  if (head !== undefined && isSettled && isInOrder(tx.chain, Infinity, (walk) => isGivenUp(walk, reread))) readFrom(tx, head, {})
}
