/** A compaction keeps one posting of a multihash that a context lists several times. The counts of entries then follow. */
import { listNumber } from '../../store/store.js'
import { changed } from '../../util/changed.js'
import { sleep } from '../../util/clock.js'
import type { Catalog } from '../catalog.js'
import type { Chain } from '../chain/chain.js'
import { countWalk, holdsPostings } from '../contexts/entries.js'
import { contextOf } from '../contexts/numbers.js'
import { keys } from '../records/records.js'
import { countEntries } from '../contexts/statement.js'
import type { Transaction } from '../records/transaction.js'

const ADS_BETWEEN_PAUSES = 256

/** Runs `work` on a publisher's chain, beside its sync. */
type WithChain = (publisher: string, work: (chain: Chain) => Promise<void>) => Promise<unknown>

async function lowerCount(tx: Transaction, cid: string, kept: Map<number, number>): Promise<void> {
  const key = keys.ad(cid, tx.publisher)
  const ad = await tx.get(key)
  const count = kept.get(ad?.number ?? 0)
  if (!ad?.count || count === undefined || count >= ad.count || ad.queue || !(await holdsPostings(tx, ad))) return
  await countEntries(tx, ad.claim as number, contextOf(ad), [[countWalk(ad), count - ad.count]])
  tx.put(key, changed(ad, { count }))
}

/** The store tells what is left, not what it dropped, so a compaction also makes good earlier merges and one that a crash cut short. */
export async function compact({ store, recordStore, resident }: Catalog, withChain: WithChain): Promise<void> {
  // A number whose entries arrive meanwhile has postings that the compaction does not see.
  const arriving = new Set<number>()
  const stopListening = recordStore.onEdit(({ key }) => {
    if (key.table === 'pending' || key.table === 'retries') arriving.add(listNumber(key.item))
  })
  const kept = await store.postings.compact().finally(stopListening)
  // Until damage is mended, the counts tell what has been lost.
  if (!kept || store.damage?.list().some(({ mended }) => mended === undefined)) return
  for (const number of arriving) kept.delete(number)

  const publishers = new Set<string>()
  for (const number of kept.keys()) {
    const claim = resident.claims.get((await recordStore.getNumber(number))?.claim ?? 0)
    if (claim) publishers.add(claim.publisher)
  }
  for (const publisher of publishers) {
    await withChain(publisher, async (chain) => {
      let count = 0
      for await (const [, cid] of recordStore.rows(keys.history(publisher, 0))) {
        if (++count % ADS_BETWEEN_PAUSES === 0) await sleep(recordStore.clock, 0)
        await chain.edit((tx) => lowerCount(tx, cid, kept))
      }
    })
  }
}
