import { BloomFilter } from '../../util/bloom-filter.js'
import type { Key } from './records.js'

const isHashKeyed = ({ table }: Key<unknown>): boolean => table === 'ads' || table === 'contexts'

/**
 * Spares a publisher's first sync the reads of records that cannot be there. Each new advertisement would make two, for itself
 * and its context. A remote store takes a round trip for each, and reads that miss make LevelDB compact its tables.
 */
export class FirstSyncs {
  private readonly publishers = new Set<string>()
  /** The groups of the advertisements and contexts that those publishers have committed. */
  private committed = new BloomFilter()

  /** Call it only for a publisher of which the store has no record. Until `end`, `note` must see each record that it commits. */
  begin(publisher: string): void {
    this.publishers.add(publisher)
  }

  end(publisher: string): void {
    if (this.publishers.delete(publisher) && this.publishers.size === 0) this.committed = new BloomFilter()
  }

  note(owner: string, key: Key<unknown>): void {
    if (isHashKeyed(key) && this.publishers.has(owner)) this.committed.add(key.group)
  }

  /** True only if this record of the publisher does not exist. */
  rulesOut(publisher: string, key: Key<unknown>): boolean {
    return isHashKeyed(key) && this.publishers.has(publisher) && !this.committed.mayHave(key.group)
  }
}
