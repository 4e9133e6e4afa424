import type { RecordStore } from './records/record-store.js'
import type { StoredNumber, Verification } from './records/records.js'
import type { Transaction } from './records/transaction.js'

/** What changes for the catalog when other nodes use its store too. */
export interface Sharing {
  /** Whether other nodes write records, so that the resident ones may lag. */
  readonly hasOtherWriters: boolean
  /** What must be waited for before postings are stored under a number. With `isUrgent`, every node can then answer from them. */
  publishNumber(recordStore: RecordStore, publisher: string, number: number, isUrgent: boolean): Promise<void> | undefined
  /** Whether a number's record only stands in for one that is not stored yet. */
  isProvisional(record: StoredNumber): boolean
  /** Whether no node is writing this publisher's records, so that a provisional one will never be replaced. */
  hasNoWriter(publisher: string): Promise<boolean>
  /** A walk is about to take up to `steps` of these advertisements. Their records may be read ahead. */
  beforeSteps(tx: Transaction, fetched: Iterable<[cid: string, verification: Verification]>, steps: number): void
  /** The outcomes of these advertisements' entries are about to be recorded. Their records may be read ahead. */
  beforeOutcomes(tx: Transaction, cids: string[]): Promise<void> | undefined
}

/** For a node that has its store to itself. */
export const UNSHARED: Sharing = {
  hasOtherWriters: false,
  publishNumber: () => undefined,
  isProvisional: () => false,
  hasNoWriter: async () => false,
  beforeSteps() {},
  beforeOutcomes: () => undefined
}
