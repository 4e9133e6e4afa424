/**
 * Opens LevelDB on what a scan found. LevelDB reads sound logs itself. Otherwise their rows, and those saved from damaged
 * tables, are replayed: moved to the file `REPLAY`, and written to LevelDB from there. A crash at any step loses nothing.
 */
import { copyFile, link, mkdir, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { Level } from 'level'
import { replaceFile, syncNames } from '../../../../util/files.js'
import { encodeBatch, type Row } from '../leveldb/batch.js'
import { encodeLog } from '../leveldb/log.js'
import { encodeVersion } from '../leveldb/version.js'
import { logName, numbersOf, REPLAY } from './files.js'
import { type FileScan, UNSORTED } from './scan-files.js'

/** Keys are hashes, so few blocks are read twice; lookups keep the records that they use. */
const CACHE_BYTES = 2 ** 20
const AS_BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

const keyOf = ({ key }: Row): Buffer => Buffer.from(key, 'latin1')

/** `level` types only what browsers have too; on Node it is classic-level. */
export type Database = Level<string, string> & { compactRange(start: string, end: string): Promise<void> }

export function compactAll(db: Database): Promise<void> {
  return db.compactRange('\0', '\x7f')
}

/** LevelDB deletes the files that it has no use for, so the damaged ones get a second name. */
async function keepDamaged(folder: string, { names, damaged }: FileScan): Promise<void> {
  const aside = join(dirname(folder), 'aside', `records-${new Date().toISOString().replaceAll(/[-:.]/g, '')}`)
  for (const name of names.filter((each) => damaged.has(each))) {
    const [from, to] = [join(folder, name), join(aside, name)]
    await mkdir(aside, { recursive: true })
    // The copy is only for an operator to look at, and one that cannot be read must not hold the store up.
    await link(from, to).catch(() => copyFile(from, to).catch(() => {}))
  }
}

/** Leaves the folder with no log for LevelDB to read, and no damaged table in its manifest. The scan's view stays valid. */
export async function prepareReplay(folder: string, found: FileScan): Promise<void> {
  const { names, version, logged, damaged } = found
  await keepDamaged(folder, found)
  await replaceFile(join(folder, REPLAY), encodeLog(encodeBatch(logged)))
  for (const number of numbersOf(names, '.log')) await rm(join(folder, logName(number)), { force: true })
  if (damaged.size === 0) return
  const number = names.reduce((most, name) => Math.max(most, Number(/\d+/.exec(name)?.[0] ?? 0)), version.nextFile) + 1
  const manifest = `MANIFEST-${String(number).padStart(6, '0')}`
  await replaceFile(join(folder, manifest), encodeVersion({ ...version, nextFile: number + 1 }))
  await replaceFile(join(folder, 'CURRENT'), `${manifest}\n`)
}

async function writeRows(db: Database, rows: Iterable<Row>): Promise<void> {
  const batch = db.batch()
  for (const row of rows) {
    if (row.value) batch.put(keyOf(row), row.value, AS_BYTES)
    else batch.del(keyOf(row), AS_BYTES)
  }
  await batch.write({ sync: true })
}

/** The logged rows that LevelDB lacks. It passes over a log that it fails to open or read, and reports no error. */
async function missedRows(db: Database, { logged }: FileScan): Promise<Row[]> {
  const rows = [...logged.values()]
  const stored = await db.getMany<Buffer, Buffer | undefined>(rows.map(keyOf), AS_BYTES)
  return rows.filter(({ value }, at) => (value ? !stored[at]?.equals(value) : stored[at] !== undefined))
}

async function replay(db: Database, { logged }: FileScan): Promise<void> {
  await writeRows(db, logged.values())
  if (logged.get(UNSORTED)?.value) {
    await compactAll(db)
    // This write fails if the compaction did.
    await db.del(UNSORTED, { sync: true })
  }
  await rm(join(db.location, REPLAY))
}

/** If the scan `needsReplay`, call `prepareReplay` first. Without a scan it makes a new database. */
export async function openLevel(folder: string, found: FileScan | undefined): Promise<Database> {
  if (!found) await rm(join(folder, 'CURRENT'), { force: true })
  const db = new Level(folder, { cacheSize: CACHE_BYTES, createIfMissing: !found }) as Database
  await db.open().catch((error: Error) => Promise.reject(error.cause ?? error))
  try {
    if (found?.needsReplay) await replay(db, found)
    else if (found) await writeRows(db, await missedRows(db, found))
    // LevelDB does not sync its switch to a new manifest, nor the names of a new database's folders.
    for (const each of found ? [folder] : [folder, dirname(folder), dirname(dirname(folder))]) await syncNames(each)
    return db
  } catch (error) {
    await db.close()
    throw error
  }
}
