/**
 * In a cluster, another node's collector takes a posting whose number has no record for dead. But a record that is stored before
 * its postings takes the whole advertisement with it, as pending, and all that is stored again once it is indexed.
 * So the number gets a placeholder: its record with a context that cannot exist. The collector finds no removal of that
 * context and keeps the postings; a lookup finds no context and passes them over. The true record replaces it.
 */
import type { Cluster } from '../store/store.js'
import { jsonChange } from '../catalog/records/forms/json-form.js'
import type { RecordStore } from '../catalog/records/record-store.js'
import { keys, type StoredNumber } from '../catalog/records/records.js'

/** A context's name is a hash, and longer. */
const NO_CONTEXT = '-'

export function isPlaceholder(record: StoredNumber | undefined): boolean {
  return record?.context === NO_CONTEXT
}

export class Placeholders {
  private readonly recordStore: RecordStore
  private readonly cluster: Cluster
  /** A placeholder needs its claim in the store, since the numbers of a missing claim are dead. */
  private readonly storedClaims = new Set<number>()

  constructor(recordStore: RecordStore, cluster: Cluster) {
    this.recordStore = recordStore
    this.cluster = cluster
  }

  /** Resolves when postings may be stored under the number. With `isUrgent` its true record is stored, so other nodes find them at once. */
  async protect(publisher: string, number: number, isUrgent: boolean): Promise<void> {
    const key = keys.number(number)
    const record = this.recordStore.unwrittenValue(key)
    if (!record) return
    if (!isUrgent && this.storedClaims.has(record.claim))
      return this.cluster.writeBeneath(jsonChange({ key, value: { ...record, context: NO_CONTEXT } }))
    await this.recordStore.stored(publisher, key)
    this.storedClaims.add(record.claim)
  }
}
