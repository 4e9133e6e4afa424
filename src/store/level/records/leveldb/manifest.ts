import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { storedKey, type TableSummary } from './table-writer.js'
import { encodeVersion } from './version.js'

/** Tables take the file numbers from this one on; the manifest has the one before. */
export const FIRST_TABLE = 3
const MANIFEST = 'MANIFEST-000002'
/** LevelDB never compacts its last level unasked. */
const LAST_LEVEL = 6

/** Makes a folder of tables a database that `level` opens. The tables' keys must not overlap. */
export function writeManifest(folder: string, summaries: TableSummary[]): void {
  const tables = summaries.map(({ number, bytes, firstKey, lastKey }) => ({
    level: LAST_LEVEL,
    number,
    bytes,
    smallest: storedKey(firstKey),
    largest: storedKey(lastKey)
  }))
  writeFileSync(join(folder, MANIFEST), encodeVersion({ logNumber: 0, nextFile: FIRST_TABLE + tables.length, lastSequence: 0, tables }))
  writeFileSync(join(folder, 'CURRENT'), `${MANIFEST}\n`)
}
