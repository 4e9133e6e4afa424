/**
 * Makes LevelDB read its tables with pread. It maps the first 1,000 tables that a process has open, and has no option
 * against that. A mapped table costs the device's whole read-ahead for one cold record, and ends the process with SIGBUS
 * when a page cannot be read. So this module takes the 1,000 places for good, with one tiny table under 1,000 names.
 */
import { linkSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Level } from 'level'
import { keyBytes, keyOf } from './leveldb/block.js'
import { tableName } from './leveldb/coding.js'
import { FIRST_TABLE, writeManifest } from './leveldb/manifest.js'
import { TableWriter } from './leveldb/table-writer.js'

const MAPPED_TABLES = 1000

let holder: Promise<Level<Buffer, Buffer> | undefined> | undefined

/** Call it before any database that has tables is opened. It resolves to false where no temporary folder can be written: tables are then mapped. */
export async function stopMappingTables(): Promise<boolean> {
  // Windows can remove no open file, and its LevelDB has no such limit.
  if (process.platform === 'win32') return false
  // /dev/shm is memory: quick, and writable also when the disk is full.
  holder ??= holdMappings('/dev/shm')
    .catch(() => holdMappings(tmpdir()))
    .catch(() => undefined)
  return (await holder) !== undefined
}

async function holdMappings(parent: string): Promise<Level<Buffer, Buffer>> {
  const folder = mkdtempSync(join(parent, 'ipnid-'))
  try {
    const keys = writeTables(folder)
    // The cache of tables has sixteen parts, and none of them may fill.
    const db = new Level<Buffer, Buffer>(folder, { keyEncoding: 'buffer', createIfMissing: false, maxOpenFiles: 16 * MAPPED_TABLES })
    await db.open()
    await db.getMany(keys)
    return db
  } finally {
    // A mapping outlives its file's names.
    rmSync(folder, { recursive: true, force: true })
  }
}

/** Returns a key for each table, whose lookup opens that table. */
function writeTables(folder: string): Buffer[] {
  const keys = Array.from({ length: MAPPED_TABLES }, (_, index) => keyBytes(keyOf(index)))
  const writer = new TableWriter(folder, FIRST_TABLE)
  try {
    writer.put(keys[0], Buffer.of(0))
    const { bytes } = writer.finish()
    const tables = keys.map((key, index) => ({ number: FIRST_TABLE + index, bytes, firstKey: key, lastKey: key }))
    for (const { number } of tables.slice(1)) linkSync(`${folder}/${tableName(FIRST_TABLE)}`, `${folder}/${tableName(number)}`)
    writeManifest(folder, tables)
    return keys
  } finally {
    writer.close()
  }
}
