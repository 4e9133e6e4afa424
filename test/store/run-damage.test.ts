import assert from 'node:assert/strict'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Table } from '../../src/store/level/records/leveldb/table.js'
import { rangesOf } from '../../src/store/level/runs/number-ranges.js'
import { multihashes } from '../support/chain.js'
import { until } from '../support/wait.js'
import { openLevel } from './back-ends.js'
import { put } from './contract.js'
import { assertHolds, tablesOf } from './run-support.js'

const [lost, sound] = [multihashes('lost', 3000), multihashes('sound', 3000)]
const LOST_NUMBERS = [
  [1, 2],
  [7, 7]
]

/** Run 1 has `lost` under the numbers 1, 2 and 7. Run 2 has `sound` under 3, and the first of `lost` too. */
async function twoRuns(t, options) {
  const held = await openLevel(t, options)
  await Promise.all([1, 2, 7].map((number, index) => put(held.store, number, lost.slice(index * 1000, index * 1000 + 1000), 500)))
  await put(held.store, 3, [...sound, lost[0]], 1000)
  assert.equal((await held.store.stats()).runs, 2)
  return held
}

const cut = (path, bytes) => truncateSync(path, Math.max(0, statSync(path).size - bytes))

function flip(path, at) {
  const bytes = readFileSync(path)
  bytes[at < 0 ? bytes.length + at : at] ^= 4
  writeFileSync(path, bytes)
}

const lookUpLost = ({ postings }) => Promise.all(lost.map((multihash) => postings.get(multihash)))

/** Run 1 is set aside and reported once, also after a restart, and the rest works. */
async function assertSetAside(held, reason, isKept = true) {
  await until('the damage is listed', () => held.store.damage.list().length > 0)
  await assertHolds(held.store, sound, [3])
  await held.reopen()
  const [damage, ...others] = held.store.damage.list()
  assert.deepEqual([damage.lost, damage.numbers, others], ['postings', LOST_NUMBERS, []])
  assert.match(damage.reason, reason)
  assert.equal(existsSync(join(held.folder, 'runs/1')), false)
  assert.equal(existsSync(join(held.folder, 'aside/run-1/CURRENT')), isKept)
  await assertHolds(held.store, [lost[0], ...sound.slice(0, 100)], [3])
  await put(held.store, 8, lost, 1000)
  await assertHolds(held.store, lost.slice(1, 100), [8])
}

for (const [what, harm, reason] of [
  ['its pages lose their last 4 KiB', ([pages]) => cut(pages, 4096), /a table of run 1 is corrupt: 000003.ldb has lost its end/],
  ['its filter and numbers lose their last 4 KiB', ([, summary]) => cut(summary, 4096), /000004.ldb has lost its end/],
  ['a table is empty', ([pages]) => truncateSync(pages, 0), /has lost its end/],
  ['a table is gone', ([pages]) => rmSync(pages), /a table of run 1 is corrupt: it is missing/],
  ["a bit of a table's index is flipped", ([pages]) => flip(pages, -70), /a checksum of 000003.ldb is wrong/],
  ['a bit of its filter is flipped', ([, summary]) => flip(summary, 100), /the filter of run 1 is corrupt: its checksum is wrong/]
]) {
  test(`a start sets a run aside when ${String(what)}`, async (t) => {
    const held = await twoRuns(t)
    await held.store.close()
    harm(tablesOf(held.folder, 1))
    held.store = await held.open()
    await assertSetAside(held, reason)
  })
}

test('a start reports the numbers of a run whose folder is gone', async (t) => {
  const held = await twoRuns(t)
  await held.store.close()
  rmSync(join(held.folder, 'runs/1'), { recursive: true })
  held.store = await held.open()
  await assertSetAside(held, /ENOENT/, false)
})

for (const [what, harm, reason] of [
  ['cut', (pages) => cut(pages, 60_000), /run 1 is corrupt: 000003.ldb has lost its end/],
  ['flipped', (pages) => flip(pages, 50_000), /page \d+ of run 1 is corrupt: its checksum is wrong/]
]) {
  for (const { finder, find, options } of [
    { finder: 'lookups, none of which fails', find: lookUpLost },
    { finder: 'a merge, which goes on without it', find: ({ postings }) => postings.compact() },
    { finder: 'a check', find: (store) => store.verify(() => {}) },
    { finder: 'the scrub, unprompted', find: () => {}, options: { scrubInterval: 200 } }
  ]) {
    test(`a table that is ${String(what)} while the store is open is noticed by ${finder}`, async (t) => {
      const held = await twoRuns(t, options)
      harm(tablesOf(held.folder, 1)[0])
      await find(held.store)
      await assertSetAside(held, reason)
    })
  }
}

test('the scrub notices damage to what a start has read into memory', async (t) => {
  const held = await twoRuns(t, { scrubInterval: 200 })
  flip(tablesOf(held.folder, 1)[1], 100)
  await assertSetAside(held, /the filter of run 1 is corrupt/)
})

test('no flipped bit gives a wrong answer in silence', async (t) => {
  const held = await openLevel(t)
  const list = multihashes('flipped', 12)
  await put(held.store, 5, list, 6)
  await held.store.close()
  const store = join(held.folder, 'copy')
  for (const name of ['records', 'runs']) cpSync(join(held.folder, name), join(store, 'sound', name), { recursive: true })
  let noticed = 0
  for (const table of [0, 1]) {
    for (let at = 0; at < statSync(tablesOf(held.folder, 1)[table]).size; at += 23) {
      const folder = join(store, `${table}-${at}`)
      cpSync(join(store, 'sound'), folder, { recursive: true })
      flip(tablesOf(folder, 1)[table], at)
      const copy = await held.open({ folder })
      const answers = await Promise.all(list.map((multihash) => copy.postings.get(multihash)))
      if (copy.damage.list().length > 0) noticed++
      else assert.deepEqual(answers.map(String), Array(12).fill('5'), `byte ${at} of table ${table}`)
      await copy.close()
    }
  }
  assert.ok(noticed > 20, `${noticed} flips were noticed`)
})

/** Makes reads of run 1's pages fail with EIO while `failing()` says so. Returns a count of the reads that it let through. */
function failReads(t, folder, failing) {
  const { size } = statSync(tablesOf(folder, 1)[0])
  const passed = { count: 0 }
  for (const method of ['read', 'readSync']) {
    const original = Table.prototype[method]
    t.mock.method(Table.prototype, method, function (...args) {
      if (this.size !== size) return original.apply(this, args)
      const error = Object.assign(new Error('EIO: i/o error, read'), { code: 'EIO' })
      if (!failing()) return (passed.count++, original.apply(this, args))
      if (method === 'read') return Promise.reject(error)
      throw error
    })
  }
  return passed
}

test('an I/O error that passes fails one lookup and costs nothing', async (t) => {
  const held = await twoRuns(t)
  let failures = 1
  const passed = failReads(t, held.folder, () => failures-- > 0)
  await assert.rejects(held.store.postings.get(lost[1]), {
    code: 'ERR_STORE_UNAVAILABLE',
    message: /page \d+ of run 1 cannot be read: EIO/
  })
  await until('the page has been read again', () => passed.count > 0)
  await assertHolds(held.store, lost.slice(1, 1000), [1])
  failures = 1
  await held.reopen()
  assert.ok(failures < 0)
  assert.deepEqual(held.store.damage.list(), [])
  await assertHolds(held.store, lost.slice(1, 1000), [1])
})

test('an I/O error that lasts sets its run aside', async (t) => {
  const held = await twoRuns(t)
  failReads(t, held.folder, () => held.store.damage.list().length === 0)
  await assert.rejects(held.store.postings.get(lost[1]), { code: 'ERR_STORE_UNAVAILABLE' })
  await assertSetAside(held, /EIO/)
})

test('a start moves a run that the manifest does not name aside, deletes an unfinished one, and uses neither id again', async (t) => {
  const held = await twoRuns(t)
  await held.store.close()
  cpSync(join(held.folder, 'runs/1'), join(held.folder, 'runs/5'), { recursive: true })
  mkdirSync(join(held.folder, 'runs/4.unfinished'))
  held.store = await held.open()
  await held.reopen()
  await put(held.store, 9, lost.slice(0, 10), 5)
  assert.deepEqual(readdirSync(join(held.folder, 'runs')).sort(), ['1', '2', '6'])
  assert.deepEqual(readFileSync(join(held.folder, 'aside/run-5/000003.ldb')), readFileSync(join(held.folder, 'runs/1/000003.ldb')))
  assert.deepEqual(held.store.damage.list(), [])
})

test("a run's ranges cover all its numbers, and give up the smallest gaps first", () => {
  const pairs = Int32Array.from([900, 3, 1, 2, 3, 40, 44, 5000].flatMap((number) => [number, 1]))
  assert.equal(rangesOf(pairs).join(' '), '1,3 40,40 44,44 900,900 5000,5000')
  assert.equal(rangesOf(pairs, 4).join(' '), '1,3 40,44 900,900 5000,5000')
  assert.equal(rangesOf(pairs, 1).join(' '), '1,5000')
})
