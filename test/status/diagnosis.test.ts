import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ERROR_ADVICE } from '../../src/status/advice.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

test('entries whose fetch has failed get the advice of that error, and none that is meant for a skipped advertisement', async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '30s', retryMax: '1m' }, limits: { stallTimeout: '1s' } })
  const chain = await createChain()
  const ad = await chain.add('stalled', multihashes('stalled', 1))
  const publisher = await startPublisher(t, chain)
  publisher.fail(ad.chunks[0], faults.hang)
  await publisher.announce(node)

  const { state, advice, problems } = await until('the fetch has failed', async () => {
    const report = await (await fetch(`${node.addresses.finder}/overview/advertisements/${ad.cid.toString()}`)).json()
    return report.reason?.includes('limits.stallTimeout') && report
  })
  assert.deepEqual([state, advice, problems.map((problem) => problem.advice)], ['pending', undefined, [ERROR_ADVICE.ERR_STALLED]])
})
