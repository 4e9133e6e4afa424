import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { startNode } from '../support/node.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { goMultihash } from './go.js'
import { goProvider } from './provider.js'

const providersOf = async (node, context) => (await node.find(goMultihash(context, 0))).map(({ provider }) => provider)

/** Gossip is not kept for a peer that joins late, so this publishes until the mesh has formed. */
async function publishUntilHeard(publisher, node) {
  let count = 0
  await until('an announce has come through', async () => (await publisher.put(`early ${count++}`, 1)) && node.syncStatus(publisher.id))
}

describe('gossip with a Go publisher', { skip: without('go') }, () => {
  test('the far node of a mesh hears the announce through the near one, and dials loopback only when allowed', async (t) => {
    const near = await startNode(t)
    const far = await startNode(t, { p2p: { peering: near.addresses.p2p } })
    const publisher = await goProvider(t, near, 'gossip')
    await publishUntilHeard(publisher, far)
    assert.equal((await far.failure(publisher)).Code, 'ERR_DIAL_REFUSED')
    assert.equal((await far.status()).P2P.Peers, 1)

    await far.reload({ policy: { dialPrivate: true } })
    const head = await publisher.put('late', 1)
    for (const node of [near, far]) {
      await node.indexed(head)
      assert.deepEqual(await providersOf(node, 'late'), [publisher.id])
    }
  })

  test('an announce without addresses is resolved from the open connection', async (t) => {
    const node = await startNode(t)
    const publisher = await goProvider(t, node, 'when told')
    await publisher.put('bare', 1)
    await publisher.connect(node.addresses.p2p[0])
    await node.indexed(await publisher.announceBare())
    assert.deepEqual(await providersOf(node, 'bare'), [publisher.id])
  })

  test('an announce without addresses is resolved from what was stored of the publisher', async (t) => {
    const node = await startNode(t)
    const publisher = await goProvider(t, node, 'when told', { kind: 'http' })
    await publisher.put('first', 1)
    await node.indexed(await publisher.announce(node.addresses.ingest))
    await node.restart()
    await publisher.put('bare', 1)
    await publisher.connect(node.addresses.p2p[0])
    await node.indexed(await publisher.announceBare())
    assert.deepEqual(await providersOf(node, 'bare'), [publisher.id])
  })

  test('an HTTP announce is relayed only when that is switched on, and Go and another node read it', async (t) => {
    const relay = await startNode(t, { p2p: { relayAnnounces: true } })
    const plain = await startNode(t, { p2p: { peering: relay.addresses.p2p }, policy: { dialPrivate: true } })
    const listener = await goProvider(t, relay, 'gossip')
    await listener.subscribe()
    await listener.connect(plain.addresses.p2p[0])
    const unrelayed = await goProvider(t, plain, 'direct', { kind: 'http' })
    const publisher = await goProvider(t, relay, 'direct', { kind: 'http' })
    await publishUntilHeard(publisher, plain)
    await plain.indexed(await unrelayed.put('unrelayed', 1))

    const cid = await publisher.put('last', 1)
    await plain.indexed(cid)
    const heard = await until('Go has heard it', async () => (await listener.heard()).find((each) => each.cid === cid))
    assert.deepEqual(heard, { from: relay.id, cid, origPeer: publisher.id, addresses: [`${publisher.addresses[0]}/p2p/${publisher.id}`] })
    assert.deepEqual(
      (await listener.heard()).filter(({ from }) => from !== relay.id),
      []
    )
  })
})
