import type { Store } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import type { Clock } from '../util/clock.js'
import { ResidentRecords } from './records/resident-records.js'
import { RecordStore } from './records/record-store.js'
import { deadNumbers } from './garbage/liveness.js'
import { Placeholders } from '../cluster/placeholders.js'
import { supersessions } from './garbage/supersessions.js'

/** A store, with the meaning of its records. */
export interface Catalog {
  store: Store
  recordStore: RecordStore
  resident: ResidentRecords
  /** Only in a cluster. */
  placeholders?: Placeholders
}

/** Takes the store for its own: a failure closes it. */
export async function openCatalog(store: Store, clock?: Clock): Promise<Catalog> {
  try {
    const recordStore = new RecordStore(store.records, clock)
    const resident = await ResidentRecords.load(recordStore)
    const { cluster } = store
    // In a cluster the resident records may lag behind another node's walks, so nothing is dropped by their word.
    store.postings.collectWith(deadNumbers(recordStore, cluster), cluster ? undefined : supersessions(recordStore, resident))
    return { store, recordStore, resident, placeholders: cluster && new Placeholders(recordStore, cluster) }
  } catch (error) {
    await store.close()
    throw error
  }
}

/** Whether the store has no record of a publisher. After damage it may have some that the resident records know nothing of. */
export function isUnknown({ store, resident }: Catalog, publisher: string): boolean {
  return !resident.publishers.has(publisher) && !resident.chains.has(publisher) && !store.damage?.list().length
}

/** Waits until the store has all that is committed, unless it is at fault: a reader then goes by what is stored. */
export function caughtUp({ store, recordStore }: Catalog): Promise<void> {
  return unlessFaulty(store, () => recordStore.durable()).catch(() => {})
}

/** What a faulty store does not take is lost, and fetched again after the next start. */
export async function closeCatalog(catalog: Catalog): Promise<void> {
  await caughtUp(catalog)
  await catalog.store.close()
}
