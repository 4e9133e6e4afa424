/** Who may publish, and what may be dialed. Every address here is one of the test's own publishers. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createChain, createPeer } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, publisherOf, synced } from './scenes.js'

const firstOf = ({ chain }) => chain.steps[0].multihashes[0]

for (const allow of [true, false]) {
  test(`with allow ${allow}, the listed peers get the opposite, and a blocked one is never dialed`, async (t) => {
    const [listed, unlisted] = [await publisherOf(t, 1), await publisherOf(t, 1)]
    const node = await startNode(t, { policy: { allow, except: [listed.id] } })
    const [allowed, blocked] = allow ? [unlisted, listed] : [listed, unlisted]
    await blocked.announce(node, { expect: 403 })
    await synced(node, allowed)
    await node.answersAs(allowed.chain)
    assert.deepEqual(blocked.requests, [])
  })
}

test('a blocked provider does not get in through an allowed publisher', async (t) => {
  const provider = await createPeer()
  const node = await startNode(t, { policy: { except: [provider.id] } })
  const publisher = await startPublisher(t, await createChain({ provider: provider.id }))
  await grow(publisher.chain, 1)
  const own = await grow(publisher.chain, 1, { provider: publisher.id })
  await publisher.announce(node)
  await node.agrees(own)
  await until('the chain has been read', async () => (await node.syncStatus(publisher.id)).State !== 'syncing')
  assert.deepEqual(await node.find(firstOf(publisher)), [])
  assert.equal(await node.provider(provider.id), undefined)

  await node.admin('PUT', `/ingest/allow/${provider.id}`)
  await node.agrees(publisher.chain)
})

test('blocking hides a provider at once and over a restart, and allowing brings it back whole', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  await node.admin('PUT', `/ingest/block/${publisher.id}`)
  assert.deepEqual(await node.find(firstOf(publisher)), [])
  await node.restart()
  assert.deepEqual(await node.find(firstOf(publisher)), [])
  await grow(publisher.chain, 1)
  await publisher.announce(node, { expect: 403 })

  await node.admin('PUT', `/ingest/allow/${publisher.id}`)
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
})

test('a reloaded policy takes effect without a restart, and ends a sync under way', async (t) => {
  const node = await startNode(t, { limits: { stallTimeout: '1h' } })
  const publisher = await publisherOf(t, 3)
  let dropped = false
  publisher.fail(publisher.chain.steps[0].cid, (response) => response.on('close', () => (dropped = true)), 1)
  await publisher.announce(node)
  await node.agrees(publisher.chain.steps.slice(1))
  await node.reload({ policy: { allow: false } })
  await until('the open request is dropped', () => dropped)
  await publisher.announce(node, { expect: 403 })
  assert.deepEqual(await node.find(publisher.chain.steps[2].multihashes[0]), [])

  await node.reload({ policy: { allow: true } })
  await node.agrees(publisher.chain)
})

/** A reverse proxy's headers make an announce count as public. The address in them is only text. */
const PROXIED = [{ 'x-forwarded-for': '203.0.113.7' }, { forwarded: 'for=203.0.113.7' }, { 'x-forwarded-for': '127.0.0.1' }]

test('a loopback address is not dialed on a public announce, by number or by name, also after a restart', async (t) => {
  const node = await startNode(t)
  const publishers = []
  for (const headers of PROXIED) {
    for (const host of ['/ip4/127.0.0.1', '/dns4/localhost']) {
      const publisher = await publisherOf(t, 1)
      await publisher.announce(node, { headers, addresses: [`${host}/tcp/${publisher.port}/http`] })
      const { Code, Message } = await node.failure(publisher)
      assert.equal(Code, 'ERR_DIAL_REFUSED')
      assert.match(Message, /dialPrivate/)
      publishers.push(publisher)
    }
  }
  await node.restart()
  await synced(node, await publisherOf(t, 1))
  assert.deepEqual(
    publishers.flatMap(({ requests }) => requests),
    []
  )
})

test('a public announce cannot add a loopback address to a publisher that is local', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  await synced(node, publisher)
  await grow(publisher.chain, 1)
  const inside = await startPublisher(t, publisher.chain)
  publisher.fail('*', faults.status(500), 3)
  await inside.announce(node, { headers: PROXIED[0] })
  await node.agrees(publisher.chain)
  assert.deepEqual(inside.requests, [])
})

test('a loopback address is dialed for the operator, and for anyone when the configuration allows it', async (t) => {
  const node = await startNode(t)
  const [named, announced] = [await publisherOf(t, 1), await publisherOf(t, 1)]
  await named.announce(node, { headers: PROXIED[0] })
  await node.failure(named)
  await node.admin('POST', `/ingest/sync/${named.id}`, named.address)
  await node.agrees(named.chain)

  await node.reload({ policy: { dialPrivate: true } })
  await announced.announce(node, { headers: PROXIED[0] })
  await node.agrees(announced.chain)
})
