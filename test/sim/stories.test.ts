import assert from 'node:assert/strict'
import { test } from 'node:test'
import { simulate } from './story.js'

const FIRST = Number(process.env.SEED ?? 0)
const COUNT = Number(process.env.SEEDS ?? (process.env.QUICK ? 200 : 2000))
const IN_ONE_TEST = 500

for (let from = FIRST; from < FIRST + COUNT; from += IN_ONE_TEST) {
  const end = Math.min(from + IN_ONE_TEST, FIRST + COUNT)
  test(`seeds ${from} to ${end - 1}: nothing findable is lost, and all that is served is findable in the end`, async () => {
    for (let seed = from; seed < end; seed++) await simulate(seed)
  })
}

test('a seed replays: the same requests at the same times', async () => {
  const requests = async () => [...(await simulate(7)).publishers.values()].map((publisher) => publisher.requests)
  const first = await requests()
  assert.ok(first.flat().length > 10)
  assert.deepEqual(await requests(), first)
})
