import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { Run } from '../../src/store/level/runs/run.js'
import { dropFromPageCache, readBytes } from '../bench/observe.js'
import { multihashes } from '../support/chain.js'
import { folderBytes } from '../support/disk.js'
import { until } from '../support/wait.js'
import { openLevel } from './back-ends.js'
import { put } from './contract.js'
import { assertHolds } from './run-support.js'

const POSTINGS = 400_000
const FILTER_BYTES = POSTINGS * 1.5
const list = multihashes('cold', POSTINGS)

/** Resolves to the bytes that this process has had to read from the disk for `work`. */
async function readCold(folder, work) {
  dropFromPageCache(join(folder, 'runs'))
  const before = readBytes(process.pid)
  await work()
  return readBytes(process.pid) - before
}

test('from a cold disk a start reads little but the filters, and a hit one page', { skip: process.platform !== 'linux' }, async (t) => {
  const held = await openLevel(t, { bufferSize: 2 ** 24 })
  await put(held.store, 1, list, 16_384)
  await held.store.postings.compact()
  await held.store.close()
  const loads = t.mock.method(Run.prototype, 'loadFilter')
  const start = await readCold(held.folder, async () => {
    held.store = await held.open()
    await until('the filter is being read', () => loads.mock.callCount() === 1)
    await loads.mock.calls[0].result
  })
  if (start === 0) return t.skip('the temporary folder is on no disk')
  assert.ok(start < FILTER_BYTES + 0.02 * folderBytes(held.folder), `a start read ${start} bytes`)

  const pooled = t.mock.method(Run.prototype, 'search')
  const hits = await readCold(held.folder, () => assertHolds(held.store, list.slice(0, 64), [1]))
  assert.ok(hits > 0 && hits / 64 <= 8 * 1024, `a hit read ${hits / 64} bytes`)
  assert.ok(pooled.mock.callCount() > 32, 'reads that reach the disk go to the thread pool')
  const misses = await readCold(held.folder, () => assertHolds(held.store, multihashes('absent', 1000), []))
  assert.ok(misses / 1000 < 200, `a miss read ${misses / 1000} bytes`)
})

test('lookups are right while the filters are still being read', async (t) => {
  const held = await openLevel(t)
  await put(held.store, 1, list.slice(0, 3000), 1000)
  await held.store.close()
  const gate = Promise.withResolvers()
  const filterPart = Reflect.get(Run.prototype, 'filterPart')
  t.mock.method(Run.prototype, 'filterPart', async function (...args) {
    await gate.promise
    return filterPart.apply(this, args)
  })
  try {
    held.store = await held.open()
    await assertHolds(held.store, list.slice(0, 3000), [1])
    await assertHolds(held.store, list.slice(3000, 3100), [])
  } finally {
    gate.resolve()
  }
})
