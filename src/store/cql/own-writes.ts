import { LRUCache } from 'lru-cache'
import type { Change } from '../store.js'
import { type RecordKey, textOf } from './record-key.js'

/** In characters. Enough for the advertisements that some hundred busy publishers have between their walks and their entries. */
const KEPT = 8 * 2 ** 20
const OVERHEAD = 256

/** A lease, as far as its writes are concerned. */
export interface Term {
  isOver: boolean
}

/**
 * The advertisements and contexts that this node has lately written. Ingest reads each again when its entries are stored,
 * and nobody else can have changed it while the lease lasts.
 */
export class OwnWrites {
  private readonly latest = new LRUCache<string, { value: string; term: Term }>({
    maxSize: KEPT,
    sizeCalculation: ({ value }) => value.length + OVERHEAD
  })

  note(changes: Change[], term: Term): void {
    for (const change of changes) {
      const { table, value } = change
      if (table === 'ads' || table === 'contexts') this.latest.set(textOf(change), value === undefined ? undefined : { value, term })
    }
  }

  /** Nothing when the database must be asked. */
  get(key: RecordKey): string | undefined {
    const written = this.latest.get(textOf(key))
    return written?.term.isOver === false ? written.value : undefined
  }
}
