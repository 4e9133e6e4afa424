/** Damage to the files of the records' LevelDB, as the store meets it. */
import assert from 'node:assert/strict'
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { encodeLog, readLog } from '../../src/store/level/records/leveldb/log.js'
import { RecordEngine } from '../../src/store/level/records/record-engine.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { digests } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { cut, filesOf, flip, randomOf } from './support.js'

const ROWS = 1500
const ROWS_A_WRITE = 25
const rowOf = (index, round) => ({
  table: 'numbers',
  group: String(10_000 + index),
  item: '',
  value: `${round} ${digests('row', 1, index).toString('hex')}`
})
const BLOCKED = { table: 'settings', group: '', item: 'allowed/somebody', value: 'false' }
const open = (folder, options) => openLevelStore({ folder, bufferSize: 2 ** 18, filterMemory: 2 ** 20, logger: silentLogger, ...options })
const inRecords = (folder, ending) => filesOf(join(folder, 'records'), ending)
const manifestOf = (folder) => join(folder, 'records', readFileSync(join(folder, 'records/CURRENT'), 'utf8').trim())

/** Every row is in a table, every second one anew in another, and every third in the log. */
const sample = (async () => {
  const folder = scratch()
  const values = []
  for (const round of [1, 2, 3]) {
    const store = await open(folder)
    await store.records.reserve(100)
    const rows = Array.from({ length: ROWS / round }, (_, index) => rowOf(index * round, round))
    for (const [index, { value }] of rows.entries()) values[index * round] = value
    for (let at = 0; at < rows.length; at += ROWS_A_WRITE) await store.records.write([...rows.slice(at, at + ROWS_A_WRITE), BLOCKED])
    await store.close()
  }
  return { folder, values }
})()

async function copyOfSample() {
  const folder = scratch()
  cpSync((await sample).folder, folder, { recursive: true })
  return folder
}

/** A lost row is absent or as it was earlier, and never anything else. Resolves to how many are lost. */
async function countLost({ records }) {
  let lost = 0
  for (const [index, value] of (await sample).values.entries()) {
    const found = await records.get('numbers', rowOf(index).group, '')
    if (found === value) continue
    assert.ok([undefined, rowOf(index, 1).value, rowOf(index, 2).value].includes(found), `row ${index} reads ${found}`)
    lost++
  }
  assert.equal(await records.get('settings', '', BLOCKED.item), BLOCKED.value)
  return lost
}

async function assertRecovers(folder, most, reason) {
  let lost
  for (const mode of ['check', 'run', 'run']) {
    const store = await open(folder, { mode })
    try {
      assert.equal(await countLost(store), (lost ??= await countLost(store)))
      assert.ok(lost <= most, `${lost} rows are lost`)
      assert.equal(store.damage.list().length, 1)
      assert.match(store.damage.list()[0].reason, reason)
      if (mode === 'run') assert.ok((await store.records.reserve(1)) > 300)
    } finally {
      await store.close()
    }
  }
}

async function compact(folder) {
  const store = await open(folder)
  await store.postings.compact()
  await store.close()
}

const DAMAGES = [
  [
    'a bit of the log is flipped',
    ROWS_A_WRITE,
    /log has a wrong checksum/,
    (folder) => flip(inRecords(folder, '.log')[0], (size) => size / 3)
  ],
  [
    "a bit of the log's last write is flipped",
    ROWS_A_WRITE,
    /log has a wrong/,
    (folder) => flip(inRecords(folder, '.log')[0], (size) => size - 99)
  ],
  ['the log loses its end', 4 * ROWS_A_WRITE, /log has lost its end/, (folder) => cut(inRecords(folder, '.log')[0], 4096)],
  ['the log is gone', ROWS / 3, /log is missing/, (folder) => rmSync(inRecords(folder, '.log')[0])],
  ["a bit of a table's first block is flipped", 60, /ldb has a wrong checksum/, (folder) => flip(inRecords(folder, '.ldb')[0], () => 20)],
  ['a table loses its last 4 KiB', 60, /ldb has lost its end/, (folder) => cut(inRecords(folder, '.ldb')[0], 4096)],
  ['a table is gone', ROWS / 3, /ldb is missing/, (folder) => rmSync(inRecords(folder, '.ldb')[0])],
  ['a bit of the manifest is flipped', 0, /MANIFEST-\d+ is corrupt/, (folder) => flip(manifestOf(folder), () => 20)],
  ['the manifest loses its end', 0, /MANIFEST-\d+ is corrupt/, (folder) => cut(manifestOf(folder), 10)],
  ['the manifest loses its last compaction', 0, /is missing/, (folder) => compact(folder).then(() => cut(manifestOf(folder), 10))],
  ['CURRENT is gone', 0, /CURRENT is corrupt or missing/, (folder) => rmSync(join(folder, 'records/CURRENT'))]
]

for (const [what, most, reason, damage] of DAMAGES) {
  test(`when ${String(what)}, a start reports it once and loses only the rows that lay there`, async () => {
    const folder = await copyOfSample()
    await damage(folder)
    await assertRecovers(folder, most, reason)
  })
}

async function assertWhole(folder) {
  const store = await open(folder)
  assert.deepEqual([await countLost(store), store.damage.list()], [0, []])
  await store.close()
}

test('a start replays nothing when the log is sound', async () => {
  const folder = await copyOfSample()
  // A replay could not write its file.
  mkdirSync(join(folder, 'records/REPLAY.new'))
  const store = await open(folder)
  assert.equal(store.fault(), undefined)
  await store.close()
  await assertWhole(folder)
})

test('a sound log that LevelDB then fails to read loses no row', async () => {
  const folder = await copyOfSample()
  const engine = await RecordEngine.scan(join(folder, 'records'), 'run', assert.fail)
  cut(inRecords(folder, '.log')[0], 4096)
  await engine.open()
  await engine.close(true)
  await assertWhole(folder)
})

test('a damaged file is kept aside as it was', async () => {
  const folder = await copyOfSample()
  const [log] = inRecords(folder, '.log')
  flip(log, (size) => size / 2)
  const bytes = readFileSync(log)
  await (await open(folder)).close()
  assert.deepEqual(
    filesOf(join(folder, 'aside'), '.log').map((file) => readFileSync(file)),
    [bytes]
  )
})

test('no flipped bit in any file loses a row in silence', async () => {
  const random = randomOf(process.env.DAMAGE_SEED ?? 1)
  for (let round = 0; round < Number(process.env.DAMAGE_FLIPS ?? 12); round++) {
    const folder = await copyOfSample()
    const names = readdirSync(join(folder, 'records')).filter((name) => !name.startsWith('LO'))
    const name = names[random(names.length)]
    flip(join(folder, 'records', name), random, random(8))
    if (random(2) === 0 && name !== 'SPARE') rmSync(join(folder, 'records/SPARE'))
    const store = await open(folder).catch((error) => assert.match(error.message, /has lost its records/))
    if (store && (await countLost(store)) > 0) assert.equal(store.damage.list().length, 1, `${name} in round ${round}`)
    await store?.close()
    rmSync(folder, { recursive: true })
  }
})

test('a log tells a torn last write from any flipped bit', () => {
  const file = Buffer.concat([300, 40, 2000].map((length) => encodeLog(Buffer.alloc(length, 'record'))))
  const lastStart = file.length - 2007
  for (let length = lastStart + 1; length < file.length; length += 3) {
    for (const torn of [file.subarray(0, length), Buffer.from(file).fill(0, Math.max(lastStart, length - (length % 512)))]) {
      const { state, records } = readLog(torn)
      assert.deepEqual([state, records.length], ['torn', 2])
    }
  }
  for (let bit = 0; bit < (lastStart + 30) * 8; bit++) {
    const flipped = Buffer.from(file)
    flipped[bit >> 3] ^= 1 << (bit & 7)
    const { state, records } = readLog(flipped)
    assert.ok(state === 'damaged' && records.length >= 2, `bit ${bit}`)
  }
})

const NOTICED = {
  'reads, none of which fails': [(table) => cut(table, 30_000), countLost],
  'the scrub, unprompted': [(table) => flip(table, (size) => size / 2), () => {}, { scrubInterval: 200 }],
  'a compaction, before it would hide the damage': [(table) => flip(table, (size) => size / 2), (store) => store.postings.compact()],
  'a backup, before it would hide the damage': [(table) => flip(table, (size) => size / 2), (store) => store.backup(scratch())]
}

for (const [how, [damage, use, options]] of Object.entries(NOTICED)) {
  test(`a table that is damaged while the store is open is noticed by ${how}`, async (t) => {
    const folder = await copyOfSample()
    const store = await open(folder, options)
    t.after(() => store.close())
    store.postings.collectWith(async () => new Set())
    damage(inRecords(folder, '.ldb')[0])
    await use(store)
    await until('the damage is reported', () => store.damage.list().length > 0)
    await store.records.write([BLOCKED])
    await store.close()
    await assertRecovers(folder, 200, /\.ldb has/)
  })
}

test('a store whose creation was cut short is none to a check, and a start makes it', async () => {
  const folder = scratch()
  mkdirSync(join(folder, 'records'))
  writeFileSync(join(folder, 'records/MANIFEST-000001'), '')
  writeFileSync(join(folder, 'records/CURRENT'), 'MANIFEST-000001\n')
  await assert.rejects(open(folder, { mode: 'check' }), { code: 'ERR_NOT_FOUND' })
  const store = await open(folder)
  assert.deepEqual(store.damage.list(), [])
  await store.close()
})

test('a store that has lost its seed and the spare of it is refused by name', async () => {
  const folder = await copyOfSample()
  for (const file of [...inRecords(folder, '.ldb'), join(folder, 'records/SPARE')]) writeFileSync(file, '')
  await assert.rejects(open(folder), { code: 'ERR_STORE_CORRUPT', message: /has lost its records: restore a backup/ })
})
