import { LRUCache } from 'lru-cache'
import type { Catalog } from '../catalog/catalog.js'
import type { Lookup } from '../find/lookup.js'
import type { ProviderRecord } from '../find/types.js'
import { view } from '../protocol/bytes.js'

type Answer = readonly ProviderRecord[]

/** Keeps recent answers, with up to `maxSize` records in all. Any change to the index voids them all. */
export function cachedFinder({ recordStore, resident }: Catalog, lookup: Lookup, maxSize: number): Pick<Lookup, 'find'> {
  const answers = new LRUCache<string, { version: number; records: Answer }>({ maxSize, sizeCalculation: ({ records }) => records.length })
  let latestVersion = 0
  recordStore.onEdit(() => latestVersion++)
  resident.copies.onChange(() => latestVersion++)
  return {
    async find(multihash) {
      const key = view(multihash).toString('latin1')
      const version = latestVersion
      const kept = answers.get(key)
      if (kept?.version === version) return kept.records
      const records = await lookup.find(multihash)
      if (records.length > 0) answers.set(key, { version, records })
      return records
    }
  }
}
