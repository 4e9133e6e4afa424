/**
 * Walks give a chain its order. Once they have all ended, every advertisement outranks the one that it links to,
 * whatever heads they started from and however their steps were interleaved.
 */
import { changed } from '../util/changed.js'
import type { Transaction } from './transaction.js'
import { holdsPostings, noteSkipped, withdraw } from './entries.js'
import { applyAdvertisement } from './apply-advertisement.js'
import { outranks } from './position.js'
import { type AdRecord, keys, type Verification } from './records.js'
import type { ChainRecord, Retry, SyncScope, Walk } from './sync-records.js'
import { raiseFloor } from './sweep.js'

/** Unfinished walks of one chain. */
const MAX_WALKS = 64
/** A reading of the whole chain takes a gap for the chain's end after this many tries. */
const TRIES_AT_GAP = 5

/** Whether the walk has come to an advertisement that the publisher links to but does not serve. */
export function isGap(walk: Walk): boolean {
  return walk.depth > 0 && walk.retry?.error?.code === 'ERR_NOT_SERVED'
}

/** The record of an advertisement at which a walk would end. */
export async function knownAd(tx: Transaction, cid: string): Promise<AdRecord | undefined> {
  const ad = await tx.get(keys.ad(cid, tx.publisher))
  return ad && ad.position[0] >= tx.chain.base ? ad : undefined
}

function saveWalk(tx: Transaction, walk: Walk): void {
  tx.changeChain({ walks: tx.chain.walks.map((each) => (each.id === walk.id ? walk : each)) })
}

export function endWalks(tx: Transaction, ended: (walk: Walk) => boolean): void {
  tx.changeChain({ walks: tx.chain.walks.filter((walk) => !ended(walk)) })
  finishReading(tx)
}

function giveUp(tx: Transaction, { id, head, cursor, depth }: Walk): void {
  if (depth > 0) tx.changeChain({ stopped: [...tx.chain.stopped, { id, head, cursor }].slice(-MAX_WALKS) })
  endWalks(tx, (walk) => walk.id === id)
}

function finishReading(tx: Transaction): void {
  const { base, floor, walks } = tx.chain
  if (floor < base && walks.every((walk) => isGap(walk) && (walk.retry?.failures ?? 0) >= TRIES_AT_GAP)) raiseFloor(tx)
}

function addWalk(tx: Transaction, head: string, options: Partial<Walk>): Walk {
  const walk = { id: tx.chain.nextWalk, head, cursor: head, depth: 0, ...options }
  tx.changeChain({ nextWalk: walk.id + 1, walks: [...tx.chain.walks, walk] })
  return walk
}

export interface WalkOptions extends SyncScope {
  /** Read the chain again from this head, and then drop whatever is not on it. Without `resync` it fetches only what it lacks. */
  afresh?: boolean
}

/** Starts a walk from a head, unless that is known or awaited already. False when the chain has no room for another walk now. */
export async function startWalk(tx: Transaction, head: string, { depth, resync, afresh }: WalkOptions = {}): Promise<boolean> {
  if (afresh || (resync && !depth)) {
    tx.changeChain({ base: tx.chain.nextWalk, walks: [], stopped: [], hearsay: false })
    addWalk(tx, head, { refetch: resync })
    return true
  }
  const isAwaited = tx.chain.walks.some((walk) => walk.cursor === head && !walk.passed && walk.depth !== walk.limit)
  if (!resync && (isAwaited || (await knownAd(tx, head)))) return true
  if (tx.chain.walks.length >= MAX_WALKS) {
    // A head that was never served is covered by any later one; a gap that is forgotten takes a resync.
    const spare = tx.chain.walks.find((walk) => walk.retry && walk.depth === 0) ?? tx.chain.walks.find(isGap)
    if (!spare) return false
    giveUp(tx, spare)
  }
  addWalk(tx, head, { limit: depth || undefined, refetch: resync })
  return true
}

/** Has a walk wait, or with no `retry` go on at once. */
export function setWalkRetry(tx: Transaction, id: number, retry: Retry | undefined): void {
  const walk = tx.chain.walks.find((each) => each.id === id)
  if (!walk) return
  saveWalk(tx, { ...walk, retry })
  finishReading(tx)
}

/** `need`: call again with that advertisement's verification. */
export type Step = 'moved' | 'ended' | { need: string }

/** Takes a walk one advertisement further. */
export async function stepWalk(tx: Transaction, id: number, fetched?: { cid: string; verification: Verification }): Promise<Step> {
  const walk = tx.chain.walks.find((each) => each.id === id)
  if (!walk) return 'ended'
  const { cursor } = walk
  const position = [id, walk.depth] as const
  const stored = await tx.get(keys.ad(cursor, tx.publisher))
  const known = stored && stored.position[0] >= tx.chain.base ? stored : undefined
  const spent = walk.depth === walk.limit
  const end = (): Step => {
    endWalks(tx, (each) => each.id === id)
    return 'ended'
  }
  const advance = (ad: AdRecord, passed?: boolean): Step => {
    if (!ad.previous) return end()
    saveWalk(tx, changed(walk, { cursor: ad.previous, depth: walk.depth + 1, retry: undefined, passed }))
    return 'moved'
  }

  if (walk.until !== undefined) {
    if (!known || cursor === walk.until) return end()
    return advance(outranks(position, known.position) ? await applyAdvertisement(tx, cursor, known, position) : known)
  }
  if (known) {
    if (walk.depth > 0 && !walk.passed) await join(tx, walk, known)
    if (spent || !walk.refetch || walk.limit === undefined) return end()
    return advance(known.statement ? await applyAdvertisement(tx, cursor, known, known.position, true) : known, true)
  }
  if (walk.passed) return end()
  if (spent) {
    giveUp(tx, walk)
    return 'ended'
  }
  const verification = fetched?.cid === cursor ? fetched.verification : stored?.statement && !walk.refetch ? stored : undefined
  if (!verification) return { need: cursor }
  if (walk.depth === 0 && id > ((tx.chain.head && (await knownAd(tx, tx.chain.head))?.position[0]) || 0)) tx.changeChain({ head: cursor })
  const ad = await applyAdvertisement(tx, cursor, verification, position, walk.refetch)
  for (const stopped of tx.chain.stopped.filter((each) => each.cursor === cursor)) {
    tx.changeChain({ stopped: tx.chain.stopped.filter((each) => each !== stopped) })
    await join(tx, stopped, ad)
  }
  return advance(ad)
}

/**
 * A walk has come to a known advertisement. If a later walk found that one, it was announced late and outranks its
 * own descendants. They are then lifted above it, from the top down, so that they keep their order all the while.
 */
async function join(tx: Transaction, walk: ChainRecord['stopped'][number], known: AdRecord): Promise<void> {
  tx.put(keys.ad(walk.cursor, tx.publisher), { ...known, above: walk.head })
  if (known.position[0] < walk.id) return
  let top = walk.head
  for (let above = (await knownAd(tx, top))?.above; above; above = (await knownAd(tx, top))?.above) top = above
  tx.changeChain({ head: top })
  // The top is lifted at once, so that a walk which ends on it later sees its new rank.
  await stepWalk(tx, addWalk(tx, top, { until: walk.cursor }).id)
}

/** On an operator's word: walks end at this advertisement, and entries that it still lacks are not fetched. */
export async function markProcessed(tx: Transaction, cid: string): Promise<void> {
  const reason = 'an operator marked it as processed'
  const known = await knownAd(tx, cid)
  if (!known) {
    await applyAdvertisement(tx, cid, { reason }, [tx.chain.base, Number.MAX_SAFE_INTEGER])
  } else if (known.queue && (await holdsPostings(tx, known))) {
    tx.put(keys.ad(cid, tx.publisher), { ...(await withdraw(tx, known)), state: 'skipped', reason })
    noteSkipped(tx, cid, reason)
  }
}
