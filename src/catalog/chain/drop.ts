/** Dropping a claim, or all that lies below a floor, is one write. garbage/sweep.ts deletes the records that it voids afterwards. */
import { totalCount } from '../contexts/entry-counts.js'
import { type ClaimRecord, keys } from '../records/records.js'
import type { Transaction } from '../records/transaction.js'

export function dropClaims(tx: Transaction, dropped: (claim: ClaimRecord) => boolean): void {
  const kept: number[] = []
  for (const id of tx.chain.claims) {
    const claim = tx.claim(id)
    if (claim && !dropped(claim)) {
      kept.push(id)
      continue
    }
    tx.put(keys.claim(id), undefined)
    tx.events.push({ type: 'died', postings: totalCount(claim?.tally ?? [], tx.chain.floor) })
  }
  tx.changeChain({ claims: kept, sweep: tx.chain.sweep + 1 })
}

/** Voids whatever has not been applied again since the base was set. */
export function raiseFloor(tx: Transaction): void {
  const { base, floor } = tx.chain
  dropClaims(tx, (claim) => (claim.latest?.position[0] ?? 0) < base)
  for (const id of tx.chain.claims) {
    tx.changeClaim(id, ({ tally }) => {
      tx.events.push({ type: 'died', postings: totalCount(tally, floor) - totalCount(tally, base) })
      return { tally: tally.filter(([walk]) => walk >= base) }
    })
  }
  tx.changeChain({ floor: base })
}

/** Forgets all of a chain but whether its publisher has shown its key, and what an operator has removed. */
export function dropChain(tx: Transaction): void {
  tx.changeChain({ base: tx.chain.nextWalk, walks: [], stopped: [], head: undefined, tips: undefined, hearsay: false, skipped: [] })
  tx.changeChain({ forked: undefined, forkedAt: undefined })
  tx.changeChain({ first: undefined, deferred: undefined, reread: undefined, reading: undefined })
  raiseFloor(tx)
}
