import assert from 'node:assert/strict'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { Level } from 'level'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { planMerge } from '../../src/store/level/merge/merge-plan.js'
import { multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { openLevel } from './back-ends.js'
import { put } from './contract.js'
import { assertHolds, settled } from './run-support.js'

test('runs are merged in the background, and every posting stays findable meanwhile', async (t) => {
  const { store } = await openLevel(t)
  store.postings.collectWith(async () => new Set())
  const lists = Array.from({ length: 20 }, (_, index) => multihashes(`merged ${index}`, 5000))
  for (const [index, list] of lists.entries()) await put(store, index + 1, [...list, ...list.slice(0, 100)], 2000)
  do for (const [index, list] of lists.entries()) await assertHolds(store, list.slice(0, 50), [index + 1])
  while (await store.stats().then(({ merging }) => merging))
  const { runs, postings } = await settled(store)
  assert.ok(runs < 16, `${runs} runs are left`)
  assert.equal(postings, 100_000)
  for (const [index, list] of lists.entries()) await assertHolds(store, list, [index + 1])
})

test('a run of several slices answers in full, with its filter and without', async (t) => {
  const held = await openLevel(t, { bufferSize: 2 ** 22 })
  const [large, small] = [multihashes('large', 150_000), multihashes('small', 30)]
  await put(held.store, 1, large, 16_384)
  await put(held.store, 2, small, 10)
  await held.store.postings.compact()
  assert.equal((await held.store.stats()).runs, 1)
  for (const filterMemory of [2 ** 24, 0]) {
    await held.reopen({ filterMemory })
    await assertHolds(
      held.store,
      large.filter((_, index) => index % 10 === 0),
      [1]
    )
    await assertHolds(held.store, small, [2])
    await assertHolds(held.store, multihashes('absent', 1000), [])
  }
  const { postings } = await held.store.verify(assert.fail)
  assert.equal(postings, 150_030)
})

test('the log moves into runs as it fills, and a restart replays only the rest', async (t) => {
  const held = await openLevel(t)
  const lists = Array.from({ length: 60 }, (_, index) => multihashes(`logged ${index}`, 100))
  for (const [index, list] of lists.entries()) {
    await put(held.store, index + 1, list)
    await assertHolds(held.store, lists[index >> 1].slice(0, 2), [(index >> 1) + 1])
  }
  await held.reopen()
  const { runs, postings } = await held.store.stats()
  assert.ok(runs >= 2)
  assert.equal(postings, 6000)
  for (const [index, list] of lists.entries()) await assertHolds(held.store, list, [index + 1])
})

test('the small batches of one write share a row of the log, and none is behind a record that follows it', async (t) => {
  const held = await openLevel(t, { bufferSize: 2 ** 22 })
  const lists = Array.from({ length: 200 }, (_, index) => [...multihashes(`shared ${index}`, 39), Uint8Array.of(0, 1, index)])
  await Promise.all(
    lists.map(async (list, index) => {
      await put(held.store, index + 1, list)
      await held.store.records.write([{ table: 'settings', group: '', item: `${index}`, value: '1' }])
    })
  )
  const killed = scratch()
  cpSync(held.folder, killed, { recursive: true })
  const { store } = await openLevel(t, { folder: killed, bufferSize: 2 ** 22 })
  for (const [index, list] of lists.entries()) await assertHolds(store, list, [index + 1])
  await store.close()
  const db = new Level(join(killed, 'records'))
  const rows = await db.keys({ gte: '!log ', lt: '!log!' }).all()
  await db.close()
  assert.equal(rows.length, 5)
})

test('dead postings give their space back without being asked, also when a restart comes between', async (t) => {
  const held = await openLevel(t, { bufferSize: 2 ** 22 })
  const kept = multihashes('kept', 2000)
  await Promise.all([put(held.store, 1, multihashes('dying', 50_000), 10_000), put(held.store, 2, kept, 500)])
  const before = await held.store.stats()
  held.store.postings.died(50_000)
  await held.reopen()
  held.store.postings.collectWith(async (numbers) => new Set([...numbers].filter((number) => number === 1)))
  const after = await settled(held.store)
  assert.equal(after.postings, 2000)
  assert.ok(after.bytes < before.bytes / 5, `${after.bytes} of ${before.bytes} bytes are left`)
  await assertHolds(held.store, kept, [2])
})

test('a merge keeps only the highest-ranked posting of a multihash in one context, and sizes the run for what is left', async (t) => {
  const { store } = await openLevel(t, { bufferSize: 2 ** 22 })
  const all = multihashes('daily', 20_700)
  // Each day's advertisement drops a hundred multihashes and gains a hundred. Ranks do not follow numbers.
  const numberOf = (day) => ((day * 3) % 8) + 1
  const ranks = new Map([[9, { context: 2, rank: 99 }]])
  await Promise.all([put(store, 9, all.slice(5000, 5010), 5), put(store, 10, all.slice(5000, 5010), 5)])
  for (let day = 0; day < 8; day++) {
    ranks.set(numberOf(day), { context: 1, rank: day })
    await put(store, numberOf(day), all.slice(day * 100, day * 100 + 20_000), 16_384)
  }
  store.postings.collectWith(
    async () => new Set(),
    async (numbers) => new Map([...numbers].filter((number) => ranks.has(number)).map((number) => [number, ranks.get(number)]))
  )
  await settled(store)
  await store.postings.compact()
  const { postings, bytes } = await store.stats()
  assert.equal(postings, 20_720)
  assert.ok(bytes < 20_720 * 38, `${bytes} bytes`)
  for (let day = 0; day < 7; day++) await assertHolds(store, all.slice(day * 100, day * 100 + 100), [numberOf(day)])
  await assertHolds(store, all.slice(5000, 5010), [numberOf(7), 9, 10])
  await assertHolds(store, [...all.slice(700, 1000), ...all.slice(-300)], [numberOf(7)])
})

test('a background merge drops dead postings that nobody has announced, and asks about few numbers when none is dead', async (t) => {
  for (const deadShare of [0, 0.25]) {
    const { store } = await openLevel(t)
    const list = multihashes('surveyed', 8000)
    for (let first = 0; first < 8000; first += 1000) {
      for (let at = first; at < first + 1000; at++) await store.postings.add(at + 1, packMultihashes([list[at]]), true)
      await Promise.all(list.slice(0, 1000).map((_, at) => store.postings.settle(first + at + 1)))
    }
    let asked = 0
    store.postings.collectWith(async (numbers) => new Set([...numbers].filter((number) => (asked++, number % 1000 < deadShare * 1000))))
    assert.equal((await settled(store)).postings, 8000 * (1 - deadShare))
    if (deadShare === 0) assert.ok(asked < 2000, `${asked} numbers were asked about`)
  }
})

test('a run that cannot be written fails its settle by name, and the next one works', async (t) => {
  const { store, folder } = await openLevel(t)
  const list = multihashes('blocked', 100)
  mkdirSync(join(folder, 'runs'), { recursive: true })
  writeFileSync(join(folder, 'runs/1'), 'a file where the run would go')
  await assert.rejects(put(store, 1, list, 50), { code: 'ERR_STORE_WRITE', message: /run 1 could not be written/ })
  await put(store, 1, list, 50)
  await assertHolds(store, list, [1])
})

test('after a run of logged postings could not be written, a compaction still drops every dead one', async (t) => {
  const { store, folder } = await openLevel(t)
  const [first, second] = [multihashes('logged first', 10), multihashes('logged second', 10)]
  store.postings.collectWith(async (numbers) => new Set([...numbers].filter((number) => number === 2)))
  mkdirSync(join(folder, 'runs'), { recursive: true })
  writeFileSync(join(folder, 'runs/1'), 'a file where the run would go')
  await put(store, 1, first)
  await assert.rejects(store.postings.compact(), { code: 'ERR_STORE_WRITE' })
  await put(store, 2, second)
  await store.postings.compact()
  await assertHolds(store, first, [1])
  await assertHolds(store, second, [])
})

test('a thread that dies fails the postings that it held by name, and is replaced', async (t) => {
  const { store } = await openLevel(t)
  const posted = t.mock.method(Worker.prototype, 'postMessage')
  const list = multihashes('orphaned', 100)
  await store.postings.add(1, packMultihashes(list.slice(0, 50)), true)
  await posted.mock.calls[0].this.terminate()
  await store.postings.add(1, packMultihashes(list.slice(50)), false)
  await assert.rejects(store.postings.settle(1), { code: 'ERR_WORKER', message: /the store thread died/ })
  await put(store, 1, list, 50)
  await assertHolds(store, list, [1])
})

test('a write of records that fails is a fault until it has gone through', async (t) => {
  const held = await openLevel(t)
  const batch = t.mock.method(Level.prototype, 'batch', () => {
    throw new Error('No space left on device')
  })
  const list = multihashes('waiting', 5)
  await put(held.store, 1, list)
  const writing = held.store.records.write([{ table: 'settings', group: '', item: 'x', value: '1' }])
  assert.match(await until('the store is at fault', () => held.store.fault()), /No space left on device/)
  await assertHolds(held.store, list, [1])
  batch.mock.restore()
  await writing
  assert.equal(held.store.fault(), undefined)
  await held.reopen()
  assert.equal(await held.store.records.get('settings', '', 'x'), '1')
  await assertHolds(held.store, list, [1])
})

test('a store in use, or of another format, is refused by name', async (t) => {
  const held = await openLevel(t)
  await assert.rejects(held.open(), { code: 'ERR_STORE_LOCKED', message: /in use by another process/ })
  await held.store.close()
  const db = new Level(join(held.folder, 'records'))
  await db.put('!version', '99')
  await db.close()
  await assert.rejects(held.open(), { code: 'ERR_STORE_VERSION', message: /format version 99; this ipnid reads version 1/ })
})

test('however runs arrive, merging keeps them few and rewrites each posting only a few times', () => {
  for (const size of [() => 48e6, (index) => 1000 * 3 ** (index % 10)]) {
    let runs = []
    let [flushed, merged, most] = [0, 0, 0]
    for (let index = 0; index < 3000; index++) {
      runs.push({ info: { bytes: size(index) }, hasFilterRoom: true })
      flushed += size(index)
      const plan = planMerge(runs, true)
      const bytes = plan.reduce((sum, run) => sum + run.info.bytes, 0)
      if (plan.length > 0) runs = [...runs.filter((run) => !plan.includes(run)), { info: { bytes }, hasFilterRoom: true }]
      merged += bytes
      most = Math.max(most, runs.length)
    }
    assert.ok(most < 130 && merged < 3 * flushed, `up to ${most} runs, and ${merged / flushed} rewrites`)
  }
})

test('a pause in ingest merges four runs of a size, and leaves three', () => {
  const runsOf = (count, bytes) => Array.from({ length: count }, () => ({ info: { bytes }, hasFilterRoom: true }))
  const [small, large] = [runsOf(4, 48e6), runsOf(4, 1.5e9)]
  assert.deepEqual([planMerge([...small, ...large], false), planMerge([...small.slice(1), ...large], false)], [small, large])
  assert.deepEqual([planMerge(large, true), planMerge([...small.slice(1), ...large.slice(1)], false)], [[], []])
})

test('a run lists every number that it holds, though the next buffer fills while it is written', async (t) => {
  const { store } = await openLevel(t, { bufferSize: 2 ** 18 })
  store.postings.collectWith(async (numbers) => new Set([...numbers].filter((number) => number % 2 === 0)))
  const lists = Array.from({ length: 8 }, (_, index) => multihashes(`listed ${index}`, 5000))
  await Promise.all(lists.map((list, index) => put(store, index + 1, list, 4999)))
  await store.postings.compact()
  for (const [index, list] of lists.entries()) await assertHolds(store, list.slice(0, 100), index % 2 === 0 ? [index + 1] : [])
})
