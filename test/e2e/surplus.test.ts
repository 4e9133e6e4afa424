/** A list that is longer than its limit loses its surplus, and its advertisement stands. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createPeer } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { grow, publisherOf, synced } from './scenes.js'

const addresses = Array.from({ length: 257 }, (_, index) => `/dns4/provider.invalid/tcp/${index + 1}`)

test('an advertisement with 257 addresses is applied with the first 256', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1, { addresses })
  await synced(node, publisher)
  const [found] = await node.find(publisher.chain.steps[0].multihashes[0])
  assert.deepEqual(found.addresses, addresses.slice(0, 256))
})

test('a removal is applied whatever surplus it has', async (t) => {
  const node = await startNode(t, { limits: { extendedProviders: 1 } })
  const publisher = await publisherOf(t, 3)
  const { chain } = publisher
  await synced(node, publisher)
  await chain.remove('context 0', { addresses })
  await chain.remove('context 1', { metadata: new Uint8Array(1025) })
  await chain.extend([{ ...(await createPeer()), addresses }], { context: 'context 2', isRm: true })
  await synced(node, publisher)
  for (const step of chain.steps.slice(0, 3)) assert.deepEqual(await node.find(step.multihashes[0]), [])
})

test('surplus extended providers, and their surplus addresses, are dropped', async (t) => {
  const node = await startNode(t, { limits: { extendedProviders: 2 } })
  const publisher = await publisherOf(t, 0)
  const [{ multihashes }] = await grow(publisher.chain, 1)
  const [first, second] = [await createPeer(), await createPeer()]
  await publisher.chain.extend([first, second].map((peer) => ({ ...peer, addresses })))
  await synced(node, publisher)
  const found = new Map((await node.find(multihashes[0])).map((record) => [record.provider, record.addresses.length]))
  assert.deepEqual(
    found,
    new Map([
      [publisher.id, 1],
      [first.id, 256]
    ])
  )
})
