/** What a valid advertisement does to its claim and its context. Every field is "highest position wins", so the order does not matter. */
import type { Draft } from './transaction.js'
import { higher, outranks, type Position } from './position.js'
import { type ClaimRecord, contextName, type ContextRecord, keys, type Statement } from './records.js'
import { type Tally, tallyTotal } from './tally.js'

/** The publisher's claim on a provider, made if there is none. */
export async function claimOn(draft: Draft, provider: string): Promise<number> {
  const held = draft.directory.claimOf(draft.publisher, provider)
  if (held) return held.id
  const id = await draft.ledger.newNumber()
  draft.put(keys.claim(id), { id, publisher: draft.publisher, provider, created: Date.now(), tally: [], pending: 0, retries: 0 })
  draft.changeChain({ claims: [...draft.chain.claims, id] })
  return id
}

/** `cid` is absent for a statement that no publisher made. */
export function applyToClaim(draft: Draft, id: number, cid: string | undefined, statement: Statement, position: Position): void {
  const time = Date.now()
  const frozen = draft.directory.setting(keys.frozen())
  draft.changeClaim(id, (claim) => {
    const last = claim.latest?.value.cid
    const changes: Partial<ClaimRecord> = { latest: higher(claim.latest, { cid: cid ?? last, time }, position) }
    if (statement.addresses.length > 0) changes.addresses = higher(claim.addresses, { list: statement.addresses, time }, position)
    if (statement.extended && statement.contextId === '') changes.extended = higher(claim.extended, statement.extended, position)
    if (frozen && last && claim.frozenAt?.time !== frozen) changes.frozenAt = { advertisement: last, time: frozen }
    return changes
  })
}

/** Returns the context as it then stands, or nothing if the statement has no bearing on one. */
export async function applyToContext(
  draft: Draft,
  claim: number,
  provider: string,
  statement: Statement,
  position: Position
): Promise<ContextRecord | undefined> {
  const { contextId, metadata, isRm } = statement
  const extended = contextId === '' ? undefined : statement.extended
  if (!isRm && metadata === '' && !extended) return undefined
  const name = contextName(provider, contextId)
  const context: ContextRecord = { contextId, tally: [], ...(await draft.get(keys.context(name, claim))) }
  if (isRm && outranks(position, context.removal)) {
    // A walk meets a removal before anything that is older, so what it kills has all come from earlier walks.
    const killed = context.tally.filter(([walk]) => walk < position[0])
    context.removal = position
    context.tally = context.tally.filter(([walk]) => walk >= position[0])
    const changes = killed.map(([walk, count]) => [walk, -count] as const).filter(([walk]) => walk >= draft.chain.floor)
    draft.changeClaim(claim, ({ tally }) => ({ tally: draft.tallied(tally, changes) }))
    draft.events.push({ type: 'died', postings: tallyTotal(killed, draft.chain.floor) })
  }
  if (!isRm && metadata !== '') context.metadata = higher(context.metadata, metadata, position)
  if (extended) {
    context.extended = higher(context.extended, extended, position)
    context.listed ??= await draft.ledger.newNumber()
    draft.put(keys.extended(claim, context.listed), name)
    draft.changeClaim(claim, () => ({ contextual: true }))
  }
  draft.put(keys.context(name, claim), context)
  return context
}

/** Changes the count of live entries of a context, and of its claim. */
export async function countEntries(draft: Draft, claim: number, name: string, changes: Tally): Promise<void> {
  const context = await draft.get(keys.context(name, claim))
  if (context) draft.put(keys.context(name, claim), { ...context, tally: draft.tallied(context.tally, changes) })
  draft.changeClaim(claim, ({ tally }) => ({ tally: draft.tallied(tally, changes) }))
}
