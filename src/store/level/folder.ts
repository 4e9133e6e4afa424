/** What `ipnid restore` needs to know of a store. It is apart from the store itself, which takes a fifth of a second to load. */
import { join } from 'node:path'

/** Covers the runs, the log and the shapes of the records. docs/design.md describes it. */
export const FORMAT_VERSION = '3'

/** Beside the store: the snapshots that other nodes are copying. */
export const SNAPSHOTS = 'store.snapshots'

/** `path` is the data folder. */
export function storeFolder(path: string): string {
  return join(path, 'store')
}
