import assert from 'node:assert/strict'
import { test } from 'node:test'
import { configSchema } from '../../src/config/schema.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, isBlock, publisherOf, synced } from './scenes.js'

const QUICK = { pollAfter: '100ms', pollRetry: '50ms' }
const isHidden = async (node, { chain }) => (await node.find(chain.steps[0].multihashes[0])).length === 0

test("the periods are storetheindex's by default", () => {
  const { pollAfter, pollRetry, hideAfter, removeAfter } = configSchema.parse({}).ingest
  assert.deepEqual(
    [pollAfter, pollRetry, hideAfter, removeAfter].map((period) => period / 3_600_000),
    [24, 5, 7 * 24, 14 * 24]
  )
})

test('a silent publisher is polled, also after a restart, and stays visible while it answers', async (t) => {
  const node = await startNode(t, { ingest: { ...QUICK, hideAfter: '200ms', removeAfter: '400ms' } })
  const publisher = await publisherOf(t, 1)
  await synced(node, publisher)
  await until('it has been polled for longer than removeAfter', () => publisher.count('head') > 6)
  assert.equal(publisher.count(isBlock), 2)
  await node.restart()
  await grow(publisher.chain, 2)
  await node.agrees(publisher.chain)
})

test('a provider whose polls fail is hidden, and comes back whole without a block fetched again', async (t) => {
  const node = await startNode(t, { ingest: { ...QUICK, hideAfter: '300ms' } })
  const publisher = await publisherOf(t, 3)
  await synced(node, publisher)
  const heal = publisher.fail('*', faults.reset)
  await until('it is hidden', () => isHidden(node, publisher))
  await node.restart()
  assert.ok(await isHidden(node, publisher))

  publisher.requests.length = 0
  heal()
  await node.agrees(publisher.chain)
  assert.equal(publisher.count(isBlock), 0)
})

test('a provider whose polls go on failing is removed, and comes back whole when it announces again', async (t) => {
  const node = await startNode(t, { ingest: { ...QUICK, hideAfter: '200ms', removeAfter: '500ms' } })
  const publisher = await publisherOf(t, 3)
  await publisher.chain.remove('context 1')
  await synced(node, publisher)
  const heal = publisher.fail('*', faults.reset)
  await until('it is removed', async () => !(await node.syncStatus(publisher.id)) && !(await node.provider(publisher.id)))
  assert.ok(await isHidden(node, publisher))

  heal()
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
})

test('one provider may have periods of its own', async (t) => {
  const [usual, special] = [await publisherOf(t, 1), await publisherOf(t, 1)]
  const node = await startNode(t, { ingest: { overrides: [{ peer: special.id, ...QUICK, hideAfter: '200ms' }] } })
  for (const publisher of [usual, special]) {
    await synced(node, publisher)
    publisher.requests.length = 0
    publisher.fail('*', faults.reset)
  }
  await until('the special one is hidden', () => isHidden(node, special))
  await node.answersAs(usual.chain)
  assert.equal(usual.requests.length, 0)
})
