/** Dropping a claim, or all that lies below a floor, is one write. The records that it voids are swept up afterwards. */
import { listNumber } from '../store/store.js'
import type { Chain } from './chain.js'
import type { Draft } from './transaction.js'
import { contextOf, release } from './entries.js'
import { type AdRecord, type ClaimRecord, keys } from './records.js'
import { tallyTotal } from './tally.js'

export function dropClaims(draft: Draft, dropped: (claim: ClaimRecord) => boolean): void {
  const kept: number[] = []
  for (const id of draft.chain.claims) {
    const claim = draft.claim(id)
    if (claim && !dropped(claim)) {
      kept.push(id)
      continue
    }
    draft.put(keys.claim(id), undefined)
    draft.events.push({ type: 'died', postings: tallyTotal(claim?.tally ?? [], draft.chain.floor) })
  }
  draft.changeChain({ claims: kept, sweep: draft.chain.sweep + 1 })
}

/** Voids whatever has not been placed again since the base was set. */
export function raiseFloor(draft: Draft): void {
  const { base, floor } = draft.chain
  dropClaims(draft, (claim) => (claim.latest?.position[0] ?? 0) < base)
  for (const id of draft.chain.claims) {
    draft.changeClaim(id, ({ tally }) => {
      draft.events.push({ type: 'died', postings: tallyTotal(tally, floor) - tallyTotal(tally, base) })
      return { tally: tally.filter(([walk]) => walk >= base) }
    })
  }
  draft.changeChain({ floor: base })
}

/** Forgets all of a chain but whether its publisher has shown its key. */
export function dropChain(draft: Draft): void {
  draft.changeChain({ base: draft.chain.nextWalk, walks: [], stopped: [], head: undefined, hearsay: false, skipped: [] })
  raiseFloor(draft)
}

async function sweepContext(draft: Draft, ad: AdRecord, claim: number): Promise<void> {
  const key = keys.context(contextOf(ad), claim)
  const context = await draft.get(key)
  if (!context) return
  const positions = [context.metadata?.position, context.extended?.position, context.removal]
  if (draft.claim(claim) && positions.some((position) => position && position[0] >= draft.chain.floor)) return
  draft.put(key, undefined)
  if (context.listed !== undefined) draft.put(keys.extended(claim, context.listed), undefined)
}

async function sweepAd(draft: Draft, item: string, cid: string): Promise<void> {
  const key = keys.ad(cid, draft.publisher)
  const ad = await draft.get(key)
  const isVoid = !ad || ad.position[0] < draft.chain.floor
  if (ad && (isVoid || (ad.claim !== undefined && !draft.claim(ad.claim)))) {
    if (ad.claim !== undefined) await sweepContext(draft, ad, ad.claim)
    // The advertisement of a removed provider stays known, as a link of the chain.
    draft.put(key, { ...release(draft, ad), claim: undefined, statement: undefined, state: 'skipped', reason: 'its provider was removed' })
  }
  if (!isVoid) return
  draft.put(key, undefined)
  draft.put(keys.history(draft.publisher, listNumber(item)), undefined)
}

/** Deletes the chain's void records, one advertisement at a time between its other changes. */
export async function sweep(chain: Chain, signal?: AbortSignal): Promise<void> {
  const { ledger, publisher } = chain
  const causes = chain.record.sweep
  await ledger.flushed(publisher)
  for await (const [item, cid] of ledger.rows(keys.history(publisher, 0))) {
    signal?.throwIfAborted()
    await chain.edit((draft) => sweepAd(draft, item, cid))
  }
  await chain.edit((draft) => {
    if (draft.chain.sweep === causes) draft.changeChain({ sweep: 0 })
  })
}
