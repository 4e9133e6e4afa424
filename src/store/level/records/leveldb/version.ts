/** What a LevelDB's manifest says (its db/version_edit.cc): a log whose records each change the list of tables. */
import { nextBytes, withLength } from './batch.js'
import { TAG_BYTES, VarintReader, varints } from './coding.js'
import { encodeLog } from './log.js'

const COMPARATOR = 1
const LOG_NUMBER = 2
const NEXT_FILE = 3
const LAST_SEQUENCE = 4
const COMPACT_POINTER = 5
const DELETED_FILE = 6
const NEW_FILE = 7

export interface TableInfo {
  number: number
  /** Tables of level 0 may overlap. Of two levels that have a key, the lower has the newer version. */
  level: number
  bytes: number
  /** Keys with their tags. */
  smallest: Buffer
  largest: Buffer
}

export interface Version {
  /** Logs below this number are in the tables. */
  logNumber: number
  nextFile: number
  lastSequence: number
  tables: TableInfo[]
}

export function untagged(stored: Buffer): string {
  return stored.toString('latin1', 0, stored.length - TAG_BYTES)
}

export function decodeVersion(records: Buffer[]): Version {
  const numbers = new Map<number, number>()
  const tables = new Map<number, TableInfo>()
  for (const record of records) {
    for (const reader = new VarintReader(record); reader.at < record.length;) {
      const field = reader.next()
      const first = field === COMPARATOR ? nextBytes(reader).length : reader.next()
      if (field === COMPACT_POINTER) nextBytes(reader)
      else if (field === DELETED_FILE) tables.delete(reader.next())
      else if (field === NEW_FILE) {
        const number = reader.next()
        tables.set(number, { number, level: first, bytes: reader.next(), smallest: nextBytes(reader), largest: nextBytes(reader) })
      } else numbers.set(field, first)
    }
  }
  const [logNumber, nextFile, lastSequence] = [LOG_NUMBER, NEXT_FILE, LAST_SEQUENCE].map((field) => numbers.get(field) ?? 0)
  return { logNumber, nextFile, lastSequence, tables: [...tables.values()] }
}

/** A whole manifest file. */
export function encodeVersion({ logNumber, nextFile, lastSequence, tables }: Version): Buffer {
  return encodeLog(
    Buffer.concat([
      varints(COMPARATOR),
      ...withLength(Buffer.from('leveldb.BytewiseComparator')),
      varints(LOG_NUMBER, logNumber, NEXT_FILE, nextFile, LAST_SEQUENCE, lastSequence),
      ...tables.flatMap(({ level, number, bytes, smallest, largest }) => [
        varints(NEW_FILE, level, number, bytes),
        ...withLength(smallest),
        ...withLength(largest)
      ])
    ])
  )
}
