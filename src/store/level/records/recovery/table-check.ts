/** Looks for damage in the records' tables. LevelDB writes a checksum with each block, and never compares it. */
import { readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { codeOf } from '../../../../errors.js'
import { tableName } from '../leveldb/coding.js'
import { checkTable, salvageRows } from '../leveldb/rows.js'
import { Corruption } from '../leveldb/table.js'
import type { TableInfo } from '../leveldb/version.js'
import { listTables, readVersion, readWhatIsLeft } from './files.js'
import { unsealBytes } from '../seal.js'

export const UNREADABLE = 'cannot be read'
const MISSING = 'is missing'
const ROWS_A_TURN = 500

/** What is wrong with a table, as a phrase that follows its name. Unless `isThorough`, only its size is looked at. */
export async function faultOf(folder: string, { number, bytes }: TableInfo, isThorough = true): Promise<string | undefined> {
  const path = join(folder, tableName(number))
  try {
    if ((await stat(path)).size < bytes) return 'has lost its end'
    if (isThorough) checkTable(await readFile(path), bytes)
    return undefined
  } catch (error) {
    if (error instanceof Corruption) return error.message
    if (codeOf(error) === 'EIO') return UNREADABLE
    if (codeOf(error) === 'ENOENT') return MISSING
    throw error
  }
}

/** For a LevelDB that is open, and may compact a table away at any moment. */
export async function faultOfLive(folder: string, table: TableInfo): Promise<string | undefined> {
  const fault = await faultOf(folder, table)
  return fault === MISSING && !(await listTables(folder))?.some(({ number }) => number === table.number) ? undefined : fault
}

/**
 * What is wrong in a table whose checksums are sound, since LevelDB has made it from a damaged one: the keys whose seals are
 * broken, and a `fault` if LevelDB cannot show some row. No seal covers a row's tag, which is LevelDB's own.
 */
export async function hiddenDamageOf(
  folder: string,
  { number }: TableInfo,
  allSealed: boolean
): Promise<{ keys: string[]; fault?: string }> {
  const lastSequence = (await readVersion(folder))?.lastSequence ?? Infinity
  const keys: string[] = []
  let count = 0
  for (const { key, value, sequence, isMistagged } of salvageRows(await readWhatIsLeft(join(folder, tableName(number))))) {
    if (isMistagged || sequence > lastSequence) return { keys, fault: 'has a row with a wrong tag' }
    if (value && !unsealBytes(key, value, allSealed)) keys.push(key)
    if (++count % ROWS_A_TURN === 0) await setImmediate()
  }
  return { keys }
}
