/** An announced advertisement is asked for beside the signed head. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createChain } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { gate, grow, publisherOf, synced } from './scenes.js'

/** A known publisher whose head is held until `open` is called. */
async function scene(t) {
  const [node, publisher] = [await startNode(t), await publisherOf(t, 1)]
  await synced(node, publisher)
  const [held, open] = gate()
  publisher.fail('head', faults.until(held))
  return { node, publisher, open }
}

test('it is fetched once, and counts only when the head has named it', async (t) => {
  const { node, publisher, open } = await scene(t)
  const [added] = await grow(publisher.chain, 1)
  await publisher.announce(node)
  await until('it is asked for', () => publisher.count(added.cid) > 0)
  assert.deepEqual([(await node.advertisementStatus(added)).State, publisher.count(added.chunks[0])], ['unknown', 0])
  open()
  await node.indexed(added)
  assert.equal(publisher.count(added.cid), 1)
})

test('one that the head never names leaves no mark', async (t) => {
  const { node, publisher, open } = await scene(t)
  const fork = await createChain({ key: publisher.chain.key })
  const stray = await fork.remove('context 0')
  publisher.chain.put({ cid: stray.cid, bytes: fork.blocks.get(stray.cid.toString()) })
  await publisher.announce(node, { cid: stray.cid })
  await until('it is asked for', () => publisher.count(stray.cid) > 0)
  const [added] = await grow(publisher.chain, 1)
  open()
  await publisher.announce(node)
  await node.indexed(added)
  await node.answersAs(publisher.chain)
})

const MISHAPS = {
  'too large': [{ addresses: Array(200).fill(`/dns4/${'a'.repeat(60)}.${'b'.repeat(60)}.invalid/tcp/1`) }],
  'not served yet': [{}, faults.status(404)]
}

for (const [name, [options, fault]] of Object.entries(MISHAPS)) {
  test(`one that is ${name} is asked for again once the head has named it, and that is no failure`, async (t) => {
    const { node, publisher, open } = await scene(t)
    const failures = []
    node.indexer.events.on('failure', (failure) => failures.push(failure))
    const [added] = await grow(publisher.chain, 1, options)
    if (fault) publisher.fail(added.cid, fault, 1)
    await publisher.announce(node)
    await until('it is asked for', () => publisher.count(added.cid) > 0)
    open()
    await node.indexed(added)
    assert.deepEqual([publisher.count(added.cid), failures], [2, []])
  })
}
