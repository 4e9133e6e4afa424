/**
 * Walks give a chain its order. Once they have all ended, every advertisement outranks the one that it links to,
 * whatever heads they started from and however their steps were interleaved.
 */
import { changed } from '../util/changed.js'
import type { Draft } from './transaction.js'
import { holdsPostings, noteSkipped, withdraw } from './entries.js'
import { place } from './apply-advertisement.js'
import { outranks } from './position.js'
import { type AdRecord, type ChainRecord, keys, type Retry, type SyncOrder, type Verdict, type Walk } from './records.js'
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
export async function knownAd(draft: Draft, cid: string): Promise<AdRecord | undefined> {
  const ad = await draft.get(keys.ad(cid, draft.publisher))
  return ad && ad.position[0] >= draft.chain.base ? ad : undefined
}

function saveWalk(draft: Draft, walk: Walk): void {
  draft.changeChain({ walks: draft.chain.walks.map((each) => (each.id === walk.id ? walk : each)) })
}

export function endWalks(draft: Draft, ended: (walk: Walk) => boolean): void {
  draft.changeChain({ walks: draft.chain.walks.filter((walk) => !ended(walk)) })
  finishReading(draft)
}

function giveUp(draft: Draft, { id, head, cursor, depth }: Walk): void {
  if (depth > 0) draft.changeChain({ stopped: [...draft.chain.stopped, { id, head, cursor }].slice(-MAX_WALKS) })
  endWalks(draft, (walk) => walk.id === id)
}

function finishReading(draft: Draft): void {
  const { base, floor, walks } = draft.chain
  if (floor < base && walks.every((walk) => isGap(walk) && (walk.retry?.failures ?? 0) >= TRIES_AT_GAP)) raiseFloor(draft)
}

function addWalk(draft: Draft, head: string, options: Partial<Walk>): Walk {
  const walk = { id: draft.chain.nextWalk, head, cursor: head, depth: 0, ...options }
  draft.changeChain({ nextWalk: walk.id + 1, walks: [...draft.chain.walks, walk] })
  return walk
}

export interface WalkOptions extends SyncOrder {
  /** Read the chain again from this head, and then drop whatever is not on it. Without `resync` it fetches only what it lacks. */
  afresh?: boolean
}

/** Starts a walk from a head, unless that is known or awaited already. False when the chain has no room for another walk now. */
export async function startWalk(draft: Draft, head: string, { depth, resync, afresh }: WalkOptions = {}): Promise<boolean> {
  if (afresh || (resync && !depth)) {
    draft.changeChain({ base: draft.chain.nextWalk, walks: [], stopped: [], hearsay: false })
    addWalk(draft, head, { refetch: resync })
    return true
  }
  const isAwaited = draft.chain.walks.some((walk) => walk.cursor === head && !walk.passed && walk.depth !== walk.limit)
  if (!resync && (isAwaited || (await knownAd(draft, head)))) return true
  if (draft.chain.walks.length >= MAX_WALKS) {
    // A head that was never served is covered by any later one; a gap that is forgotten takes a resync.
    const spare = draft.chain.walks.find((walk) => walk.retry && walk.depth === 0) ?? draft.chain.walks.find(isGap)
    if (!spare) return false
    giveUp(draft, spare)
  }
  addWalk(draft, head, { limit: depth || undefined, refetch: resync })
  return true
}

/** Has a walk wait, or with no `retry` go on at once. */
export function setWalkRetry(draft: Draft, id: number, retry: Retry | undefined): void {
  const walk = draft.chain.walks.find((each) => each.id === id)
  if (!walk) return
  saveWalk(draft, { ...walk, retry })
  finishReading(draft)
}

/** `need`: call again with that advertisement's verdict. */
export type Step = 'moved' | 'ended' | { need: string }

/** Takes a walk one advertisement further. */
export async function stepWalk(draft: Draft, id: number, fetched?: { cid: string; verdict: Verdict }): Promise<Step> {
  const walk = draft.chain.walks.find((each) => each.id === id)
  if (!walk) return 'ended'
  const { cursor } = walk
  const position = [id, walk.depth] as const
  const stored = await draft.get(keys.ad(cursor, draft.publisher))
  const known = stored && stored.position[0] >= draft.chain.base ? stored : undefined
  const spent = walk.depth === walk.limit
  const end = (): Step => {
    endWalks(draft, (each) => each.id === id)
    return 'ended'
  }
  const advance = (ad: AdRecord, passed?: boolean): Step => {
    if (!ad.previous) return end()
    saveWalk(draft, changed(walk, { cursor: ad.previous, depth: walk.depth + 1, retry: undefined, passed }))
    return 'moved'
  }

  if (walk.until !== undefined) {
    if (!known || cursor === walk.until) return end()
    return advance(outranks(position, known.position) ? await place(draft, cursor, known, position) : known)
  }
  if (known) {
    if (walk.depth > 0 && !walk.passed) await join(draft, walk, known)
    if (spent || !walk.refetch || walk.limit === undefined) return end()
    return advance(known.statement ? await place(draft, cursor, known, known.position, true) : known, true)
  }
  if (walk.passed) return end()
  if (spent) {
    giveUp(draft, walk)
    return 'ended'
  }
  const verdict = fetched?.cid === cursor ? fetched.verdict : stored?.statement && !walk.refetch ? stored : undefined
  if (!verdict) return { need: cursor }
  if (walk.depth === 0 && id > ((draft.chain.head && (await knownAd(draft, draft.chain.head))?.position[0]) || 0))
    draft.changeChain({ head: cursor })
  const ad = await place(draft, cursor, verdict, position, walk.refetch)
  for (const stopped of draft.chain.stopped.filter((each) => each.cursor === cursor)) {
    draft.changeChain({ stopped: draft.chain.stopped.filter((each) => each !== stopped) })
    await join(draft, stopped, ad)
  }
  return advance(ad)
}

/**
 * A walk has come to a known advertisement. If a later walk found that one, it was announced late and outranks its
 * own descendants. They are then lifted above it, from the top down, so that they keep their order all the while.
 */
async function join(draft: Draft, walk: ChainRecord['stopped'][number], known: AdRecord): Promise<void> {
  draft.put(keys.ad(walk.cursor, draft.publisher), { ...known, above: walk.head })
  if (known.position[0] < walk.id) return
  let top = walk.head
  for (let above = (await knownAd(draft, top))?.above; above; above = (await knownAd(draft, top))?.above) top = above
  draft.changeChain({ head: top })
  // The top is lifted at once, so that a walk which ends on it later sees its new rank.
  await stepWalk(draft, addWalk(draft, top, { until: walk.cursor }).id)
}

/** On an operator's word: walks end at this advertisement, and entries that it still lacks are not fetched. */
export async function markProcessed(draft: Draft, cid: string): Promise<void> {
  const reason = 'an operator marked it as processed'
  const known = await knownAd(draft, cid)
  if (!known) {
    await place(draft, cid, { reason }, [draft.chain.base, Number.MAX_SAFE_INTEGER])
  } else if (known.queue && (await holdsPostings(draft, known))) {
    draft.put(keys.ad(cid, draft.publisher), { ...(await withdraw(draft, known)), state: 'skipped', reason })
    noteSkipped(draft, cid, reason)
  }
}
