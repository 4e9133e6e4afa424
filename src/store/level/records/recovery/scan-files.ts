/** Works out, in memory and without a write, what the records are once everything damaged is left out. */
import { join } from 'node:path'
import type { Row } from '../leveldb/batch.js'
import { tableName } from '../leveldb/coding.js'
import { checkTable, salvageRows, storedKeyOf } from '../leveldb/rows.js'
import { Corruption } from '../leveldb/table.js'
import type { TableInfo, Version } from '../leveldb/version.js'
import { View } from '../leveldb/view.js'
import { ALL_SEALED, sealText, unsealBytes } from '../seal.js'
import { numbersOf, readRecordFiles, readWhatIsLeft, type RecordFiles } from './files.js'
import { type RecordsCopy, COPIED } from './records-copy.js'
import { faultOf, UNREADABLE } from './table-check.js'

/** Set while the tables are not in the order that LevelDB's reads rely on. A compaction of all of them ends that. */
export const UNSORTED = '!unsorted'
/** So much of the tables is quick to check. Nothing but a write waits for the check of more. */
export const CHECKED_BYTES = 16 * 2 ** 20
const NAMED_FILES = 3
/** The reason of a loss that no file shows, since LevelDB has compacted the damaged table. */
export const BROKEN_ROWS = 'records/ has rows with a wrong checksum'

export interface ScanOptions {
  copy: RecordsCopy
  /** The copy's rows are those of a store that was open until now. */
  isCopyCurrent: boolean
  /** Read every table, and count what cannot be read as damaged. */
  isThorough: boolean
  /** Otherwise it reads this much of the newest tables, and leaves the rest `unchecked`. */
  checkedBytes: number
  /** Files that are known to be damaged, and how. */
  damaged: ReadonlyMap<string, string>
  /** Gives the row that puts a loss on record. */
  lossRow: (reason: string) => [key: string, value: string]
}

export interface FileScan extends RecordFiles {
  /** Without the damaged tables, whose sound rows are in `logged`. */
  version: Version
  view: View
  /** The tables that have not been read. The view checks what it reads of them, and LevelDB would not. */
  unchecked: TableInfo[]
}

function rowOf(key: string, value: string | undefined): Row {
  return { key, sequence: Infinity, value: value === undefined ? undefined : Buffer.from(sealText(key, value)) }
}

/** Resolves to the tables that it has not read. */
async function checkTables(
  folder: string,
  tables: TableInfo[],
  { isThorough, checkedBytes }: ScanOptions,
  { damaged }: RecordFiles
): Promise<TableInfo[]> {
  const unchecked: TableInfo[] = []
  let room = isThorough ? Infinity : checkedBytes
  for (const table of tables.toSorted((a, b) => b.number - a.number)) {
    const fault = await faultOf(folder, table, (room -= table.bytes) >= 0)
    if (fault && (isThorough || fault !== UNREADABLE)) damaged.set(tableName(table.number), fault)
    else if (room < 0 && !damaged.has(tableName(table.number))) unchecked.push(table)
  }
  return unchecked
}

/** A manifest of every table in the folder. They all go to level 0, the only one whose tables may overlap. */
async function rebuildVersion(folder: string, { names, logged, damaged }: RecordFiles): Promise<Version> {
  const version: Version = { logNumber: 0, nextFile: 0, lastSequence: 0, tables: [] }
  for (const number of numbersOf(names, '.ldb')) {
    const file = await readWhatIsLeft(join(folder, tableName(number)))
    const rows = [...salvageRows(file)]
    try {
      checkTable(file, file.length)
    } catch (error) {
      if (!(error instanceof Corruption)) throw error
      damaged.set(tableName(number), error.message)
    }
    if (rows.length === 0) continue
    for (const { sequence } of rows) version.lastSequence = Math.max(version.lastSequence, sequence)
    version.tables.push({
      number,
      level: 0,
      bytes: file.length,
      smallest: storedKeyOf(rows[0]),
      largest: storedKeyOf(rows[rows.length - 1])
    })
  }
  logged.set(UNSORTED, rowOf(UNSORTED, '1'))
  return version
}

/** Moves the sound rows of damaged tables to `logged`, unless a newer version is left elsewhere. */
async function rescueRows(folder: string, dropped: TableInfo[], kept: TableInfo[], logged: Map<string, Row>): Promise<void> {
  const rest = new View(folder, kept, new Map())
  const sequenceElsewhere = (key: string): number => {
    try {
      return rest.get(key)?.sequence ?? -1
    } catch (error) {
      if (error instanceof Corruption) return -1
      throw error
    }
  }
  const rescued = new Map<string, Row>()
  for (const { number } of dropped) {
    for (const row of salvageRows(await readWhatIsLeft(join(folder, tableName(number))))) {
      if (!logged.has(row.key) && row.sequence > (rescued.get(row.key)?.sequence ?? sequenceElsewhere(row.key))) rescued.set(row.key, row)
    }
  }
  for (const [key, row] of rescued) logged.set(key, row)
}

/** The copied rows, and the keys of those whose seals are broken. */
function copiedRows(view: View): { left: Map<string, string>; broken: string[] } {
  const [left, broken] = [new Map<string, string>(), [] as string[]]
  const allSealed = view.get(ALL_SEALED)?.value !== undefined
  for (const [from, below] of COPIED) {
    for (const { key, value } of view.range(from, below)) {
      const text = value && unsealBytes(key, value, allSealed)?.toString()
      if (text !== undefined) left.set(key, text)
      else if (value) broken.push(key)
    }
  }
  return { left, broken }
}

function reasonOf(damaged: Map<string, string>): string {
  const faults = [...damaged].slice(0, NAMED_FILES).map(([name, fault]) => `records/${name} ${fault}`)
  return faults.join('; ') + (damaged.size > NAMED_FILES ? `; ${damaged.size - NAMED_FILES} more files are damaged` : '')
}

/** Absent when the folder holds no database. It also brings `options.copy` in line with the result. */
export async function scanFiles(folder: string, options: ScanOptions): Promise<FileScan | undefined> {
  const { copy, isThorough } = options
  const files = await readRecordFiles(folder, copy.closed, isThorough)
  if (!files) return undefined
  const { names, logged, damaged } = files
  for (const [name, fault] of options.damaged) damaged.set(name, fault)
  let { version } = files
  let unchecked = version ? await checkTables(folder, version.tables, options, files) : []
  // A manifest that has lost its end names files that are gone, and LevelDB would delete the tables that took their place.
  const named = new Set(version?.tables.map(({ number }) => number))
  const isBehind =
    [...damaged.keys()].some((name) => !names.includes(name)) && numbersOf(names, '.ldb').some((number) => !named.has(number))
  if (!version || isBehind) [version, unchecked] = [await rebuildVersion(folder, files), []]

  const dropped = version.tables.filter(({ number }) => damaged.has(tableName(number)))
  const tables = version.tables.filter((table) => !dropped.includes(table))
  await rescueRows(folder, dropped, tables, logged)
  // It keeps the blocks that the start will ask for again.
  let view = new View(folder, tables, logged)
  let copied: ReturnType<typeof copiedRows>
  try {
    copied = copiedRows(view)
  } catch (error) {
    // The damage lies in a table that this scan has not checked.
    if (error instanceof Corruption && !isThorough) return scanFiles(folder, { ...options, isThorough: true })
    throw error
  }
  const { left, broken } = copied
  let rows = left
  if (damaged.size > 0 || broken.length > 0) {
    files.needsReplay = true
    const reason = damaged.size > 0 ? reasonOf(damaged) : BROKEN_ROWS
    rows = copy.restored(left, options.isCopyCurrent || files.isAsClosed).set(...options.lossRow(reason))
    for (const key of broken) logged.set(key, rowOf(key, undefined))
    for (const key of new Set([...left.keys(), ...rows.keys()]))
      if (left.get(key) !== rows.get(key)) logged.set(key, rowOf(key, rows.get(key)))
    view = new View(folder, tables, logged)
  }
  copy.rows = rows
  return { ...files, version: { ...version, tables }, view, unchecked }
}
