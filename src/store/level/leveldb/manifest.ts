import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fixed32s, varints } from './coding.js'
import { storedChecksum } from './crc32c.js'
import { storedKey, type TableSummary } from './table-writer.js'

/** Tables take the file numbers from this one on; the manifest has the one before. */
export const FIRST_TABLE = 3
const MANIFEST = 'MANIFEST-000002'

/** The fields of a manifest's record (LevelDB's db/version_edit.cc). */
const COMPARATOR = 1
const LOG_NUMBER = 2
const NEXT_FILE = 3
const LAST_SEQUENCE = 4
const NEW_FILE = 7
/** LevelDB never compacts its last level unasked. */
const LAST_LEVEL = 6

/** A record is cut into fragments, one for each block of the file (LevelDB's doc/log_format.md). */
const FRAGMENT_BYTES = 32_768 - 7
const [WHOLE, FIRST, MIDDLE, LAST] = [1, 2, 3, 4]

function withLength(bytes: Buffer): Buffer {
  return Buffer.concat([varints(bytes.length), bytes])
}

function fragmentsOf(record: Buffer): Buffer {
  const parts: Buffer[] = []
  for (let at = 0; at < record.length; at += FRAGMENT_BYTES) {
    const fragment = record.subarray(at, at + FRAGMENT_BYTES)
    const isLast = at + fragment.length === record.length
    const type = Buffer.of(at === 0 ? (isLast ? WHOLE : FIRST) : isLast ? LAST : MIDDLE)
    parts.push(fixed32s([storedChecksum(type, fragment)]), Buffer.of(fragment.length & 0xff, fragment.length >>> 8), type, fragment)
  }
  return Buffer.concat(parts)
}

/** Makes a folder of tables a database that `level` opens. The tables' keys must not overlap. */
export function writeManifest(folder: string, tables: TableSummary[]): void {
  const record = Buffer.concat([
    varints(COMPARATOR),
    withLength(Buffer.from('leveldb.BytewiseComparator')),
    varints(LOG_NUMBER, 0, NEXT_FILE, FIRST_TABLE + tables.length, LAST_SEQUENCE, 0),
    ...tables.flatMap(({ number, bytes, firstKey, lastKey }) => [
      varints(NEW_FILE, LAST_LEVEL, number, bytes),
      withLength(storedKey(firstKey)),
      withLength(storedKey(lastKey))
    ])
  ])
  writeFileSync(join(folder, MANIFEST), fragmentsOf(record))
  writeFileSync(join(folder, 'CURRENT'), `${MANIFEST}\n`)
}
