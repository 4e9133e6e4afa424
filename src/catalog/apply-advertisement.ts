import { changed } from '../util/changed.js'
import type { Draft } from './transaction.js'
import { contextOf, enqueue, holdsPostings, noteSkipped, release, withdraw, writeNumbers } from './entries.js'
import { isLive } from './liveness.js'
import type { Position } from './position.js'
import { type AdRecord, keys, LOCAL_PUBLISHER, type Verdict } from './records.js'
import { applyToClaim, applyToContext, claimOn, countEntries } from './statement.js'

/**
 * Gives an advertisement a position, and applies it there. One that has a record already is only ever lifted, and keeps
 * its postings if they are live; with `refetch` they answer until its entries have been fetched again.
 */
export async function place(draft: Draft, cid: string, verdict: Verdict, position: Position, refetch = false): Promise<AdRecord> {
  const key = keys.ad(cid, draft.publisher)
  const { previous, signer, provider, statement } = verdict
  const prior = await draft.get(key)
  const held = prior && (await holdsPostings(draft, prior)) ? prior : undefined
  if (!prior) draft.put(keys.history(draft.publisher, await draft.ledger.newNumber()), cid)
  else if (!held) release(draft, prior)
  else if (!statement) await withdraw(draft, held)

  const above = prior && prior.position[0] >= draft.chain.base ? prior.above : undefined
  let ad: AdRecord = { previous, signer, provider, statement, position, above, state: 'indexed', time: prior?.time ?? Date.now() }
  if (!statement || !provider) {
    ad = { ...ad, state: 'skipped', reason: verdict.reason }
    if (prior?.state !== 'skipped') noteSkipped(draft, cid, verdict.reason ?? '')
  } else {
    const claim = (ad.claim = await claimOn(draft, provider))
    applyToClaim(draft, claim, cid.startsWith(LOCAL_PUBLISHER) ? undefined : cid, statement, position)
    const context = await applyToContext(draft, claim, provider, statement, position)
    if (!statement.entries) {
      if (!prior) draft.events.push({ type: 'indexed', cid, provider, entries: 0 })
    } else if (held) {
      ad = await carryOver(draft, cid, held, { position, above }, refetch)
    } else if (prior?.state === 'skipped' && prior.statement && !refetch) {
      ad = { ...ad, state: 'skipped', reason: prior.reason }
    } else if (isLive(position, context, draft.chain.floor)) {
      ad = enqueue(draft, cid, changed(ad, { number: await draft.ledger.newNumber() }), 'pending')
      writeNumbers(draft, ad)
    } else if (prior?.state !== 'indexed') {
      ad.state = 'removed'
    }
  }
  draft.put(key, ad)
  return ad
}

async function carryOver(
  draft: Draft,
  cid: string,
  held: AdRecord,
  moved: Pick<AdRecord, 'position' | 'above'>,
  refetch: boolean
): Promise<AdRecord> {
  let ad: AdRecord = { ...held, ...moved }
  if (held.count)
    await countEntries(draft, held.claim as number, contextOf(held), [
      [held.position[0], -held.count],
      [moved.position[0], held.count]
    ])
  if (refetch && held.state === 'indexed')
    ad = enqueue(draft, cid, { ...ad, replaced: held.number, number: await draft.ledger.newNumber() }, 'pending')
  writeNumbers(draft, ad)
  return ad
}
