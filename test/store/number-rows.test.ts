import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { NumberRows } from '../../src/store/level/records/number-rows.js'
import { RowCache } from '../../src/store/level/records/row-cache.js'

test('the cache of rows gives the latest text of a number or nothing, however often its ring turns', () => {
  const text = fc.oneof(fc.string({ unit: 'grapheme', maxLength: 200, size: 'max' }), fc.constantFrom(undefined, 'x'.repeat(2000)))
  const steps = fc.array(fc.tuple(fc.constantFrom(1, 2, 3, 4, 5, 6, 7, 129, 257), text), { maxLength: 100, size: 'max' })
  fc.assert(
    fc.property(steps, (each) => {
      const [cache, model] = [new RowCache(0), new Map()]
      for (const [number, text] of each) {
        cache.set(number, text)
        model.set(number, text)
        assert.equal(cache.get(number), text?.length > 1024 ? undefined : text)
        for (const [other, latest] of model) assert.ok([latest, undefined].includes(cache.get(other)))
      }
    }),
    { seed: 20_261_224, numRuns: 50 }
  )
})

const put = (value) => [{ table: 'numbers', group: '7', item: '', value }]

test('a row that was written or read is not read again, until LevelDB is opened anew', async (t) => {
  const database = { opening: {}, read: t.mock.fn(async () => 'stored') }
  const rows = new NumberRows(database, 0)
  rows.wrote(put('written'))
  assert.equal(await rows.get(7), 'written')
  database.opening = {}
  assert.deepEqual([await rows.get(7), await rows.get(7), database.read.mock.callCount()], ['stored', 'stored', 1])
})

test('a read that a write overtakes is not kept', async () => {
  const { promise, resolve } = Promise.withResolvers()
  const rows = new NumberRows({ opening: {}, read: () => promise }, 0)
  const reading = rows.get(7)
  rows.wrote(put('new'))
  resolve('old')
  assert.deepEqual([await reading, await rows.get(7)], ['old', 'new'])
})
