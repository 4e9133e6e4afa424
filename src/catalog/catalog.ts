import type { Store } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { Directory } from './directory.js'
import { Ledger } from './record-store.js'
import { deadNumbers } from './liveness.js'

/** A store, with the meaning of its records. */
export interface Catalog {
  store: Store
  ledger: Ledger
  directory: Directory
}

/** Takes the store for its own: a failure closes it. */
export async function openCatalog(store: Store): Promise<Catalog> {
  try {
    const ledger = new Ledger(store.records)
    const directory = await Directory.load(ledger)
    store.postings.collectWith(deadNumbers(ledger))
    return { store, ledger, directory }
  } catch (error) {
    await store.close()
    throw error
  }
}

/** Waits until the store has all that is committed, unless it is at fault: it then still tells what it has. */
export function caughtUp({ store, ledger }: Catalog): Promise<void> {
  return unlessFaulty(store, () => ledger.durable()).catch(() => {})
}

/** What a faulty store does not take is lost, and fetched again after the next start. */
export async function closeCatalog(catalog: Catalog): Promise<void> {
  await caughtUp(catalog)
  await catalog.store.close()
}
