/**
 * The records that lead a lookup from a posting's number to its context. In a packed store a number's record also has
 * a copy of that context, so that a hit takes one read. The context lists the numbers that have a copy, and they are
 * written again in the transaction that changes it.
 */
import { changed } from '../../util/changed.js'
import { outranks } from '../chain/position.js'
import {
  type AdRecord,
  type ContextCopy,
  contextName,
  type ContextRecord,
  keys,
  type NumberRecord,
  type Verification
} from '../records/records.js'
import type { Transaction } from '../records/transaction.js'

/** Copies of one context, which bounds the work of changing it. Lookups of its further numbers read the context's own record. */
const MAX_COPIES = 8

/** The name of an advertisement's context. */
export function contextOf({ provider, statement }: Verification): string {
  return contextName(provider ?? '', statement?.contextId ?? '')
}

/** A context with extended providers is too large to copy. */
function copyOf({ contextId, metadata, removal, extended }: ContextRecord): ContextCopy | undefined {
  return extended ? undefined : { contextId, metadata, removal }
}

/** Stores the records of an advertisement's numbers. They get a copy only if the transaction has already put their context. */
export function writeNumbers(tx: Transaction, ad: AdRecord): void {
  const claim = ad.claim as number
  const name = contextOf(ad)
  const key = keys.context(name, claim)
  for (const number of [ad.number, ad.replaced]) {
    if (number === undefined) continue
    const record: NumberRecord = { claim, context: name, position: ad.position, erases: ad.statement?.erases, copy: undefined }
    const context = tx.recordStore.copiesContexts ? tx.edited(key) : undefined
    const others = context?.copiedTo?.filter((each) => each !== number) ?? []
    if (context && others.length < MAX_COPIES) record.copy = copyOf(context)
    if (context && record.copy) tx.put(key, changed(context, { copiedTo: [...others, number] }))
    tx.put(keys.number(number), record)
  }
}

/** Brings the copies of a changed context up to date. Returns the numbers that still have one. */
export async function renewCopies(tx: Transaction, context: ContextRecord): Promise<number[] | undefined> {
  const copy = copyOf(context)
  const holders: number[] = []
  for (const number of context.copiedTo ?? []) {
    const record = await tx.get(keys.number(number))
    if (!record) continue
    // A number that the removal has killed keeps its last copy: it never lives again, so no later change concerns it.
    tx.put(keys.number(number), changed(record, { copy }))
    if (copy && outranks(record.position, context.removal)) holders.push(number)
  }
  return holders.length > 0 ? holders : undefined
}
