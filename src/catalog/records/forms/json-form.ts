import type { Change, RecordKey, Records } from '../../../store/store.js'
import { type Key, keyOf, type StoredNumber } from '../records.js'
import { type Edit, type RecordForm, unreadable } from './form.js'

/** Format versions 1 and 2 stored a publisher's addresses with `local`, a boolean, in the place of `scope`. */
function withScope(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || !('local' in value)) return value
  const { local, ...rest } = value
  return { ...rest, scope: local ? 'loopback' : 'public' }
}

function parse(text: string, row: RecordKey): unknown {
  try {
    return JSON.parse(text, row.table === 'publishers' || row.table === 'orders' ? withScope : undefined)
  } catch (cause) {
    throw unreadable(row, cause)
  }
}

export function jsonChange({ key: { table, group, item }, value }: Edit): Change {
  return { table, group, item, value: value === undefined ? undefined : JSON.stringify(value) }
}

/** Each record is one row of JSON under its own key. CQL keyspaces hold this form, and so do LevelDB stores created in format 1. */
export class JsonForm implements RecordForm {
  constructor(private readonly records: Records) {}

  async get(key: Key<unknown>, patient: boolean): Promise<unknown> {
    const text = await this.records.get(key.table, key.group, key.item, patient)
    return text === undefined ? undefined : parse(text, key)
  }

  getNumber(key: Key<unknown>): Promise<StoredNumber | undefined> {
    return this.get(key, false) as Promise<StoredNumber | undefined>
  }

  async scan({ table, group, item: from }: Omit<Key<unknown>, 'text'>, limit: number): Promise<[string, unknown][]> {
    return (await this.records.scan(table, group, from, limit)).map(([item, text]) => [item, parse(text, { table, group, item })])
  }

  changes(edits: Edit[]): Change[] {
    return edits.map(jsonChange)
  }

  async recordOf(row: Change): Promise<Edit> {
    return { key: keyOf(row.table, row.group, row.item), value: parse(row.value ?? '', row) }
  }
}
