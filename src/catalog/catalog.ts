import type { Store } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import type { Clock } from '../util/clock.js'
import { ResidentRecords } from './records/resident-records.js'
import { RecordStore } from './records/record-store.js'
import { keepSlots } from './records/slots.js'
import { deadNumbers } from './garbage/liveness.js'
import { UNSHARED } from './sharing.js'
import { supersessions } from './garbage/supersessions.js'

/** A store, with the meaning of its records. */
export interface Catalog {
  store: Store
  recordStore: RecordStore
  resident: ResidentRecords
}

/** The catalog owns the store from here on, and closes it if the opening fails. */
export async function openCatalog(store: Store, clock?: Clock, sharing = UNSHARED): Promise<Catalog> {
  try {
    const recordStore = new RecordStore(store.records, clock, sharing)
    if (store.shared) keepSlots(store.shared.slots, recordStore)
    const resident = await ResidentRecords.load(recordStore)
    // Resident records may lag behind another node's walks, and then cannot tell which postings are superseded.
    store.postings.collectWith(deadNumbers(recordStore), sharing.hasOtherWriters ? undefined : supersessions(recordStore, resident))
    return { store, recordStore, resident }
  } catch (error) {
    await store.close()
    throw error
  }
}

/** Whether the store has no record of a publisher. After damage it may have some that the resident records know nothing of. */
export function isUnknown({ store, resident }: Catalog, publisher: string): boolean {
  return !resident.publishers.has(publisher) && !resident.chains.has(publisher) && !store.damage?.list().length
}

/** Waits until all that is committed is stored. It returns early if the store has a fault, and readers then see older records. */
export function caughtUp({ store, recordStore }: Catalog): Promise<void> {
  return unlessFaulty(store, () => recordStore.durable()).catch(() => {})
}

/** What a faulty store does not take is lost, and fetched again after the next start. */
export async function closeCatalog(catalog: Catalog): Promise<void> {
  const { store, recordStore } = catalog
  await store.shared?.slots.stop()
  await caughtUp(catalog)
  if (recordStore.isAllWritten) store.shared?.slots.keep()
  await store.close()
}
