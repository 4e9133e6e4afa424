/** After a loss, any of a chain's records may be absent or out of date. This works all the others out again from its advertisements' records. */
import type { Chain } from '../../catalog/chain/chain.js'
import type { ResidentRecords } from '../../catalog/records/resident-records.js'
import { countWalk, enqueue, holdsPostings, release } from '../../catalog/contexts/entries.js'
import { contextOf, writeNumbers } from '../../catalog/contexts/numbers.js'
import { type AdRecord, keys, LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import { applyRemoval, applyToClaim, applyToContext, countEntries } from '../../catalog/contexts/statement.js'
import { Transaction } from '../../catalog/records/transaction.js'
import { listNumber } from '../../store/store.js'

/** The chain's record may be older than its advertisements', which a new walk must still outrank. */
const WALKS_SKIPPED = 2 ** 20

/** Applying a statement a second time changes only what has been lost of the first. */
async function restate(tx: Transaction, cid: string, ad: AdRecord): Promise<void> {
  const { claim, provider, statement, position } = ad
  if (claim === undefined || !tx.claim(claim) || !provider || !statement || position[0] < tx.chain.floor) return
  applyToClaim(tx, claim, tx.publisher === LOCAL_PUBLISHER ? undefined : cid, statement, position)
  const context = await applyToContext(tx, claim, provider, statement, position)
  if (context) tx.put(keys.context(contextOf(ad), claim), { ...context, tally: [] })
  if (statement.isRm && !tx.chain.deferred?.some(({ id }) => id === position[0])) await applyRemoval(tx, claim, contextOf(ad), position)
}

async function count(tx: Transaction, cid: string, stored: AdRecord): Promise<void> {
  if (stored.number === undefined) return
  const { queue } = stored
  const ad = { ...stored, queue: undefined }
  const key = keys.ad(cid, tx.publisher)
  if (!(await holdsPostings(tx, ad))) return tx.put(key, release(tx, ad))
  await countEntries(tx, ad.claim as number, contextOf(ad), [[countWalk(ad), ad.count ?? 0]])
  writeNumbers(tx, ad)
  if (queue) tx.put(key, enqueue(tx, cid, ad, 'pending'))
}

/** No other edit of the chain runs meanwhile, since counts must not change while they are taken. Queued rows are committed without their events. */
export function recount(chain: Chain, resident: ResidentRecords, signal: AbortSignal): Promise<void> {
  const { publisher, recordStore } = chain
  async function edit(change: (tx: Transaction) => unknown): Promise<void> {
    signal.throwIfAborted()
    await recordStore.congestion(publisher)
    const tx = new Transaction(publisher, recordStore, resident)
    await change(tx)
    if (tx.edits.size > 0) recordStore.commit(publisher, tx.edits.values())
  }
  async function eachAd(change: typeof count): Promise<void> {
    await recordStore.flushed(publisher)
    for await (const [item, cid] of recordStore.rows(keys.history(publisher, 0))) {
      await edit(async (tx) => {
        const row = listNumber(item)
        const ad = await tx.get(keys.ad(cid, publisher))
        if (ad && (ad.history ?? row) === row) await change(tx, cid, ad)
        else tx.put(keys.history(publisher, row), undefined)
      })
    }
  }

  return chain.edit(async () => {
    await edit((tx) =>
      tx.changeChain({ nextWalk: tx.chain.nextWalk + WALKS_SKIPPED, claims: tx.chain.claims.filter((id) => tx.claim(id)) })
    )
    await eachAd(restate)
    for (const queue of ['pending', 'retries'] as const) {
      for await (const [item] of recordStore.rows(keys.queued(queue, publisher, 0)))
        await edit((tx) => tx.put(keys.queued(queue, publisher, listNumber(item)), undefined))
    }
    await edit((tx) => {
      for (const id of tx.chain.claims) tx.changeClaim(id, () => ({ tally: [], pending: 0, retries: 0 }))
    })
    await eachAd(count)
  })
}
