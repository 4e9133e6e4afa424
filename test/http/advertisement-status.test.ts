/** What providers and their watchers ask, to learn whether an advertisement is indexed. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { synced } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask, cidOf } from './ask.js'

async function start(t) {
  const chain = await createChain()
  const add = (name, options) => chain.add(name, multihashes(name, 3), options)
  return { node: await startNode(t), chain, add, publisher: await startPublisher(t, chain) }
}

test('the find port answers for the provider and for its advertisements, with the reason and time of a skip', async (t) => {
  const { node, chain, add, publisher } = await start(t)
  const forged = await add('forged', { tamper: (ad) => ({ ...ad, metadata: Uint8Array.of(1) }) })
  const good = await add('good', { codec: 'dag-cbor' })
  const begun = Math.floor(Date.now() / 1000) * 1000
  await synced(node, publisher)

  const { finder } = node.addresses
  assert.equal((await ask(`${finder}/providers/${chain.id}`)).json.LastAdvertisement['/'], String(good.cid))
  const statusOf = async ({ cid }) => (await ask(`${finder}/sync/status/ad/${String(cid)}`)).json
  assert.deepEqual(Object.keys(await statusOf(good)), ['Ad', 'Indexed', 'State', 'IndexedTime'])
  const { Reason, SkipReason, SkippedTime, IndexedTime } = await statusOf(forged)
  assert.match(SkipReason, /signature/)
  assert.deepEqual([Reason, IndexedTime], [SkipReason, undefined])
  assert.ok(Date.parse(SkippedTime) >= begun && Date.parse(SkippedTime) <= Date.now(), SkippedTime)
})

test('the CID of content is refused, singly and in a batch', async (t) => {
  const { node } = await start(t)
  const raw = cidOf(multihashes('content', 1)[0])
  for (const base of [node.addresses.finder, node.addresses.ingest]) {
    const { status, text } = await ask(`${base}/sync/status/ad/${raw}`)
    assert.equal(status, 400)
    assert.match(text, /not the CID of an advertisement.*\/cid\//)
    const [item] = (await ask(`${base}/sync/status/ad`, { json: { Ads: [raw] } })).json.Statuses
    assert.deepEqual([item.State, text.includes(item.Error)], [undefined, true])
  }
})

test('LastAdvertisement never passes an advertisement that waits, and is the head once all are done', async (t) => {
  const { node, chain, add, publisher } = await start(t)
  const last = async () => (await node.provider(chain.id)).LastAdvertisement?.['/']
  const first = await add('first')
  const healFirst = publisher.fail(first.chunks[0], faults.status(500))
  await publisher.announce(node)
  await node.failure(chain)
  assert.equal(await last(), undefined)
  healFirst()
  await node.idle(chain)
  assert.equal(await last(), String(first.cid))

  const ads = [await add('a'), await add('b'), await add('c')]
  const [healOldest, ...healNewer] = ads.map(({ chunks }) => publisher.fail(chunks[0], faults.status(500)))
  await publisher.announce(node)
  await until('all three wait', async () => (await node.provider(chain.id)).Lag === 3)
  assert.equal(await last(), String(first.cid))

  for (const heal of healNewer) heal()
  const head = await add('d')
  await publisher.announce(node)
  await Promise.all([...ads.slice(1), head].map((ad) => node.indexed(ad)))
  await node.restart()
  assert.equal(await last(), String(first.cid))

  healOldest()
  await node.idle(chain)
  assert.equal(await last(), String(head.cid))
})

test('nor does it pass one that has yet to be fetched', async (t) => {
  const { node, chain, add, publisher } = await start(t)
  const first = await add('first')
  await synced(node, publisher)
  const [missing, head] = [await add('missing'), await add('head')]
  const heal = publisher.fail(missing.cid, faults.status(500))
  await publisher.announce(node)
  await node.indexed(head)
  assert.equal((await node.provider(chain.id)).LastAdvertisement['/'], String(first.cid))
  heal()
  await node.idle(chain)
  assert.equal((await node.provider(chain.id)).LastAdvertisement['/'], String(head.cid))
})
