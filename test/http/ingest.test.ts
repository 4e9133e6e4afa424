import '../../src/polyfills.js'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask } from './ask.js'

async function start(t, config) {
  const [node, chain] = await Promise.all([startNode(t, config), createChain()])
  return { node, chain, publisher: await startPublisher(t, chain) }
}

test('announces are taken by PUT and POST, at both paths, as JSON and as CBOR', async (t) => {
  const { node, chain, publisher } = await start(t)
  for (const method of ['PUT', 'POST']) {
    for (const path of ['/announce', '/ingest/announce']) {
      for (const format of ['json', 'cbor']) {
        const ad = await chain.add(method + path + format, multihashes(method + path + format, 1))
        await publisher.announce(node, { method, path, format })
        await node.indexed(ad)
        assert.equal((await node.find(ad.multihashes[0])).length, 1)
      }
    }
  }
})

test('a malformed announce gets 400 and its reason, and a blocked one 403', async (t) => {
  const { node, chain, publisher } = await start(t, { policy: { allow: false } })
  const { cid } = await chain.add('a', [])
  const naming = (...addresses) =>
    encodeAnnounce({ cid, addresses: addresses.map((address) => multiaddr(address).bytes), extraData: new Uint8Array() }, 'cbor')
  const own = `${publisher.address}/p2p/${chain.id}`
  const cases = [
    ['', /announce/],
    ['{"Cid":"x"}', /Cid/],
    [naming(), /\/p2p\//],
    [naming(publisher.address), /\/p2p\//],
    [naming(own, `${publisher.address}/p2p/${node.id}`), /name both/]
  ]
  for (const [body, reason] of cases) {
    const { status, text } = await ask(`${node.addresses.ingest}/announce`, { body })
    assert.equal(status, 400)
    assert.match(text, reason)
  }
  await publisher.announce(node, { expect: 403 })
  assert.equal((await ask(`${node.addresses.ingest}/sync/status`)).status, 204)
})

test('behind a proxy, an announce does not make the node dial loopback', async (t) => {
  const { node, chain, publisher } = await start(t)
  await chain.add('a', multihashes('a', 1))
  await publisher.announce(node, { headers: { 'x-forwarded-for': '192.0.2.1' } })
  assert.equal((await node.failure(chain)).Code, 'ERR_DIAL_REFUSED')
  assert.deepEqual(publisher.requests, [])
})

test('a registration must be signed, and newer than the last', async (t) => {
  const [node, { key, id }] = await Promise.all([startNode(t), createPeer()])
  async function register(port, seqNumber, change = (bytes) => bytes) {
    const record = new PeerRecord({ peerId: peerIdFromPrivateKey(key), multiaddrs: [multiaddr(`/dns4/a.invalid/tcp/${port}`)], seqNumber })
    return (await ask(`${node.addresses.ingest}/register`, { body: change((await RecordEnvelope.seal(record, key)).marshal()) })).status
  }
  const forged = (bytes) => bytes.with(-1, bytes.at(-1) ^ 1)
  assert.deepEqual(
    [await register(1, 5n), await register(2, 6n), await register(3, 6n), await register(4, 7n, forged)],
    [200, 200, 400, 400]
  )
  assert.deepEqual(await node.provider(id), {
    AddrInfo: { ID: id, Addrs: ['/dns4/a.invalid/tcp/2'] },
    LastAdvertisement: null,
    FrozenAt: null,
    IndexCount: 0
  })
})

test("each advertisement's state is told, singly and in a batch, also after a restart", async (t) => {
  const { node, chain, publisher } = await start(t)
  const good = await chain.add('good', multihashes('good', 3))
  const forged = await chain.add('forged', multihashes('forged', 3), { tamper: (ad) => ({ ...ad, metadata: Uint8Array.of(1) }) })
  const stuck = await chain.add('stuck', multihashes('stuck', 3))
  publisher.fail(stuck.chunks[0], faults.status(500))
  await publisher.announce(node)
  await Promise.all([node.indexed(good), node.skipped(forged)])

  const Ads = [good.cid, forged.cid, stuck.cid, good.chunks[0], 'nonsense'].map(String)
  const batch = (list) => ask(`${node.addresses.ingest}/sync/status/ad`, { json: { Ads: list } })
  const { Statuses } = (await batch(Ads)).json
  await node.restart()
  const after = (await batch(Ads)).json.Statuses
  for (const statuses of [Statuses, after]) {
    assert.deepEqual(
      statuses.map(({ Ad }) => Ad),
      Ads
    )
    assert.deepEqual(
      statuses.map(({ State, Indexed, Error }) => [State ?? Error, Indexed]),
      [
        ['indexed', true],
        ['skipped', false],
        ['pending', false],
        ['unknown', false],
        ['not a CID', false]
      ]
    )
  }
  assert.deepEqual(after.slice(0, 2), Statuses.slice(0, 2))
  assert.deepEqual(await node.advertisementStatus(good), Statuses[0])
  assert.ok(Date.parse(Statuses[0].IndexedTime) > 0)
  assert.match(Statuses[1].Reason, /signature/i)
  assert.deepEqual([(await batch(Array(128).fill(Ads[0]))).status, (await batch(Array(129).fill(Ads[0]))).status], [200, 400])
  assert.equal((await ask(`${node.addresses.ingest}/sync/status/ad/nonsense`)).status, 400)
})

test('the status of a publisher that was never reached says where, why and when next', async (t) => {
  const { node, chain, publisher } = await start(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })
  await chain.add('a', [])
  publisher.fail('*', faults.status(503))
  assert.equal((await ask(`${node.addresses.ingest}/sync/status/${chain.id}`)).status, 204)
  await publisher.announce(node)
  const status = await node.waiting(chain)
  assert.deepEqual([status.Error.Stage, status.Error.Address, status.LastContact], ['head', publisher.address, undefined])
  assert.match(status.Error.Message, /503/)
  assert.ok(Date.parse(status.NextRetry) > Date.now())
  assert.deepEqual(Object.keys((await ask(`${node.addresses.ingest}/sync/status`)).json), [chain.id])
  assert.equal((await ask(`${node.addresses.ingest}/sync/status/nobody`)).status, 400)
})

test("the status has the specification's phases, the backlog and a gap", async (t) => {
  const { node, chain, publisher } = await start(t)
  for (const context of 'abc') await chain.add(context, multihashes(context, 10), { chunkSize: 5 })
  const healEntries = publisher.fail('EntryChunk', faults.status(500))
  const healGap = publisher.fail(chain.steps[0].cid, faults.status(404))
  await publisher.announce(node)
  const stuck = await until('the gap is found, and what precedes it is counted', async () => {
    const status = await node.syncStatus(chain.id)
    return status.Gaps.length > 0 && status.Scan.AdsScanned >= 2 && status
  })
  assert.deepEqual([stuck.Gaps, stuck.Backlog.Advertisements], [[String(chain.steps[0].cid)], 2])
  assert.deepEqual(
    [stuck.Scan.HeadAd, stuck.Scan.AdsScanned, stuck.Processing.AdsLeft, stuck.Download.Ongoing],
    [String(chain.head), 2, 2, true]
  )
  healEntries()
  healGap()
  await node.agrees(chain)

  await chain.add('d', multihashes('d', 10), { chunkSize: 5 })
  await node.idle(chain)
  await publisher.announce(node)
  await node.agrees(chain)
  const {
    Provider,
    Scan,
    DownloadHistory: [download],
    Gaps,
    Error
  } = await node.idle(chain)
  assert.deepEqual(
    [Provider, Scan, Gaps, Error, download.EntryChunkCount, download.MultihashCount],
    [chain.id, undefined, [], undefined, 2, 10]
  )
  assert.match(download.Elapsed, /^\d+s$/)
})
