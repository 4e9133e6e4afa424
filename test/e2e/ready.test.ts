import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ask, metric } from '../http/ask.js'
import { imported, serving, storetheindexMirror } from '../mirror/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

async function publish(node, publisher, entries) {
  const { chain } = publisher
  const ad = await chain.add(`${chain.steps.length}`, multihashes(`${chain.id} ${chain.steps.length}`, entries))
  await publisher.announce(node)
  await node.indexed(ad)
}

const token = 'a-secret-of-both-nodes'

async function filledSource(t, entries) {
  const [source, publisher] = [await startNode(t, { follow: { token } }), await startPublisher(t, await createChain())]
  await publish(source, publisher, entries)
  return { source, publisher, url: source.addresses.finder }
}

/** Holds the publisher's entries back until the result is called. */
function holdEntries(publisher) {
  const { promise, resolve } = Promise.withResolvers()
  publisher.fail('EntryChunk', faults.until(promise))
  return resolve
}

async function readiness(node) {
  const { status, text } = await ask(`${node.addresses.finder}/ready`)
  return `${status} ${text.trim()}`
}

const becomes = (pattern, node) => until(`/ready says ${pattern}`, async () => pattern.test(await readiness(node)))
const gauge = async (node, series) => metric(await node.admin('GET', '/metrics'), series)
const lagsBy = (seconds, node, url) =>
  until('it lags', async () => (await gauge(node, `ipnid_follow_lag_seconds{source="${url}"}`)) > seconds)

test('a node that follows nobody is ready, on each server', async (t) => {
  const { addresses } = await startNode(t)
  for (const server of ['finder', 'ingest', 'admin']) assert.equal((await ask(`${addresses[server]}/ready`)).status, 200)
})

test('a follower is not ready while it first fills, also over a restart, and then stays ready', async (t) => {
  const { source, publisher, url } = await filledSource(t, 10)
  const release = holdEntries(publisher)
  const node = await startNode(t, { follow: { indexers: [url], maxLag: '1ms' } })
  for (const step of [() => node.restart(), async () => release()]) {
    assert.match(await readiness(node), /^503 .*first time/)
    await lagsBy(0.6, node, url)
    assert.match(await readiness(node), /^503 .*first time/)
    assert.equal(await gauge(node, 'ipnid_ready'), 0)
    await step()
  }
  await becomes(/^200/, node)
  await node.answersAs(publisher.chain)

  // The indexer may be a stranger's, which must not be able to take this node out of service.
  await node.admin('PUT', '/freeze')
  await publish(source, publisher, 10)
  await lagsBy(0.6, node, url)
  assert.deepEqual([await readiness(node), await gauge(node, 'ipnid_ready')], ['200 ready', 1])
})

test('an empty node is not ready during an import, and a filled one is', async (t) => {
  const node = await startNode(t)
  for (const expected of [/^503 .*first time/, /^200/]) {
    const { source, publisher } = await filledSource(t, 10)
    const seen = []
    const oldIndexer = await serving(t, async ({ url }, response) => {
      seen.push(await readiness(node))
      const passed = await fetch(source.addresses.finder + url)
      response.writeHead(passed.status).end(await passed.text())
    })
    assert.equal((await imported(node, storetheindexMirror(publisher.chain), oldIndexer)).Error, undefined)
    assert.match(seen.at(-1), expected)
    await becomes(/^200/, node)
    await node.answersAs(publisher.chain)
  }
})

test('a replica is not ready while it is far behind, unless its source is down', async (t) => {
  const { source, publisher, url } = await filledSource(t, 1000)
  const node = await startNode(t, { follow: { replicaOf: url, token, maxLag: '1ms' } })
  await becomes(/^200/, node)
  await node.admin('PUT', '/freeze')
  await publish(source, publisher, 5)
  await lagsBy(0.6, node, url)
  assert.equal(await readiness(node), '200 ready')

  await publish(source, publisher, 100)
  await becomes(/^503 .*behind/, node)
  await until('it has heard of both', async () => (await node.advertisementStatus(publisher.chain.head))?.State === 'pending')
  await node.admin('PUT', '/unfreeze')
  await becomes(/^200/, node)
  await node.answersAs(publisher.chain)
  await until('it has no lag', async () => (await gauge(node, `ipnid_follow_lag_seconds{source="${url}"}`)) === 0)

  // After a start no lag is too short to count: the node may have been off for days.
  await node.stop()
  await publish(source, publisher, 100)
  holdEntries(publisher)
  await node.start({ follow: { maxLag: '1h' } })
  await lagsBy(0.6, node, url)
  assert.match(await readiness(node), /^503 .*behind/)
  await source.stop()
  await becomes(/^200/, node)
  assert.equal(await gauge(node, `ipnid_follow_up{source="${url}"}`), 0)
})
