/** What a valid advertisement does to its claim and its context. Every field is "highest position wins", so the order does not matter. */
import { changed } from '../../util/changed.js'
import { renewCopies } from './numbers.js'
import type { Transaction } from '../records/transaction.js'
import { higher, outranks, type Position } from '../chain/position.js'
import { type ClaimRecord, contextName, type ContextRecord, keys, type Statement } from '../records/records.js'
import { type EntryCounts, totalCount } from './entry-counts.js'
import { hasWaitingAds } from '../chain/walk-list.js'

/** `cid` is absent for a statement that no publisher made. */
export function applyToClaim(tx: Transaction, id: number, cid: string | undefined, statement: Statement, position: Position): void {
  const time = tx.time
  const frozen = tx.resident.setting(keys.frozen())
  tx.changeClaim(id, (claim) => {
    const last = claim.latest?.value.cid
    const changes: Partial<ClaimRecord> = { latest: higher(claim.latest, { cid: cid ?? last, time }, position) }
    if (changes.latest !== claim.latest && claim.latest && !hasWaitingAds(tx.chain, claim, position[0])) changes.completed = claim.latest
    if (statement.addresses.length > 0) changes.addresses = higher(claim.addresses, { list: statement.addresses, time }, position)
    if (statement.extended && statement.contextId === '') changes.extended = higher(claim.extended, statement.extended, position)
    if (frozen && last && claim.frozenAt?.time !== frozen) changes.frozenAt = { advertisement: last, time: frozen }
    return changes
  })
}

/**
 * Returns the context as it then stands, or nothing if the statement has no bearing on one.
 * A removal is only noted here, as deferred; `applyRemoval` carries it out.
 */
export async function applyToContext(
  tx: Transaction,
  claim: number,
  provider: string,
  statement: Statement,
  position: Position
): Promise<ContextRecord | undefined> {
  const { contextId, metadata, isRm } = statement
  const extended = contextId === '' ? undefined : statement.extended
  if (!isRm && metadata === '' && !extended) return undefined
  const name = contextName(provider, contextId)
  const key = keys.context(name, claim)
  const prior = await tx.get(key)
  const context: ContextRecord = prior ? changed(prior, {}) : { contextId, tally: [] }
  if (isRm && outranks(position, context.removal) && outranks(position, context.deferred)) context.deferred = position
  if (!isRm && metadata !== '') context.metadata = higher(context.metadata, metadata, position)
  if (extended) {
    context.extended = higher(context.extended, extended, position)
    context.listed ??= await tx.recordStore.newNumber()
    tx.put(keys.extended(claim, context.listed), name)
    tx.changeClaim(claim, () => ({ contextual: true }))
  }
  if (prior?.copiedTo && (context.metadata !== prior.metadata || extended)) context.copiedTo = await renewCopies(tx, context)
  tx.put(key, context)
  return context
}

/** Kills the postings of a context that rank below `position`. Returns the context, unless a higher removal has done that already. */
export async function applyRemoval(tx: Transaction, claim: number, name: string, position: Position): Promise<ContextRecord | undefined> {
  const key = keys.context(name, claim)
  const prior = await tx.get(key)
  if (!prior || !outranks(position, prior.removal)) return undefined
  // A walk meets a removal before anything that is older, so what it kills is all counted under earlier walks.
  const killed = prior.tally.filter(([walk]) => walk < position[0])
  const context = changed(prior, {
    removal: position,
    deferred: prior.deferred && outranks(prior.deferred, position) ? prior.deferred : undefined,
    tally: prior.tally.filter(([walk]) => walk >= position[0])
  })
  const changes = killed.map(([walk, count]) => [walk, -count] as const).filter(([walk]) => walk >= tx.chain.floor)
  tx.changeClaim(claim, ({ tally }) => ({ tally: tx.addCounts(tally, changes) }))
  tx.events.push({ type: 'died', postings: totalCount(killed, tx.chain.floor) })
  if (prior.copiedTo) context.copiedTo = await renewCopies(tx, context)
  tx.put(key, context)
  return context
}

/** Changes the count of live entries of a context, and of its claim. */
export async function countEntries(tx: Transaction, claim: number, name: string, changes: EntryCounts): Promise<void> {
  const key = keys.context(name, claim)
  const context = await tx.get(key)
  if (context) tx.put(key, changed(context, { tally: tx.addCounts(context.tally, changes) }))
  tx.changeClaim(claim, ({ tally }) => ({ tally: tx.addCounts(tally, changes) }))
}
