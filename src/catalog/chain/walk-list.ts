/** A chain's list of unfinished walks. */
import type { ClaimRecord } from '../records/records.js'
import type { ChainRecord, Walk } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'

/** With the default backoff, a walk is stuck after about an hour of 404s, or two days of other failures. */
const TRIES_UNTIL_STUCK = { notServed: 16, other: 256 }

/** Whether the walk gives positions to new advertisements. The other kinds only go over known ones. */
export function isDiscovering(walk: Walk): boolean {
  return walk.until === undefined && walk.settles === undefined && !walk.passed
}

/** Whether the walk has yet to get its head. */
export function awaitsHead(walk: Walk): boolean {
  return walk.depth === 0 && isDiscovering(walk)
}

export function isNotServed(walk: Walk): boolean {
  return walk.retry?.error?.code === 'ERR_NOT_SERVED'
}

/** Whether the walk has come to an advertisement that the publisher links to but does not serve. */
export function isGap(walk: Walk): boolean {
  return walk.depth > 0 && isNotServed(walk)
}

/** A stuck walk is still retried, but nothing waits for it any more. */
export function isStuck(walk: Walk): boolean {
  return (walk.retry?.failures ?? 0) >= (isNotServed(walk) ? TRIES_UNTIL_STUCK.notServed : TRIES_UNTIL_STUCK.other)
}

/** Whether some of a claim's advertisements wait for their entries, or may still be found by a walk (other than `except`) that has applied its head. */
export function hasWaitingAds({ walks }: ChainRecord, { pending, retries }: ClaimRecord, except?: number): boolean {
  return (
    pending + retries > 0 ||
    walks.some((walk) => walk.id !== except && walk.depth > 0 && isDiscovering(walk) && !isGap(walk) && !isStuck(walk))
  )
}

/** The advertisements that are linked to and missing: not served, or beyond an operator's depth. */
export function gapsOf({ walks, stopped }: ChainRecord): string[] {
  return [...walks.filter(isGap), ...stopped].map(({ cursor }) => cursor)
}

export function addWalk(tx: Transaction, head: string, options?: Partial<Walk>): Walk {
  const walk = { head, cursor: head, depth: 0, ...options, id: tx.chain.nextWalk }
  tx.changeChain({ nextWalk: walk.id + 1, walks: [...tx.chain.walks, walk] })
  return walk
}

export function saveWalk(tx: Transaction, walk: Walk): void {
  tx.changeChain({ walks: tx.chain.walks.map((each) => (each.id === walk.id ? walk : each)) })
}

export function dropWalks(tx: Transaction, isDropped: (walk: Walk) => boolean): void {
  tx.changeChain({ walks: tx.chain.walks.filter((walk) => !isDropped(walk)) })
}
