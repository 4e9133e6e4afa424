/** The records that lead a lookup from a posting's number to its context. */
import { type AdRecord, contextName, keys } from './records.js'
import type { Transaction } from './transaction.js'

export function contextOf({ provider, statement }: AdRecord): string {
  return contextName(provider ?? '', statement?.contextId ?? '')
}

export function writeNumbers(tx: Transaction, ad: AdRecord): void {
  const record = { claim: ad.claim as number, context: contextOf(ad), position: ad.position, erases: ad.statement?.erases }
  for (const number of [ad.number, ad.replaced]) if (number !== undefined) tx.put(keys.number(number), record)
}
