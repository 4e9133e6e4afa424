import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { publisherOf } from './scenes.js'

const ONE_TRY = { ingest: { retryFirst: '1h', retryMax: '1h' } }

test('the status of a publisher that was never reached gives the address tried, the error and the next retry', async (t) => {
  const node = await startNode(t, ONE_TRY)
  const publisher = await publisherOf(t, 1)
  assert.equal(await node.syncStatus(publisher.id), undefined)
  publisher.fail('*', faults.reset)
  await publisher.announce(node)
  const status = await node.waiting(publisher)
  assert.deepEqual([status.Error.Stage, status.Error.Code, status.Error.Address], ['head', 'ERR_CONNECTION', publisher.address])
  assert.match(status.Error.Message, /reset|closed/i)
  assert.ok(Date.parse(status.NextRetry) > Date.now())
  assert.equal(await node.provider(publisher.id), undefined)
})

test('the status gives the backlog and an advertisement at fault, and is clear once that has healed', async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '300ms' } })
  const publisher = await publisherOf(t, 6)
  const { steps } = publisher.chain
  const broken = [steps[1].cid, steps[3].chunks[0], steps[4].chunks[0]]
  const heals = broken.map((cid) => publisher.fail(cid, faults.status(503)))
  await publisher.announce(node)
  await node.agrees([steps[2], steps[5]])
  const status = await until('only the broken blocks are left', async () => {
    const now = await node.waiting(publisher)
    return now.Backlog.Advertisements === 2 && now
  })
  assert.equal(status.Backlog.Walks, 1)
  assert.ok([1, 3, 4].some((index) => steps[index].cid.toString() === status.Error.Cid))
  assert.match(status.Error.Message, /503/)
  assert.match((await node.provider(publisher.id)).LastError, /503/)
  assert.match((await node.advertisementStatus(steps[3])).Reason, /503/)

  for (const heal of heals) heal()
  const healed = await node.idle(publisher)
  assert.deepEqual([healed.Error, healed.NextRetry, healed.Backlog], [undefined, undefined, { Walks: 0, Advertisements: 0 }])
  assert.equal((await node.provider(publisher.id)).LastError, undefined)
})
