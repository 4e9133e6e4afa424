/** Deletes the records that chain/drop.ts has voided. */
import type { Chain } from '../chain/chain.js'
import { historyOf } from '../chain/history.js'
import type { Transaction } from '../records/transaction.js'
import { release } from '../contexts/entries.js'
import { contextOf } from '../contexts/numbers.js'
import { type AdRecord, keys, PROVIDER_REMOVED } from '../records/records.js'

async function sweepContext(tx: Transaction, ad: AdRecord, claim: number): Promise<void> {
  const key = keys.context(contextOf(ad), claim)
  const context = await tx.get(key)
  if (!context) return
  const positions = [context.metadata?.position, context.extended?.position, context.removal, context.deferred]
  if (tx.claim(claim) && positions.some((position) => position && position[0] >= tx.chain.floor)) return
  tx.put(key, undefined)
  if (context.listed !== undefined) tx.put(keys.extended(claim, context.listed), undefined)
}

async function sweepAd(tx: Transaction, history: number, cid: string): Promise<void> {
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
  tx.put(keys.history(tx.publisher, history), undefined)
}

/** Deletes the chain's void records, one advertisement at a time between its other changes. */
export async function sweep(chain: Chain, signal?: AbortSignal): Promise<void> {
  const causes = chain.record.sweep
  for await (const [history, cid] of historyOf(chain.recordStore, chain.publisher, signal))
    await chain.edit((tx) => sweepAd(tx, history, cid))
  await chain.edit((tx) => {
    if (tx.chain.sweep === causes) tx.changeChain({ sweep: 0 })
  })
}
