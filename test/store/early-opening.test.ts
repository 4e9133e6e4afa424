/** A store that is opened `early` answers before its records' tables are checked, and before LevelDB has them. */
import assert from 'node:assert/strict'
import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { filesOf, flip } from '../disk/support.js'
import { digests, multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const ROWS = Array.from({ length: 1000 }, (_, index) => ({
  table: 'numbers',
  group: String(10_000 + index),
  item: '',
  value: digests('row', 1, index).toString('hex')
}))
const BLOCKED = { table: 'settings', group: '', item: 'allowed/somebody', value: 'false' }
const LOGGED = multihashes('logged', 2000)
const open = (folder, early) => openLevelStore({ folder, bufferSize: 2 ** 22, filterMemory: 2 ** 20, early, logger: silentLogger })

/** The rows and the log of postings lie in one table. */
const sample = (async () => {
  const folder = scratch()
  const store = await open(folder)
  for (const part of [LOGGED.slice(0, 1000), LOGGED.slice(1000)]) {
    await store.postings.add(1, packMultihashes(part), false)
    await store.records.write([...ROWS, BLOCKED])
  }
  await store.close()
  await (await open(folder)).close()
  return folder
})()

/** `damaged` is something in the table, of which a bit is flipped. */
async function openCopy(t, damaged) {
  const folder = scratch()
  cpSync(await sample, folder, { recursive: true })
  const [table] = filesOf(join(folder, 'records'), '.ldb')
  const at = damaged ? readFileSync(table).indexOf(damaged) : 0
  assert.ok(at >= 0)
  if (damaged) flip(table, () => at)
  const store = await open(folder, true)
  t.after(() => store.close())
  return store
}

const rowsOf = ({ records }) => Promise.all(ROWS.map(({ group }) => records.get('numbers', group, '')))
/** The try of LevelDB's lock renames its file of messages. */
const filesIn = (folder) =>
  readdirSync(join(folder, 'records'))
    .filter((name) => !name.startsWith('LOG'))
    .map((name) => [name, readFileSync(join(folder, 'records', name))])

async function assertLosesSome(store) {
  const found = await rowsOf(store)
  assert.deepEqual(
    found,
    ROWS.map(({ value }, at) => found[at] && value)
  )
  assert.ok(found.includes(undefined) && found.filter(Boolean).length > 900)
  assert.equal(await store.records.get('settings', '', BLOCKED.item), BLOCKED.value)
  assert.equal(store.damage.list().length, 1)
}

test('it answers with the records as they were closed, and writes once the opening is finished', async (t) => {
  const store = await openCopy(t)
  assert.deepEqual(
    await rowsOf(store),
    ROWS.map(({ value }) => value)
  )
  assert.deepEqual(await store.postings.get(LOGGED[0]), [1])
  assert.deepEqual(filesIn(store.folder), filesIn(await sample))
  await store.finishOpening()
  assert.notDeepEqual(filesIn(store.folder), filesIn(await sample))
})

test('a read that meets a damaged row first gets no wrong value', async (t) => {
  const store = await openCopy(t, ROWS[500].value.slice(20, 26))
  assert.deepEqual(store.damage.list(), [])
  await assertLosesSome(store)
})

test('damage that no read has met is known once the opening is finished', async (t) => {
  const store = await openCopy(t, ROWS[500].value.slice(20, 26))
  await store.finishOpening()
  assert.match(store.damage.list()[0].reason, /\.ldb has a wrong checksum/)
  await assertLosesSome(store)
})

test('damage in the log of postings does not stop the opening', async (t) => {
  const store = await openCopy(t, LOGGED[1500].subarray(2))
  assert.match(store.damage.list()[0].reason, /\.ldb has a wrong checksum/)
  assert.deepEqual([await store.postings.get(LOGGED[0]), await store.postings.get(LOGGED[1500])], [[1], []])
})
