import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RecordStore } from '../../src/catalog/records/record-store.js'
import { startNode } from '../support/node.js'
import { ask, metric } from './ask.js'

// e2e/out-of-numbers.test.ts takes a real store to that limit.
test('health, status and metrics all tell that no advertisement numbers are left', async (t) => {
  const node = await startNode(t)
  const { finder, ingest, admin } = node.addresses
  const urls = [`${finder}/health`, `${ingest}/health`, `${admin}/status`, `${admin}/healthcheck`]
  async function told() {
    const answers = await Promise.all(urls.map((url) => ask(url)))
    const paused = metric((await ask(`${admin}/metrics`)).text, 'ipnid_ingest_paused')
    return [...answers.map(({ status, text }) => `${status} ${text.includes('no advertisement numbers')}`), paused]
  }
  assert.deepEqual(await told(), ['200 false', '200 false', '200 false', '200 false', 0])
  t.mock.getter(RecordStore.prototype, 'isOutOfNumbers', () => true)
  assert.deepEqual(await told(), ['200 true', '200 true', '200 true', '503 true', 1])
})
