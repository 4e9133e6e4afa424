import assert from 'node:assert/strict'
import { once } from 'node:events'
import { describe, test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { joinGossip } from '../../src/p2p/gossip.js'
import { encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { fullAddress, startHost } from '../p2p/hosts.js'
import { limits, linkTo } from '../protocol/fixtures.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { startGoPublisher } from './go.js'

const TOPIC = '/indexer/ingest/mainnet'
/** Go resets a stream on which a longer RPC comes. */
const GO_LIMIT = 2 ** 20

let count = 0
function announce(padding = 0) {
  const cid = linkTo(count++)
  return { cid: cid.toString(), bytes: encodeAnnounce({ cid, addresses: [], extraData: new Uint8Array(padding) }, 'cbor') }
}

/** An indexer's host, a Go peer in its mesh, and another host that publishes through it. */
async function mesh(t, { listed = false } = {}) {
  const [author, go] = await Promise.all([startHost(t), startGoPublisher()])
  t.after(() => go.stop())
  const host = await startHost(t, { p2p: { peering: listed ? [`${go.hostAddresses[0]}/p2p/${go.id}`] : [] } })
  const heard = []
  const onAnnounce = ({ cid }) => heard.push(cid.toString())
  joinGossip({ host, topics: [TOPIC], limits: () => limits, isAllowed: () => true, onAnnounce, logger: silentLogger })
  await go.subscribe()
  await Promise.all([go.connect(fullAddress(host)), author.dial(host.getMultiaddrs())])
  const { pubsub } = host.services
  await until(
    'the mesh has formed',
    () => pubsub.getMeshPeers(TOPIC).includes(go.id) && author.services.pubsub.getSubscribers(TOPIC).length
  )
  const streams = () =>
    host
      .getConnections()
      .filter(({ remotePeer }) => remotePeer.toString() === go.id)
      .flatMap((connection) => connection.streams.filter(({ protocol }) => protocol.startsWith('/meshsub/')))
  const heardByGo = async () => (await go.heard()).map(({ cid }) => cid)

  /** Gossip is not kept for a peer that is away, so this repeats until an announce has crossed each way. */
  async function talks() {
    const sent = { byGo: [], toGo: [] }
    await until('announces cross both ways', async () => {
      const [one, other] = [announce(), announce()]
      sent.byGo.push(one.cid)
      sent.toGo.push(other.cid)
      await go.gossip(one.bytes)
      await author.services.pubsub.publish(TOPIC, other.bytes)
      return heard.some((cid) => sent.byGo.includes(cid)) && (await heardByGo()).some((cid) => sent.toGo.includes(cid))
    })
  }
  return { host, author, go, heard, heardByGo, streams, talks }
}

describe('the gossip streams to a Go peer', { skip: without('go') }, () => {
  test("an announce just short of Go's limit is not taken or forwarded, and the streams stay", async (t) => {
    const { author, heard, streams, talks } = await mesh(t)
    const before = streams()
    const large = announce(GO_LIMIT - 80 - announce().bytes.length - 4)
    assert.equal(large.bytes.length, GO_LIMIT - 80)
    await author.services.pubsub.publish(TOPIC, large.bytes)
    await talks()
    assert.ok(!heard.includes(large.cid))
    assert.deepEqual(
      before.map(({ status }) => status),
      ['open', 'open']
    )
  })

  test("@libp2p/gossipsub sendRpc: messages that together pass Go's limit are sent apart, and one that does so alone is left out", async (t) => {
    const { host, author, go, heard, heardByGo } = await mesh(t)
    const { pubsub } = host.services
    // Signed messages that Go has not seen, as the answer to an IWANT holds.
    const messages = []
    author.services.pubsub.sendRpcInBatch = (_, rpc) => messages.push(...rpc.messages)
    author.services.pubsub.sendRpc = (_, rpc) => messages.push(...rpc.messages)
    const announces = [GO_LIMIT, ...Array(20).fill(60_000)].map(announce)
    for (const { bytes } of announces) await author.services.pubsub.publish(TOPIC, bytes)
    pubsub.sendRpc(go.id, { subscriptions: [], messages })
    await until('Go has heard the small ones', async () => (await heardByGo()).length === 20)
    assert.deepEqual(heard, [])
  })

  test('@libp2p/gossipsub onPeerConnected: a stream that Go has reset is opened again', async (t) => {
    const { streams, talks } = await mesh(t)
    const outbound = streams().find(({ direction }) => direction === 'outbound')
    // The length of an RPC of 2 MiB.
    outbound.send(Uint8Array.of(0x80, 0x80, 0x80, 1))
    await until('Go has reset it', () => outbound.status === 'reset')
    await talks()
  })

  test('a stream from Go that has broken is opened again', async (t) => {
    const { streams, talks } = await mesh(t)
    streams()
      .find(({ direction }) => direction === 'inbound')
      .abort(new Error('broken'))
    await talks()
  })

  test('a listed peer is connected anew once Go has given up opening its stream', async (t) => {
    const { host, go, streams, talks } = await mesh(t, { listed: true })
    const connections = host.getConnections().filter(({ remotePeer }) => remotePeer.toString() === go.id)
    await once(host.services.pubsub, 'gossipsub:heartbeat')
    await until('the connection has ended', () => {
      if (connections.every(({ status }) => status !== 'open')) return true
      for (const stream of streams()) if (stream.direction === 'inbound') stream.abort(new Error('broken'))
      return false
    })
    await talks()
  })
})
