/** Dropping a claim, or all that lies below a floor, is one write. The records that it voids are swept up afterwards. */
import { listNumber } from '../../store/store.js'
import type { Chain } from '../chain/chain.js'
import type { Transaction } from '../records/transaction.js'
import { release } from '../contexts/entries.js'
import { contextOf } from '../contexts/numbers.js'
import { type AdRecord, type ClaimRecord, keys, PROVIDER_REMOVED } from '../records/records.js'
import { tallyTotal } from '../contexts/entry-counts.js'

export function dropClaims(tx: Transaction, dropped: (claim: ClaimRecord) => boolean): void {
  const kept: number[] = []
  for (const id of tx.chain.claims) {
    const claim = tx.claim(id)
    if (claim && !dropped(claim)) {
      kept.push(id)
      continue
    }
    tx.put(keys.claim(id), undefined)
    tx.events.push({ type: 'died', postings: tallyTotal(claim?.tally ?? [], tx.chain.floor) })
  }
  tx.changeChain({ claims: kept, sweep: tx.chain.sweep + 1 })
}

/** Voids whatever has not been applied again since the base was set. */
export function raiseFloor(tx: Transaction): void {
  const { base, floor } = tx.chain
  dropClaims(tx, (claim) => (claim.latest?.position[0] ?? 0) < base)
  for (const id of tx.chain.claims) {
    tx.changeClaim(id, ({ tally }) => {
      tx.events.push({ type: 'died', postings: tallyTotal(tally, floor) - tallyTotal(tally, base) })
      return { tally: tally.filter(([walk]) => walk >= base) }
    })
  }
  tx.changeChain({ floor: base })
}

/** Forgets all of a chain but whether its publisher has shown its key. */
export function dropChain(tx: Transaction): void {
  tx.changeChain({ base: tx.chain.nextWalk, walks: [], stopped: [], head: undefined, tips: undefined, hearsay: false, skipped: [] })
  tx.changeChain({ forked: undefined, forkedAt: undefined })
  tx.changeChain({ first: undefined, deferred: undefined, reread: undefined, reading: undefined, removed: undefined })
  raiseFloor(tx)
}

async function sweepContext(tx: Transaction, ad: AdRecord, claim: number): Promise<void> {
  const key = keys.context(contextOf(ad), claim)
  const context = await tx.get(key)
  if (!context) return
  const positions = [context.metadata?.position, context.extended?.position, context.removal, context.deferred]
  if (tx.claim(claim) && positions.some((position) => position && position[0] >= tx.chain.floor)) return
  tx.put(key, undefined)
  if (context.listed !== undefined) tx.put(keys.extended(claim, context.listed), undefined)
}

async function sweepAd(tx: Transaction, item: string, cid: string): Promise<void> {
  const key = keys.ad(cid, tx.publisher)
  const ad = await tx.get(key)
  const isVoid = !ad || ad.position[0] < tx.chain.floor
  if (ad && (isVoid || (ad.claim !== undefined && !tx.claim(ad.claim)))) {
    if (ad.claim !== undefined) await sweepContext(tx, ad, ad.claim)
    // The advertisement of a removed provider stays known, as a link of the chain.
    tx.put(key, { ...release(tx, ad), claim: undefined, statement: undefined, state: 'skipped', reason: PROVIDER_REMOVED })
  }
  if (!isVoid) return
  tx.put(key, undefined)
  tx.put(keys.history(tx.publisher, listNumber(item)), undefined)
}

/** Deletes the chain's void records, one advertisement at a time between its other changes. */
export async function sweep(chain: Chain, signal?: AbortSignal): Promise<void> {
  const { recordStore, publisher } = chain
  const causes = chain.record.sweep
  await recordStore.flushed(publisher)
  for await (const [item, cid] of recordStore.rows(keys.history(publisher, 0))) {
    signal?.throwIfAborted()
    await chain.edit((tx) => sweepAd(tx, item, cid))
  }
  await chain.edit((tx) => {
    if (tx.chain.sweep === causes) tx.changeChain({ sweep: 0 })
  })
}
