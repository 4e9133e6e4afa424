import type { Catalog } from '../../catalog/catalog.js'
import type { Edit } from '../../catalog/records/record-store.js'

/** Every record. A row that cannot be decoded is deleted, since it would fail every lookup and every change that comes to it. */
export function readableRecords({ store: { records }, recordStore }: Omit<Catalog, 'resident'>): AsyncIterable<Edit> {
  return recordStore.dump(async (_, { table, group, item, value }) => {
    if ((await records.get(table, group, item)) === value) await records.write([{ table, group, item }])
  })
}
