import { type Change, type RecordKey, StoreError } from '../../../store/store.js'
import type { Key, StoredNumber } from '../records.js'

/** A value of `undefined` deletes the record. */
export interface Edit {
  key: Key<unknown>
  value: unknown
}

/** How the catalog's records are laid out as a store's rows. A row that cannot be decoded rejects with `ERR_STORE_CORRUPT`. */
export interface RecordForm {
  /** See `Records.get` for `patient`. */
  get(key: Key<unknown>, patient: boolean): Promise<unknown>
  /** A number's record, without the work of naming a context that it has a copy of. */
  getNumber(key: Key<unknown>): Promise<StoredNumber | undefined>
  scan(key: Omit<Key<unknown>, 'text'>, limit: number): Promise<[item: string, value: unknown][]>
  /** The rows to write for edits that reach the store together. */
  changes(edits: Edit[]): Change[]
  /** The record that a row of `Records.dump` stands for, as a JSON store would hold it. Absent if the row only serves others. */
  recordOf(row: Change): Promise<Edit | undefined>
}

export function unreadable({ table, group, item }: RecordKey, cause: unknown): StoreError {
  return new StoreError('ERR_STORE_CORRUPT', `the record ${`${group} ${item}`.trim()} of ${table} is corrupt`, { cause })
}
