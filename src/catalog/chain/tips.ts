/** Which advertisement is a chain's head: of those that nothing links to, the one that was named last. */
import type { ChainRecord } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'

/** An earlier tip matters only once all later ones have turned out to be old heads. */
const MAX_TIPS = 64

/** The walk that began at the head. */
export function headWalk({ tips, reading }: ChainRecord): number {
  return tips?.at(-1)?.walk ?? reading?.walk ?? 0
}

/** A walk has applied its head. */
export function addTip(tx: Transaction, cid: string, walk: number): void {
  const tips = [...(tx.chain.tips ?? []), { cid, walk }].sort((a, b) => a.walk - b.walk).slice(-MAX_TIPS)
  tx.changeChain({ tips, head: tips[tips.length - 1].cid })
}

/** A walk from the head `above` has come down to `cid`. */
export function removeTip(tx: Transaction, cid: string, above: string): void {
  const tips = tx.chain.tips?.filter((tip) => tip.cid !== cid)
  // A walk that a store of format 1 holds has no tip.
  tx.changeChain({ tips, head: tips?.at(-1)?.cid ?? (tx.chain.head === cid ? above : tx.chain.head) })
}
