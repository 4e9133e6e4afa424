/**
 * A transaction reads one record after another. Where each read is a round trip, these ask at its start for all that it is
 * likely to read, so that those reads share a few requests. They change no result.
 */
import { contextOf } from '../catalog/contexts/numbers.js'
import { keys, type Verification } from '../catalog/records/records.js'
import type { Transaction } from '../catalog/records/transaction.js'

function prefetchContext(tx: Transaction, ad: Verification): void {
  const claim = ad.statement && tx.resident.claimOf(tx.publisher, ad.provider ?? '')
  if (claim) tx.prefetch(keys.context(contextOf(ad), claim.id))
}

/** For a walk that takes up to `steps` of these advertisements, and then looks whether the next is known. */
export function prefetchForSteps(tx: Transaction, fetched: Iterable<[cid: string, verification: Verification]>, steps: number): void {
  for (const [cid, verification] of [...fetched].slice(0, steps)) {
    for (const each of [cid, verification.previous]) if (each !== undefined) tx.prefetch(keys.ad(each, tx.publisher))
    prefetchContext(tx, verification)
  }
}

/** For recording the outcomes of these advertisements' entries. */
export async function prefetchForOutcomes(tx: Transaction, cids: string[]): Promise<void> {
  for (const ad of await Promise.all(cids.map((cid) => tx.get(keys.ad(cid, tx.publisher))))) if (ad) prefetchContext(tx, ad)
}
