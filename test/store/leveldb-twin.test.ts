/** Our readers of LevelDB's files against LevelDB itself, on what seeded writes leave. FUZZ_ROUNDS sets how many stores. */
import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { checkTable, salvageRows } from '../../src/store/level/records/leveldb/rows.js'
import { Corruption } from '../../src/store/level/records/leveldb/table.js'
import { View } from '../../src/store/level/records/leveldb/view.js'
import { readRecordFiles } from '../../src/store/level/records/recovery/files.js'
import { cut, filesOf, randomOf } from '../disk/support.js'
import { digests } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 3)
const RAW = { keyEncoding: 'buffer', valueEncoding: 'buffer' }
const textOf = (bytes) => bytes.toString('latin1')

/** Keys share prefixes, and have the lowest and the highest bytes. */
const keyFrom = (random) => Buffer.from(Array.from({ length: 1 + random(5) }, () => [0, 1, 0x61, 0x7f, 0x80, 0xfe][random(6)]))

function valueFrom(random) {
  const length = random(60) === 0 ? 32_700 + random(100) : random(200)
  return Buffer.alloc(length, random(2) === 0 ? digests('value', 8, random(1000)) : 'ab')
}

async function write(random) {
  const folder = scratch()
  const shape = { compression: random(3) > 0, blockSize: 1024 << random(3), blockRestartInterval: 1 + random(20), writeBufferSize: 2 ** 16 }
  const db = new Level(folder, { ...RAW, ...shape })
  for (let step = 0; step < 60; step++) {
    if (step === 30) await db.compactRange(Buffer.of(0), keyFrom(random))
    const change = () => ({ type: random(4) === 0 ? 'del' : 'put', key: keyFrom(random), value: valueFrom(random) })
    await db.batch(Array.from({ length: 1 + random(30) }, change))
  }
  await db.close()
  return folder
}

async function assertAlike(folder, random) {
  const { version, logged, damaged } = await readRecordFiles(folder, undefined, false)
  assert.deepEqual([...damaged], [])
  const view = new View(folder, version.tables, logged)
  const copy = scratch()
  cpSync(folder, copy, { recursive: true })
  const db = new Level(copy, RAW)
  const ranges = Array.from({ length: 10 }, () => [keyFrom(random), keyFrom(random)])
  for (const [gte, lt] of [[Buffer.of(0), Buffer.of(0xff)], ...ranges]) {
    const ours = [...view.range(textOf(gte), textOf(lt))].filter(({ value }) => value).map(({ key, value }) => [key, textOf(value)])
    assert.deepEqual(
      ours,
      (await db.iterator({ gte, lt }).all()).map((row) => row.map(textOf))
    )
  }
  for (const key of Array.from({ length: 200 }, () => keyFrom(random))) assert.deepEqual(view.get(textOf(key))?.value, await db.get(key))
  await db.close()
}

test('tables, manifests and logs read as LevelDB reads them, also with a torn last write', async () => {
  for (let seed = 1; seed <= ROUNDS; seed++) {
    const random = randomOf(seed)
    const folder = await write(random)
    await assertAlike(folder, random)
    cut(filesOf(folder, '.log').sort().at(-1), 1 + random(3000))
    await assertAlike(folder, random)
  }
})

test('a table with any bytes changed is refused as corrupt or reads the same, and yields no row that it did not have', async () => {
  const random = randomOf('tables')
  const folder = await write(random)
  const file = readFileSync(filesOf(folder, '.ldb')[0])
  const rowsOf = (bytes) => [...salvageRows(bytes)].map(({ key, sequence, value }) => `${key} ${sequence} ${value?.toString('hex')}`)
  const rows = new Set(rowsOf(file))
  for (let round = 0; round < 30 * ROUNDS; round++) {
    const changed = Buffer.from(file.subarray(0, random(8) === 0 ? 1 + random(file.length) : file.length))
    // The footer has no checksum.
    const at = Math.max(0, random(2) === 0 ? changed.length - 1 - random(48) : random(changed.length))
    changed.fill([0, 0xff, random(256)][random(3)], at, Math.min(changed.length, at + 1 + random(random(2) === 0 ? 2 : 40)))
    const left = rowsOf(changed)
    assert.ok(
      left.every((row) => rows.has(row)),
      `round ${round}`
    )
    try {
      checkTable(changed, file.length)
    } catch (error) {
      assert.ok(error instanceof Corruption, `round ${round}: ${error.stack}`)
      continue
    }
    assert.equal(left.length, rows.size)
  }
})

test('a log or a manifest with any bytes changed yields no row that was not written', async () => {
  const random = randomOf('logs')
  const folder = await write(random)
  const db = new Level(folder, RAW)
  for (let index = 0; index < 50; index++) await db.put(Buffer.of(index), valueFrom(random))
  await db.close()
  const { logged } = await readRecordFiles(folder, undefined, false)
  const files = [filesOf(folder, '.log')[0], join(folder, readFileSync(join(folder, 'CURRENT'), 'utf8').trim())]
  for (let round = 0; round < 20 * ROUNDS; round++) {
    const path = files[round % 2]
    const file = readFileSync(path)
    const at = random(file.length)
    writeFileSync(path, Buffer.from(file).fill(random(256), at, Math.min(file.length, at + 1 + random(20))))
    for (const [key, row] of (await readRecordFiles(folder, undefined, false)).logged) assert.deepEqual(row, logged.get(key))
    writeFileSync(path, file)
  }
})
