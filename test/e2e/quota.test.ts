import assert from 'node:assert/strict'
import { test } from 'node:test'
import { output } from '../cmd/run.js'
import { createChain, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

async function overQuota(node, { id }) {
  const isStopped = (status) => status?.OverQuota && status.State === 'waiting' && status
  return (await until('the publisher waits for its quota', async () => isStopped(await node.syncStatus(id)))).OverQuota
}

async function findable(node, ...ads) {
  const answers = await Promise.all(ads.flatMap((ad) => ad.multihashes).map((multihash) => node.find(multihash)))
  return answers.filter((records) => records.length > 0).length
}

test('at its quota a publisher waits and says so, while its updates, its removals and other publishers go on', async (t) => {
  const [chain, free] = [await createChain(), await createChain()]
  const node = await startNode(t, { policy: { quota: 10, quotas: [{ peer: free.id, quota: 0 }] } })
  const publisher = await startPublisher(t, chain)
  const first = await chain.add('first', multihashes('first', 10))
  await publisher.announce(node)
  await node.indexed(first)
  assert.equal((await node.idle(chain)).OverQuota, undefined)

  const second = await chain.add('second', multihashes('second', 5))
  const update = await chain.update('first', HTTP)
  await publisher.announce(node)
  assert.deepEqual(await overQuota(node, chain), { Entries: 10, Quota: 10 })
  await node.indexed(update)
  const { State, Reason } = await node.advertisementStatus(second)
  assert.deepEqual([State, Reason], ['pending', 'the publisher has 10 live entries, and its quota here is 10 (policy.quota)'])
  assert.match(await output({}, 'admin', 'status', '--pubid', chain.id, '-i', node.addresses.admin), /Over quota: +10 live entries of 10/)

  await free.add('free', multihashes('free', 40), { chunkSize: 5 })
  await (await startPublisher(t, free)).announce(node)
  await node.agrees(free)
  assert.deepEqual([publisher.count(second.chunks[0]), await findable(node, first)], [0, 10])

  await chain.remove('first')
  await publisher.announce(node)
  await node.agrees(chain)
  assert.equal((await node.idle(chain)).OverQuota, undefined)
})

test('large advertisements stop within a block each, stay stopped over a restart, and go on when the quota rises', async (t) => {
  const node = await startNode(t, { policy: { quota: 50 }, ingest: { concurrency: 3 } })
  const chain = await createChain()
  const ads = []
  for (const name of 'abcde') ads.push(await chain.add(name, multihashes(name, 80), { chunkSize: 5 }))
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await overQuota(node, chain)
  await node.restart()
  await publisher.announce(node)
  const { Entries } = await overQuota(node, chain)
  assert.ok(Entries >= 50 && Entries < 50 + 3 * 5, `${Entries} entries`)
  assert.equal(await findable(node, ...ads), Entries)

  await node.reload({ policy: { quota: 400 } })
  await node.agrees(chain)
  await node.idle(chain)
  assert.equal((await node.provider(chain.id)).IndexCount, 400)
})

test('advertisements that never finish count too, until they are removed', async (t) => {
  const node = await startNode(t, { policy: { quota: 20 }, ingest: { concurrency: 1 } })
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const ads = []
  for (const name of 'abcde') ads.push(await chain.add(name, multihashes(name, 20), { chunkSize: 10 }))
  for (const { chunks } of ads) publisher.fail(chunks[1], faults.status(404))
  await publisher.announce(node)
  assert.deepEqual(await overQuota(node, chain), { Entries: 20, Quota: 20 })
  assert.equal(await findable(node, ...ads), 20)

  for (const name of 'abcde') await chain.remove(name)
  await publisher.announce(node)
  await node.idle(chain)
  assert.deepEqual([await findable(node, ...ads), (await node.provider(chain.id)).IndexCount], [0, 0])
})
