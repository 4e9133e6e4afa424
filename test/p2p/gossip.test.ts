import assert from 'node:assert/strict'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { gossipAnnounce, joinGossip } from '../../src/p2p/gossip.js'
import { encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { limits, linkTo, newPeer, text } from '../protocol/fixtures.js'
import { until } from '../support/wait.js'
import { LISTEN, startHost } from './hosts.js'

const TOPIC = '/indexer/ingest/test'
const ADDRESS = '/dns/a.invalid/https'
const message = (n, ...addresses) => ({
  cid: linkTo(n),
  addresses: addresses.map((each) => parseMultiaddr(each).bytes),
  extraData: text('')
})

/** Three hosts in a line, once the middle one forwards to the last. */
async function line(t, isAllowed = () => true, listen = [LISTEN.TCP]) {
  const nodes = []
  for (let i = 0; i < 3; i++) {
    const host = await startHost(t, { listen })
    const heard = []
    const options = { host, topics: [TOPIC], limits: () => ({ ...limits, announceSize: 1000 }), logger: silentLogger }
    const gossip = joinGossip({
      ...options,
      isAllowed: i === 1 ? isAllowed : () => true,
      onAnnounce: (announcement) => heard.push(announcement)
    })
    if (i > 0) await host.dial(nodes[i - 1].host.getMultiaddrs())
    nodes.push({ host, heard, gossip, id: host.peerId.toString() })
  }
  await until('the mesh has formed', () => nodes[1].host.services.pubsub.getMeshPeers(TOPIC).length === 2)
  return nodes
}

test("an announce is signed for every hearer, and local only for its author's neighbour", async (t) => {
  const [author, near, far] = await line(t)
  await gossipAnnounce(author.host, TOPIC, message(1, ADDRESS, `${ADDRESS}/p2p/${author.id}`))
  await until('the far one has heard', () => far.heard.length > 0)
  const expected = { publisher: author.id, cid: linkTo(1), addresses: [ADDRESS], signed: true }
  assert.deepEqual([author.heard, near.heard, far.heard], [[], [{ ...expected, scope: 'loopback' }], [{ ...expected, scope: 'public' }]])
})

test('a peer that comes in over WebSocket is public, and one that was dialed there is where it was dialed', async (t) => {
  const [dialed, middle, dialer] = await line(t, undefined, [LISTEN.WebSocket])
  await until('both know that the middle one listens', () =>
    [dialed, dialer].every(({ host }) => host.services.pubsub.getSubscribers(TOPIC).length > 0)
  )
  await gossipAnnounce(dialed.host, TOPIC, message(1, ADDRESS))
  await gossipAnnounce(dialer.host, TOPIC, message(2, ADDRESS))
  await until('both are heard', () => middle.heard.length === 2)
  const scopes = Object.fromEntries(middle.heard.map(({ publisher, scope }) => [publisher, scope]))
  assert.deepEqual(scopes, { [dialed.id]: 'loopback', [dialer.id]: 'public' })
})

test("a relayed announce is its publisher's, and neither signed nor local", async (t) => {
  const [indexer, near] = await line(t)
  const [{ id }, forged] = await Promise.all([newPeer(), newPeer()])
  await indexer.gossip.relay({ ...message(1, `${ADDRESS}/p2p/${id}`), origPeer: forged.id })
  await until('it is heard', () => near.heard.length > 0)
  assert.deepEqual(near.heard, [{ publisher: id, cid: linkTo(1), addresses: [ADDRESS], signed: false, scope: 'public' }])
  await assert.rejects(indexer.gossip.relay(message(2, ADDRESS)), /name no publisher/)
  const large = { ...message(3, `${ADDRESS}/p2p/${id}`), extraData: new Uint8Array(65_536) }
  await assert.rejects(indexer.gossip.relay(large), /too large for gossip/)
})

test("a gossiped announce is its author's, whichever peers its addresses name", async (t) => {
  const [author, near] = await line(t)
  const others = await Promise.all([newPeer(), newPeer()])
  await gossipAnnounce(author.host, TOPIC, message(1, ...others.map(({ id }) => `${ADDRESS}/p2p/${id}`)))
  await until('it is heard', () => near.heard.length > 0)
  assert.deepEqual(near.heard, [{ publisher: author.id, cid: linkTo(1), addresses: [ADDRESS], signed: true, scope: 'loopback' }])
})

test('malformed, oversized and blocked announces are neither heard nor forwarded', async (t) => {
  const blocked = await newPeer()
  const [author, near, far] = await line(t, (peer) => peer !== blocked.id)
  const forwarded = []
  const { topicValidators } = far.host.services.pubsub
  const validate = topicValidators.get(TOPIC)
  topicValidators.set(TOPIC, (peer, gossip) => (forwarded.push(gossip), validate(peer, gossip)))
  const bad = [
    { ...message(1), extraData: new Uint8Array(1000) },
    { ...message(2), origPeer: 'nobody' },
    { ...message(3), origPeer: blocked.id }
  ]
  for (const data of [text('nonsense'), ...bad.map((each) => encodeAnnounce(each, 'cbor'))])
    await author.host.services.pubsub.publish(TOPIC, data)
  await gossipAnnounce(author.host, TOPIC, message(4))
  await until('the good one has come through', () => far.heard.length > 0)
  assert.deepEqual([near.heard.map(({ cid }) => cid), forwarded.length], [[linkTo(4)], 1])

  near.gossip.stop()
  await until('it has left the topic', () => author.host.services.pubsub.getSubscribers(TOPIC).length === 0)
})
