import type { RecordStore } from '../records/record-store.js'
import { keys } from '../records/records.js'

/** The records can only be read one after another, so from a slow store a page is cut short after this long. */
const LONGEST_READ_MS = 500

/**
 * Up to `length` CIDs of a publisher's chain by the stored records, from `from` down. The last may be known only from a link to it.
 * It is empty when `from` has no record.
 */
export async function readChainPage(recordStore: RecordStore, publisher: string, from: string, length: number): Promise<string[]> {
  const { clock } = recordStore
  const deadline = clock.now() + LONGEST_READ_MS
  let ad = await recordStore.get(keys.ad(from, publisher))
  const cids = ad ? [from] : []
  while (ad?.previous !== undefined && cids.length < length) {
    cids.push(ad.previous)
    ad = clock.now() < deadline ? await recordStore.get(keys.ad(ad.previous, publisher)) : undefined
  }
  return cids
}
