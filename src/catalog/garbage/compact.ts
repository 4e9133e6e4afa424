/** A compaction keeps one posting of a multihash that several advertisements of a context list, and lowers the entry counts to match. */
import { listNumber } from '../../store/store.js'
import type { Catalog } from '../catalog.js'
import type { Chain } from '../chain/chain.js'
import { historyOf } from '../chain/history.js'
import { holdsPostings, setCount } from '../contexts/entries.js'
import { keys } from '../records/records.js'
import type { Transaction } from '../records/transaction.js'

/** Runs `work` on a publisher's chain, beside its sync. */
type WithChain = (publisher: string, work: (chain: Chain) => Promise<void>) => Promise<unknown>

async function lowerCount(tx: Transaction, cid: string, kept: Map<number, number>): Promise<void> {
  const key = keys.ad(cid, tx.publisher)
  const ad = await tx.get(key)
  const count = kept.get(ad?.number ?? 0)
  if (!ad?.count || count === undefined || count >= ad.count || ad.queue || !(await holdsPostings(tx, ad))) return
  await setCount(tx, ad, count)
  tx.put(key, { ...ad, count })
}

/** The store reports what is left, not what it dropped, so the counts also catch up with earlier merges and interrupted compactions. */
export async function compact({ store, recordStore, resident }: Catalog, withChain: WithChain): Promise<void> {
  // A number whose entries arrive meanwhile has postings that the compaction does not see.
  const arriving = new Set<number>()
  const stopListening = recordStore.onEdit(({ key }) => {
    if (key.table === 'pending' || key.table === 'retries') arriving.add(listNumber(key.item))
  })
  const kept = await store.postings.compact().finally(stopListening)
  // Until damage is repaired, the counts tell what has been lost.
  if (!kept || store.damage?.list().some(({ mended }) => mended === undefined)) return
  for (const number of arriving) kept.delete(number)

  const publishers = new Set<string>()
  for (const number of kept.keys()) {
    const claim = resident.claims.get((await recordStore.getNumber(number))?.claim ?? 0)
    if (claim) publishers.add(claim.publisher)
  }
  for (const publisher of publishers) {
    await withChain(publisher, async (chain) => {
      for await (const [, cid] of historyOf(recordStore, publisher)) await chain.edit((tx) => lowerCount(tx, cid, kept))
    })
  }
}
