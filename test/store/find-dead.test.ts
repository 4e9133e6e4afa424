import assert from 'node:assert/strict'
import { test } from 'node:test'
import { hasNumber, numberBits } from '../../src/store/level/merge/number-bits.js'
import { findDead } from '../../src/store/level/merge/find-dead.js'

test('a run with many numbers is asked about in parts, and each number is found dead or live', async () => {
  const numbers = Array.from({ length: 200_000 }, (_, index) => index + 1)
  const isDead = (number) => number % 3 !== 0
  const asked = []
  const deadOf = async (some) => {
    const list = [...some]
    asked.push(list.length)
    return new Set(list.filter(isDead))
  }
  const pairsOf = (list) => Int32Array.from(list.flatMap((number) => [number, 5]))
  const { dead, live } = await findDead(pairsOf(numbers), deadOf, true, () => false)
  assert.ok(Math.max(...asked) <= 2 ** 16)
  assert.deepEqual(live, pairsOf(numbers.filter((number) => !isDead(number))))
  const bits = numberBits(dead)
  assert.ok(numbers.every((number) => hasNumber(bits, number) === isDead(number)))
})

test('a merge can drop more numbers than a Set holds', () => {
  const count = 2 ** 24 + 9
  const bits = numberBits([new Int32Array(count).map((_, index) => index + 1)])
  assert.deepEqual(
    [0, 1, count, count + 1, 2 ** 31 - 1].map((number) => hasNumber(bits, number)),
    [false, true, true, false, false]
  )
})
