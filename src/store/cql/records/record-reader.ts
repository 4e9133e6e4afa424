import type { RecordKey } from '../../store.js'
import type { Session } from '../session/session.js'
import { SharedReads } from '../session/shared-reads.js'

/** A read with a limit that fits one page needs no pager. No request can match this many rows. */
const PAGE_ROWS = 1000

interface Row {
  grp: string
  item: string
  value: string
}

/** Reads the cells of `point` tables, several of one table in a request. record-rows.ts has their layout. */
export class RecordReader {
  private readonly reads: SharedReads<RecordKey, Row[]>

  constructor(session: Session) {
    // The request names every item in every group, but a group has few items.
    const where = `name = ? AND grp IN ? AND part = '' AND item IN ?`
    const query = `SELECT grp, item, value FROM ${session.table('records')} WHERE ${where} LIMIT ${PAGE_ROWS}`
    this.reads = new SharedReads((keys) => {
      const each = (field: 'group' | 'item'): string[] => [...new Set(keys.map((key) => key[field]))]
      return session.read<Row>(query, [keys[0].table, each('group'), each('item')])
    })
  }

  async cell(key: RecordKey): Promise<string | undefined> {
    return (await this.reads.ask(key.table, key)).find(({ grp, item }) => grp === key.group && item === key.item)?.value
  }
}
