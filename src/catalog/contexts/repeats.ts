/**
 * Advertisements of one context that name the same entries. The highest of them holds the number, so the entries are fetched
 * and counted once, and stay live for as long as any of those advertisements would. The others are its repeats.
 */
import { changed } from '../../util/changed.js'
import { contextOf } from './numbers.js'
import { type AdRecord, type ContextRecord, type EntriesList, keys } from '../records/records.js'
import type { Transaction } from '../records/transaction.js'

/** Bounds a context's record. Further lists of entries are fetched each time that they are advertised. */
export const MAX_LISTS = 16

/** The advertisement under whose number a list of entries is stored. */
export interface Holder {
  cid: string
  ad: AdRecord
}

/** A context lists entries by the end of their CID. Two may share a tag, so a match is checked against the holder's record. */
const tagOf = (entries: string): string => entries.slice(-8)

type Reader = Pick<Transaction, 'get'>

/** The advertisement that a context's list names. */
export async function listHolder(reader: Reader, publisher: string, [, name]: EntriesList): Promise<Holder | undefined> {
  const cid = typeof name === 'string' ? name : await reader.get(keys.history(publisher, name))
  const ad = cid === undefined ? undefined : await reader.get(keys.ad(cid, publisher))
  return ad && { cid: cid as string, ad }
}

export function listIn(context: ContextRecord | undefined, entries: string): EntriesList | undefined {
  const tag = tagOf(entries)
  return context?.lists?.find((list) => list[0] === tag)
}

/** Makes an advertisement the holder of its entries. The transaction must have put its context. */
export function noteHolder(tx: Transaction, cid: string, ad: AdRecord, entries: string): void {
  const key = keys.context(contextOf(ad), ad.claim as number)
  const context = tx.edited(key)
  const tag = tagOf(entries)
  const others = context?.lists?.filter((list) => list[0] !== tag) ?? []
  if (others.length > 0 && !tx.claim(ad.claim)?.mixed) tx.changeClaim(ad.claim, () => ({ mixed: true }))
  if (context && others.length < MAX_LISTS) tx.put(key, changed(context, { lists: [...others, [tag, ad.history ?? cid]] }))
}

/** The advertisement that holds a repeat's entries. */
export async function holderOf(reader: Reader, publisher: string, repeat: AdRecord): Promise<Holder | undefined> {
  const list = listIn(await reader.get(keys.context(contextOf(repeat), repeat.claim ?? 0)), repeat.statement?.entries ?? '')
  return list && listHolder(reader, publisher, list)
}
