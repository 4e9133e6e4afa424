/** One pass over all records, which queues each live advertisement whose postings may be gone. */
import type { Catalog } from '../../catalog/catalog.js'
import { fetchAgain, holdsPostings } from '../../catalog/contexts/entries.js'
import { deadNumbers } from '../../catalog/garbage/liveness.js'
import type { Edit } from '../../catalog/records/record-store.js'
import { type AdRecord, type ClaimRecord, keys, LOCAL_PUBLISHER, type NumberRecord } from '../../catalog/records/records.js'
import { type Damage, type DamageLog, type NumberRange, originalOf } from '../../store/store.js'
import { lowerBound } from '../../util/lower-bound.js'
import type { Sync } from './chains.js'

interface Search {
  catalog: Catalog
  sync: Sync
  log: DamageLog
  /** Each has its `firstNumber`. */
  damage: Damage[]
  signal: AbortSignal
}

/** Every record. A row that cannot be decoded is deleted, since it would fail every lookup and every change that comes to it. */
export function readableRecords({ store: { records }, recordStore }: Omit<Catalog, 'resident'>): AsyncIterable<Edit> {
  return recordStore.dump(async (_, { table, group, item, value }) => {
    if ((await records.get(table, group, item)) === value) await records.write([{ table, group, item }])
  })
}

/** The ranges are in ascending order. */
function covers(ranges: NumberRange[], number: number): boolean {
  const low = lowerBound(ranges.length, (at) => ranges[at][1] < number)
  return low < ranges.length && ranges[low][0] <= number
}

/** After a loss of records, nothing says which postings went with them, so each advertisement's are counted. */
async function lacksPostings(
  { store, recordStore, resident }: Catalog,
  ad: AdRecord,
  stored: (number: number) => number
): Promise<boolean> {
  const number = ad.number as number
  const rows = resident.setting(keys.aliased()) ? 2 : 1
  if (ad.queue || stored(originalOf(store, number)) < (ad.count ?? 0) * rows) return true
  // A merge may be dropping them at this moment.
  return (await deadNumbers(recordStore)([number])).size > 0
}

/** Deletes what only a lost record pointed to: a claim that no chain lists, or a number's copy of a context that does not list it. */
async function dropStray({ catalog: { recordStore, resident }, sync }: Search, { key, value }: Edit): Promise<void> {
  if (key.table === 'claims') {
    const { id, publisher } = value as ClaimRecord
    if (!resident.claims.has(id)) await sync.withChain(publisher, (chain) => chain.edit((tx) => tx.claim(id) ?? tx.put(key, undefined)))
    return
  }
  const number = Number(key.group)
  const { claim, context } = value as NumberRecord
  const publisher = resident.claims.get(claim)?.publisher
  const isListed = async (): Promise<boolean> => (await recordStore.get(keys.context(context, claim)))?.copiedTo?.includes(number) ?? false
  if (!publisher || !(await recordStore.getNumber(number))?.copy || (await isListed())) return
  await sync.withChain(publisher, (chain) =>
    chain.edit(async (tx) => {
      const record = await tx.get(keys.number(number))
      if (record && !(await isListed())) tx.put(keys.number(number), { ...record, copy: undefined })
    })
  )
}

/** Returns the publishers that have something to serve again; after a loss of records, all that have any advertisement. */
export async function findLosses(search: Search): Promise<Set<string>> {
  const { catalog, sync, log, damage, signal } = search
  const { recordStore } = catalog
  const firstNumber = Math.min(...damage.map((each) => each.firstNumber ?? 0))
  const recordLoss = damage.findLast(({ lost }) => lost === 'records')
  const stored = recordLoss && (await log.countPostings())
  const isLost = async (ad: AdRecord): Promise<boolean> => {
    const { number } = ad
    if (number === undefined) return false
    if (damage.some((each) => number < (each.firstNumber ?? 0) && covers(each.numbers ?? [], originalOf(catalog.store, number))))
      return true
    return stored !== undefined && number < (recordLoss?.firstNumber ?? 0) && lacksPostings(catalog, ad, stored)
  }

  const publishers = new Set<string>()
  await recordStore.durable()
  for await (const record of recordLoss ? readableRecords(catalog) : recordStore.dump(() => {})) {
    signal.throwIfAborted()
    const { table, group: cid, item: publisher } = record.key
    if (recordLoss && (table === 'claims' || table === 'numbers')) await dropStray(search, record)
    if (table !== 'ads') continue
    const seen = record.value as AdRecord
    // An earlier pass that a restart cut short may have queued it.
    if (recordLoss || (seen.queue && (seen.number ?? 0) >= firstNumber)) publishers.add(publisher)
    // Nobody can serve again what a program has put into its embedded index.
    if (publisher === LOCAL_PUBLISHER || !(await isLost(seen))) continue
    publishers.add(publisher)
    await sync.withChain(publisher, (chain) =>
      chain.edit(async (tx) => {
        const ad = await tx.get(keys.ad(cid, publisher))
        if (ad && ad.number === seen.number && (await holdsPostings(tx, ad))) await fetchAgain(tx, cid, ad)
      })
    )
  }
  return publishers
}
