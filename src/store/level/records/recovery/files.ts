/** Reads what the files of the records' LevelDB say, without LevelDB, which would pass over any part that it cannot read. */
import { readFileSync } from 'node:fs'
import { open, readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, messageOf } from '../../../../errors.js'
import { namesIn } from '../../../../util/files.js'
import { StoreError } from '../../../store.js'
import { decodeBatch, type Row } from '../leveldb/batch.js'
import { tableName } from '../leveldb/coding.js'
import { readLog } from '../leveldb/log.js'
import { decodeVersion, type TableInfo, type Version } from '../leveldb/version.js'

/** Holds the rows of a replay until LevelDB has them. While this file exists, the logs are ignored. */
export const REPLAY = 'REPLAY'

const READ_TRIES = 3
const READ_PAUSE_MS = 200
const PAGE_BYTES = 4096

/** The newest log as a store left it when it closed. */
export interface ClosedLog {
  number: number
  bytes: number
}

export interface RecordFiles {
  /** The names in the folder. */
  names: string[]
  /** Absent when the manifest is damaged. */
  version?: Version
  /** The newest version of each key that no table has yet. */
  logged: Map<string, Row>
  /** Nothing has been written since the store was closed with that `ClosedLog`. */
  isAsClosed: boolean
  /** LevelDB cannot be left to read the logs: one is torn, `REPLAY` stands for them, or `logged` has rows from a repair. */
  needsReplay: boolean
  /** What is wrong with each damaged file, as a phrase that follows its name. */
  damaged: Map<string, string>
}

export const logName = (number: number): string => tableName(number).replace('.ldb', '.log')

/** The numbers of the files with this ending, ascending. */
export function numbersOf(names: string[], ending: '.log' | '.ldb'): number[] {
  return names
    .filter((name) => name.endsWith(ending) && /^\d+\.\w+$/.test(name))
    .map((name) => Number.parseInt(name))
    .sort((a, b) => a - b)
}

/** A file with zeros in place of the pages that cannot be read. One that is absent is empty. */
export async function readWhatIsLeft(path: string): Promise<Buffer> {
  const whole = await readFile(path).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return Buffer.alloc(0)
    if (codeOf(error) !== 'EIO') throw error
    return undefined
  })
  if (whole) return whole
  const file = await open(path, 'r')
  try {
    const bytes = Buffer.alloc((await file.stat()).size)
    for (let at = 0; at < bytes.length; at += PAGE_BYTES)
      await file.read(bytes, at, Math.min(PAGE_BYTES, bytes.length - at), at).catch(() => {})
    return bytes
  } finally {
    await file.close()
  }
}

async function readManifest(read: (name: string) => Promise<Buffer>, names: string[]): Promise<Version | string> {
  const name = names.includes('CURRENT') ? (await read('CURRENT')).toString().trimEnd() : ''
  if (!name.startsWith('MANIFEST-') || !names.includes(name)) return 'CURRENT'
  const { records, state } = readLog(await read(name))
  const version = decodeVersion(records)
  // LevelDB starts a manifest with two records, and only the second has the file numbers.
  return state === 'damaged' || version.nextFile === 0 ? name : version
}

/** What the manifest of a LevelDB says, which may be open. Absent when that is damaged. */
export async function readVersion(folder: string): Promise<Version | undefined> {
  const version = await readManifest((name) => readFile(join(folder, name)), await readdir(folder))
  return typeof version === 'string' ? undefined : version
}

export async function listTables(folder: string): Promise<TableInfo[] | undefined> {
  return (await readVersion(folder))?.tables
}

/**
 * Absent when the folder holds no database. An I/O error that lasts rejects, so that a disk which is only away for a
 * while costs nothing; with `giveUp`, what cannot be read counts as damaged.
 */
export async function readRecordFiles(folder: string, closed: ClosedLog | undefined, giveUp: boolean): Promise<RecordFiles | undefined> {
  const names = await namesIn(folder)
  const logs = numbersOf(names, '.log')
  const damaged = new Map<string, string>()
  async function read(name: string): Promise<Buffer> {
    const path = join(folder, name)
    for (let tries = 1; ; tries++, await sleep(READ_PAUSE_MS)) {
      try {
        return readFileSync(path)
      } catch (cause) {
        if (codeOf(cause) !== 'EIO') throw cause
        if (tries < READ_TRIES) continue
        const advice = 'nothing was changed, and "ipnid check --repair" would give up the unreadable part'
        if (!giveUp) throw new StoreError('ERR_STORE_UNAVAILABLE', `${path} cannot be read (${messageOf(cause)}); ${advice}`, { cause })
        damaged.set(name, 'cannot be read')
        return readWhatIsLeft(path)
      }
    }
  }

  const manifest = await readManifest(read, names)
  const version = typeof manifest === 'string' ? undefined : manifest
  if (typeof manifest === 'string') damaged.set(manifest, 'is corrupt or missing')
  const first = version?.logNumber ?? 0
  const isReplaying = names.includes(REPLAY)
  const isAsClosed = closed !== undefined && !isReplaying && Math.max(first, ...logs) <= closed.number
  for (const number of isReplaying ? [] : [first, isAsClosed ? closed.number : 0])
    if (number > 0 && !logs.includes(number)) damaged.set(logName(number), 'is missing')

  const logged = new Map<string, Row>()
  const sources = isReplaying ? [REPLAY] : logs.filter((number) => number >= first).map(logName)
  let needsReplay = isReplaying
  for (const name of sources) {
    const file = await read(name)
    const { records, state } = readLog(file)
    for (const record of records) for (const row of decodeBatch(record)) logged.set(row.key, row)
    // LevelDB would start a new log first, and after a second crash the torn one would pass for damaged.
    if (state === 'torn') needsReplay = true
    const isClosedLog = isAsClosed && name === logName(closed.number)
    const mayBeTorn = !isReplaying && !isClosedLog && name === sources.at(-1)
    if (isClosedLog && file.length < closed.bytes) damaged.set(name, 'has lost its end')
    else if (state === 'damaged' || (state === 'torn' && !mayBeTorn)) damaged.set(name, damaged.get(name) ?? 'has a wrong checksum')
  }
  // LevelDB does not sync its very first manifest, so a power cut may leave that empty.
  if (!version && logged.size === 0 && numbersOf(names, '.ldb').length === 0) return undefined
  return { names, version, logged, isAsClosed, needsReplay, damaged }
}
