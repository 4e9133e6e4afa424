/**
 * When positions can be trusted enough to delete by them. A later walk outranks an earlier one, which is wrong if it began
 * at an old head. That shows only when the earlier walk comes down to that head. So while an earlier walk has a loose end,
 * a later walk's removals are deferred: they keep older entries from being fetched, and take nothing out of the index.
 */
import type { Position } from './position.js'
import type { ChainRecord, DeferredRange, Walk } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'
import { addWalk, isDiscovering, isStuck } from './walk-list.js'

/** The walks below `id` that have applied advertisements and have not yet joined the rest of the chain, and a reading's walk from its start. */
export function looseEnds({ walks, stopped, reading }: ChainRecord, id = Infinity): Walk[] {
  const open = walks.filter((walk) => walk.id < id && (walk.depth > 0 || walk.id === reading?.walk) && isDiscovering(walk))
  // An operator's depth leaves an end that never joins. Counting all of those would defer removals for good.
  const last = stopped.findLast((walk) => walk.id < id)
  return last ? [...open, { depth: 1, ...last }] : open
}

/** Whether a walk that lifts is unfinished. */
function isLifting({ walks }: ChainRecord, except?: number): boolean {
  return walks.some((walk) => walk.until !== undefined && walk.id !== except)
}

/** Whether two branches wait for the reading that ranks them. That reading also carries out the removals deferred until then. */
export function awaitsForkReading({ forked, reread }: ChainRecord): boolean {
  return forked !== undefined && reread !== undefined
}

/** Whether all that ranks below the walk `id` is older than what that walk is applying now. */
export function outranksOnlyOlder(chain: ChainRecord, id: number): boolean {
  return looseEnds(chain, id).length === 0 && !isLifting(chain, id) && !awaitsForkReading(chain)
}

/** Whether the walks below `id` have put their advertisements into one line, in the right order. It may lack its old end. */
export function isInOrder(chain: ChainRecord, id = Infinity, isGivenUp: (walk: Walk) => boolean = isStuck): boolean {
  const ends = looseEnds(chain, id)
  return !isLifting(chain) && !ends.some((walk) => walk.overtaken) && ends.filter((walk) => !isGivenUp(walk)).length <= 1
}

/** Defers the removals that a walk has met, down to this position. `settleDeferred` carries them out. */
export function defer(tx: Transaction, [id, depth]: Position): void {
  const head = tx.chain.walks.find((walk) => walk.id === id)?.head
  if (head !== undefined) tx.changeChain({ deferred: [...(tx.chain.deferred ?? []).filter((each) => each.id !== id), { id, head, depth }] })
}

/**
 * The walk `id` has ended on an advertisement of the walk `anchor`, or with 0 at the chain's start. Unfinished walks in between
 * are then newer than it, or on another branch. One that an operator's depth has stopped goes on, to find out which.
 */
export function markOvertaken(tx: Transaction, anchor: number, id: number): void {
  const { walks, stopped } = tx.chain
  const isBetween = (walk: { id: number }): boolean => anchor < walk.id && walk.id < id
  if (!walks.some(isBetween) && !stopped.some(isBetween)) return
  // Format 1 kept no depth of a stopped walk. Any depth below its last advertisement will do.
  const resumed = stopped.filter(isBetween).map((walk) => ({ depth: 2 ** 40, ...walk }))
  tx.changeChain({
    stopped: stopped.filter((walk) => !isBetween(walk)),
    walks: [...walks, ...resumed]
      .map((walk: Walk) => (isBetween(walk) && isDiscovering(walk) ? { ...walk, overtaken: true, limit: undefined } : walk))
      .sort((a, b) => a.id - b.id)
  })
}

/** Whether a range's deferred removals are now known to be newer than all that they outrank. */
function maySettle(chain: ChainRecord, { id }: DeferredRange): boolean {
  const own = chain.walks.find((walk) => walk.id === id)
  if (!own) return isInOrder(chain, id)
  return isStuck(own) ? isInOrder(chain, id) && looseEnds(chain, id).every(isStuck) : outranksOnlyOlder(chain, id) && !isLifting(chain)
}

/** Starts a pass over each range with deferred removals whose place in the chain is known by now. */
export function settleDeferred(tx: Transaction): void {
  const ready = tx.chain.deferred?.filter((range) => maySettle(tx.chain, range)) ?? []
  if (ready.length === 0 || awaitsForkReading(tx.chain)) return
  const left = tx.chain.deferred?.filter((range) => !ready.includes(range))
  tx.changeChain({ deferred: left?.length ? left : undefined })
  for (const { id, head, depth } of ready) addWalk(tx, head, { settles: id, limit: depth + 1 })
}
