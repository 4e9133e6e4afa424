import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { MAX_NUMBER } from '../../src/store/level/postings/posting.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { HTTP } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { grow, publisherOf, synced } from './scenes.js'

test('with no advertisement numbers left, removals and updates go on, new entries wait, and /health says so', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 3)
  const { chain } = publisher
  await synced(node, publisher)
  await node.stop()
  const store = await openLevelStore({ folder: join(node.path, 'store'), bufferSize: 2 ** 18, filterMemory: 2 ** 24, logger: silentLogger })
  await store.records.reserve(MAX_NUMBER - (await store.records.reserve(1)) - 10)
  await store.close()

  for (const context of ['context 0', 'context 1']) {
    await node.restart()
    await chain.remove(context)
    await chain.update('context 2', HTTP)
    const [added] = await grow(chain, 1)
    added.invalid = true
    await publisher.announce(node)
    await node.agrees(chain)
    await node.waiting(publisher)
    assert.equal((await node.advertisementStatus(added)).State, 'pending')
    assert.equal(publisher.count(added.chunks[0]), 0)
    assert.match(await (await fetch(`${node.addresses.finder}/health`)).text(), /advertisement numbers/)
  }
})
