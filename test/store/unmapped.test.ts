/** unmapped.ts leans on a limit of the pinned LevelDB. It is of the whole process, so this test has one to itself. */
import assert from 'node:assert/strict'
import { linkSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { keyBytes, keyOf } from '../../src/store/level/records/leveldb/block.js'
import { tableName } from '../../src/store/level/records/leveldb/coding.js'
import { FIRST_TABLE, writeManifest } from '../../src/store/level/records/leveldb/manifest.js'
import { TableWriter } from '../../src/store/level/records/leveldb/table-writer.js'
import { scratch } from '../support/paths.js'

/** Opens each of so many tables, and resolves to how many of them are mapped. */
async function mappedOf(t, count) {
  const folder = scratch()
  const keys = Array.from({ length: count }, (_, index) => keyBytes(keyOf(index)))
  const writer = new TableWriter(folder, FIRST_TABLE)
  writer.put(keys[0], Buffer.of(0))
  const { bytes } = writer.finish()
  writer.close()
  const tables = keys.map((key, index) => ({ number: FIRST_TABLE + index, bytes, firstKey: key, lastKey: key }))
  for (const { number } of tables.slice(1)) linkSync(join(folder, tableName(FIRST_TABLE)), join(folder, tableName(number)))
  writeManifest(folder, tables)
  const db = new Level(folder, { keyEncoding: 'buffer', maxOpenFiles: 16_000 })
  t.after(() => db.close())
  await db.getMany(keys)
  return readFileSync('/proc/self/maps', 'utf8').split(`${folder}/`).length - 1
}

test(
  'LevelDB maps 1,000 tables in a process, whichever databases they are of, and no more',
  { skip: process.platform !== 'linux' },
  async (t) => {
    assert.deepEqual([await mappedOf(t, 990), await mappedOf(t, 30), await mappedOf(t, 5)], [990, 10, 0])
  }
)
