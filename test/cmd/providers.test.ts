import assert from 'node:assert/strict'
import { test } from 'node:test'
import { publisherOf, synced } from '../e2e/scenes.js'
import { multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { output } from './run.js'

test('a provider whose content is partly missing is not "ok"', async (t) => {
  const node = await startNode(t, { limits: { chunks: 3 } })
  const [whole, pruned, shallow, refused, lacking] = await Promise.all(Array.from({ length: 5 }, () => publisherOf(t, 4)))
  const second = ({ chain }) => chain.steps[1]
  await synced(node, whole)
  const heal = pruned.fail(second(pruned).cid, faults.status(404))
  await pruned.announce(node)
  await until('the gap is met', async () => (await node.provider(pruned.id))?.Gaps)
  await node.admin('POST', `/ingest/sync/${shallow.id}?depth=2`, shallow.address)
  await node.idle(shallow)
  const tooLong = await refused.chain.add('long', multihashes('long', 5), { chunkSize: 1 })
  await synced(node, refused)
  lacking.fail(second(lacking).chunks[0], faults.status(404))
  await lacking.announce(node)
  await node.failure(lacking)

  const table = await output({}, 'providers', '-i', node.addresses.finder)
  const rowOf = ({ id }) => table.split('\n').find((row) => row.startsWith(id))
  assert.match(rowOf(whole), / ok$/)
  for (const each of [pruned, shallow])
    assert.match(rowOf(each), new RegExp(` 6 .* gap: ${second(each).cid} and all before it are missing$`))
  assert.match(rowOf(refused), new RegExp(` skipped: ${tooLong.cid}$`))
  assert.match(rowOf(lacking), / 1 behind, error: /)

  heal()
  await node.idle(pruned)
  assert.match(await output({}, 'providers', pruned.id, '-i', node.addresses.finder), /^Entries: 12\n.*\nState: ok$/m)
})
