import type { Catalog } from '../catalog/catalog.js'

/** Why the store takes no new entries and never will, though lookups and removals go on. Anyone may be told this. */
export function exhaustionOf({ recordStore }: Catalog): string | undefined {
  return recordStore.isOutOfNumbers ? 'no advertisement numbers are left: removals and updates go on, and new entries wait' : undefined
}
