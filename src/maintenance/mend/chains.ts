/** What the mending asks of the sync. */
import type { Chain } from '../../catalog/chain.js'
import type { Directory } from '../../catalog/directory.js'
import { enqueue, release } from '../../catalog/entries.js'
import { writeNumbers } from '../../catalog/numbers.js'
import { type AdRecord, keys, LOCAL_PUBLISHER } from '../../catalog/records.js'
import type { Transaction } from '../../catalog/transaction.js'
import { isGap } from '../../catalog/walk-list.js'

/** Runs `work` on a publisher's chain, beside its sync. */
export type WithChain = (publisher: string, work: (chain: Chain) => Promise<unknown>) => Promise<unknown>

/** Queues a live advertisement's entries under a new number, so that a fetch under way counts for nothing. What is left of them answers meanwhile. */
export async function fetchAgain(tx: Transaction, cid: string, ad: AdRecord): Promise<void> {
  const replaced = ad.queue ? ad.replaced : ad.number
  const released = release(tx, ad)
  const queued = enqueue(tx, cid, { ...released, count: ad.count, replaced, number: await tx.recordStore.newNumber() }, 'pending')
  writeNumbers(tx, queued)
  tx.put(keys.ad(cid, tx.publisher), queued)
}

/**
 * The stored head may be out of date, so the chain counts as hearsay, and the signed head is asked for. That starts a
 * reading of the whole chain, which fetches only what is missing.
 */
export function readAgain(tx: Transaction): void {
  const record = tx.directory.publishers.get(tx.publisher)
  if (tx.publisher === LOCAL_PUBLISHER || record?.retired) return
  const progress = { advertisements: 0, chunks: 0, multihashes: 0, bytes: 0 }
  const known = record ?? { created: tx.time, worked: [], announced: [], hints: [], progress }
  tx.put(keys.publisher(tx.publisher), { ...known, check: record?.check ?? {}, headRetry: undefined })
  tx.changeChain({ hearsay: true })
}

export function isReading(directory: Directory, publisher: string): boolean {
  const chain = directory.chains.get(publisher)
  return chain !== undefined && !directory.publishers.get(publisher)?.retired && (chain.hearsay || !chain.walks.every(isGap))
}
