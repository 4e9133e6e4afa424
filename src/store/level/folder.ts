/** What `ipnid restore` needs to know of a store. It is apart from the store itself, which takes a fifth of a second to load. */
import { join } from 'node:path'

/**
 * Covers the runs, the log and the shapes of the records. A record's key is `table group item`. Values are JSON, except that a
 * store created in format 2 or later packs those that grow with the number of advertisements. Format 3 adds seals (records/seal.ts).
 * A store migrated from format 1 keeps its JSON records and its seed, so it stays somewhat larger. The store's own keys:
 *
 *   !version, !form, !sealed   this version; `packed` if the records are; present once every row has a seal
 *   !seed                      32 random words that key the hashes
 *   !runs, !numbers <id>       the list of runs; ranges that cover one run's numbers
 *   !log <sequence>            postings that are in no run yet
 *   !number, !garbage          the next unreserved number; about how many postings have died since the last collection
 *   !list <CID>, !sharer <n>   the number that has a list of entries; the number whose postings another shares
 *   !slots                     while the store is stopped, the stamp of a sound file of slots
 *   !damage <id>, !unsorted    a loss; set after a damaged manifest, until a compaction
 */
export const FORMAT_VERSION = '3'

/** In the store: see slots/slot-reader.ts. No backup or copy needs it. */
export const SLOTS = 'slots'

/** Beside the store: the snapshots that other nodes are copying. */
export const SNAPSHOTS = 'store.snapshots'

/** `path` is the data folder. */
export function storeFolder(path: string): string {
  return join(path, 'store')
}
