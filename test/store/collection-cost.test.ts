/** The background collection of dead postings does work in proportion to the change. */
import assert from 'node:assert/strict'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { digests, multihashes } from '../support/chain.js'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { until } from '../support/wait.js'
import { openLevel } from './back-ends.js'

test("a few postings that die beside a long history leave the history's tables as they are", async (t) => {
  const { store, folder } = await openLevel(t)
  const records = join(folder, 'records')
  const tables = () => readdirSync(records).filter((name) => name.endsWith('.ldb'))
  store.postings.collectWith(async (numbers) => new Set(numbers))

  async function addAndRemove(contexts) {
    const number = await store.records.reserve(contexts)
    await store.postings.add(number, packMultihashes(multihashes(number, 10)), false)
    await store.postings.settle(number)
    const rowOf = (_, index) => ({
      table: 'contexts',
      group: `${number + index}`,
      item: '',
      value: digests(number + index, 5).toString('base64')
    })
    await store.records.write(Array.from({ length: contexts }, rowOf))
    store.postings.died(10)
    await until('the dead postings are collected', async () => {
      const { merging, postings } = await store.stats()
      return !merging && postings === 0
    })
  }

  await addAndRemove(5000)
  const before = tables()
  assert.ok(before.reduce((sum, name) => sum + statSync(join(records, name)).size, 0) > 2 ** 19)
  for (let round = 0; round < 3; round++) await addAndRemove(1)
  assert.deepEqual(tables(), before)
})
