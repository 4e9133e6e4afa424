import assert from 'node:assert/strict'
import { test } from 'node:test'
import { recycle, takeBytes } from '../../src/util/buffer-pool.js'

test('the pool keeps the latest buffers for use again, and frees the others at once', () => {
  const buffers = Array.from({ length: 30 }, () => takeBytes(2 ** 20).buffer)
  for (const buffer of buffers) recycle(buffer)
  assert.deepEqual(
    buffers.map(({ byteLength }) => byteLength / 2 ** 20),
    [...Array(10).fill(0), ...Array(20).fill(1)]
  )
  assert.equal(takeBytes(2 ** 20).buffer, buffers[10])
})
