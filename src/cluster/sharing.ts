/**
 * Placeholders. Another node's collector takes a posting whose number has no record for dead. But a record that is stored before
 * its postings takes the whole advertisement with it, as pending, and all that is stored again once it is indexed.
 * So the number gets a placeholder: its record with a context that cannot exist. The collector keeps its postings, and a lookup
 * passes them over. Its timestamp is below every true record's, so the true record replaces it. One that a crash has left
 * counts as dead once the publisher's lease is next released.
 */
import { jsonChange } from '../catalog/records/forms/json-form.js'
import { keys } from '../catalog/records/records.js'
import type { Sharing } from '../catalog/sharing.js'
import type { Cluster } from '../store/store.js'
import { prefetchForOutcomes, prefetchForSteps } from './prefetch.js'

/** No context has this name, as their names are hashes. */
const NO_CONTEXT = '-'

export function clusterSharing(cluster: Cluster): Sharing {
  /** A placeholder needs its claim in the store, since the numbers of a missing claim are dead. */
  const storedClaims = new Set<number>()
  return {
    hasOtherWriters: true,
    async publishNumber(recordStore, publisher, number, isUrgent) {
      const key = keys.number(number)
      const record = recordStore.unwrittenValue(key)
      if (!record) return
      if (!isUrgent && storedClaims.has(record.claim))
        return cluster.writeBeneath(jsonChange({ key, value: { ...record, context: NO_CONTEXT } }))
      await recordStore.stored(publisher, key)
      storedClaims.add(record.claim)
    },
    isProvisional: ({ context }) => context === NO_CONTEXT,
    hasNoWriter: (publisher) => cluster.isReleased(publisher),
    beforeSteps: prefetchForSteps,
    beforeOutcomes: prefetchForOutcomes
  }
}
