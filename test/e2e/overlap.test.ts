/** A multihash that one context lists twice is counted once after a compaction. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { publisherOf, synced } from './scenes.js'

const CONFIGS = { LevelDB: {}, 'LevelDB with reader privacy': { find: { readerPrivacy: true } }, memory: { store: { location: 'memory' } } }

for (const [name, config] of Object.entries(CONFIGS)) {
  test(`${name}: a context gets 100 multihashes, then the same and 10 more`, async (t) => {
    const node = await startNode(t, config)
    const publisher = await publisherOf(t, 0)
    const { chain } = publisher
    const count = async () => (await node.provider(publisher.id)).IndexCount
    for (const size of [100, 110]) await chain.add('grows', multihashes('grows', size))
    await synced(node, publisher)
    for (let round = 0; round < 2; round++) {
      await node.admin('POST', '/compact')
      assert.equal(await count(), 110)
    }
    await node.answersAs(chain)

    await chain.add('another', multihashes('grows', 5))
    await chain.add('grows', multihashes('grows', 20, 100))
    await synced(node, publisher)
    await node.admin('POST', '/compact')
    assert.equal(await count(), 125)
    await chain.remove('grows')
    await synced(node, publisher)
    assert.equal(await count(), 5)
    await node.answersAs(chain)
  })
}
