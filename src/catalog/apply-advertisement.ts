import { changed } from '../util/changed.js'
import type { Transaction } from './transaction.js'
import { enqueue, holdsPostings, noteSkipped, release, withdraw } from './entries.js'
import { contextOf, writeNumbers } from './numbers.js'
import { isLive } from './liveness.js'
import type { Position } from './position.js'
import { type AdRecord, keys, LOCAL_PUBLISHER, type Verification } from './records.js'
import { applyToClaim, applyToContext, claimOn, countEntries } from './statement.js'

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
  const { previous, signer, provider, statement } = verification
  const prior = await tx.get(key)
  const held = prior && (await holdsPostings(tx, prior)) ? prior : undefined
  const history = prior ? prior.history : await tx.recordStore.newNumber()
  if (!prior) tx.put(keys.history(tx.publisher, history as number), cid)
  else if (!held) release(tx, prior)
  else if (!statement) await withdraw(tx, held)

  const above = prior && prior.position[0] >= tx.chain.base ? prior.above : undefined
  let ad: AdRecord = { previous, signer, provider, statement, position, history, above, state: 'indexed', time: prior?.time ?? tx.time }
  if (!statement || !provider) {
    ad = { ...ad, state: 'skipped', reason: verification.reason }
    if (prior?.state !== 'skipped') noteSkipped(tx, cid, verification.reason ?? '')
  } else {
    const claim = (ad.claim = await claimOn(tx, provider))
    applyToClaim(tx, claim, cid.startsWith(LOCAL_PUBLISHER) ? undefined : cid, statement, position)
    const context = await applyToContext(tx, claim, provider, statement, position)
    if (!statement.entries) {
      if (!prior) tx.events.push({ type: 'indexed', cid, provider, entries: 0 })
    } else if (held) {
      ad = await carryOver(tx, cid, held, { position, above }, refetch)
    } else if (prior?.state === 'skipped' && prior.statement && !refetch) {
      ad = { ...ad, state: 'skipped', reason: prior.reason }
    } else if (isLive(position, context, tx.chain.floor)) {
      ad = enqueue(tx, cid, changed(ad, { number: await tx.recordStore.newNumber() }), 'pending')
      writeNumbers(tx, ad)
    } else if (prior?.state !== 'indexed') {
      ad.state = 'removed'
    }
  }
  tx.put(key, ad)
  return ad
}

async function carryOver(
  tx: Transaction,
  cid: string,
  held: AdRecord,
  moved: Pick<AdRecord, 'position' | 'above'>,
  refetch: boolean
): Promise<AdRecord> {
  let ad: AdRecord = { ...held, ...moved }
  if (held.count)
    await countEntries(tx, held.claim as number, contextOf(held), [
      [held.position[0], -held.count],
      [moved.position[0], held.count]
    ])
  if (refetch && held.state === 'indexed')
    ad = enqueue(tx, cid, { ...ad, replaced: held.number, number: await tx.recordStore.newNumber() }, 'pending')
  writeNumbers(tx, ad)
  return ad
}
