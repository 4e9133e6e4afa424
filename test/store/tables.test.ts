import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { keyBytes, keyOf, valueIn } from '../../src/store/level/records/leveldb/block.js'
import { FIRST_TABLE, writeManifest } from '../../src/store/level/records/leveldb/manifest.js'
import { Table } from '../../src/store/level/records/leveldb/table.js'
import { TableWriter } from '../../src/store/level/records/leveldb/table-writer.js'
import { stopMappingTables } from '../../src/store/level/records/unmapped.js'
import { scratch } from '../support/paths.js'

const encodings = { keyEncoding: 'buffer', valueEncoding: 'buffer' }
const rows = Array.from({ length: 600 }, (_, index) => [keyOf(index * 129, index % 2), Buffer.alloc((index * 37) % 3000, index)])

test('`level` reads the tables and the manifest that we write', async () => {
  const folder = scratch()
  const tables = [rows.slice(0, 200), rows.slice(200)].map((part, index) => {
    const writer = new TableWriter(folder, FIRST_TABLE + index)
    for (const [key, value] of part) writer.put(keyBytes(key), value)
    const table = writer.finish()
    writer.close()
    return table
  })
  writeManifest(folder, tables)
  const db = new Level(folder, { ...encodings, createIfMissing: false })
  assert.deepEqual(
    await db.iterator().all(),
    rows.map(([key, value]) => [keyBytes(key), value])
  )
  assert.deepEqual(await db.get(keyBytes(rows[333][0])), rows[333][1])
  await db.close()
})

/** Returns the open database, which has one table. */
async function writtenByLevel() {
  const db = new Level(scratch(), { ...encodings, compression: false })
  await db.batch(rows.map(([key, value]) => ({ type: 'put', key: keyBytes(key), value })))
  await db.compactRange(Buffer.alloc(5, 0xff), Buffer.alloc(5, 0xff))
  return db
}

test('we read the tables that `level` writes, and agree on their checksums', async () => {
  const db = await writtenByLevel()
  await db.close()
  const table = await Table.open(join(db.location, '000005.ldb'))
  assert.equal(table.lastKey, rows.at(-1)[0])
  for (const [key, value] of rows) {
    const { position, length } = table.blockOf(key)
    assert.deepEqual(valueIn(await table.read(position, length), key), value)
  }
  await table.close()
})

test('LevelDB maps no table once its places for mappings are taken', { skip: process.platform !== 'linux' }, async () => {
  const isMapped = async () => {
    const db = await writtenByLevel()
    assert.deepEqual(await db.get(keyBytes(rows[5][0])), rows[5][1])
    const maps = readFileSync('/proc/self/maps', 'utf8')
    await db.close()
    return maps.includes(db.location)
  }
  assert.equal(await isMapped(), true)
  assert.equal(await stopMappingTables(), true)
  assert.equal(await isMapped(), false)
})
