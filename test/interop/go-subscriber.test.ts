import { generateKeyPair } from '@libp2p/crypto/keys'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { LOOPBACK, openPublisher, serve } from '../publisher/support.js'
import { BITSWAP, HTTP, KEY_TYPES, multihashes } from '../support/chain.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { goSync, startGoPublisher } from './go.js'

const skip = without('go')
const base64 = (bytes) => Buffer.from(bytes).toString('base64')

async function assertGoSyncs(publisher, count) {
  const entries = multihashes('go', count)
  const changes = [
    await publisher.put({ contextId: 'a', metadata: BITSWAP, multihashes: entries }),
    await publisher.setMetadata('a', HTTP),
    await publisher.setExtendedProviders([{ privateKey: await generateKeyPair('Ed25519'), addresses: ['/dns/b.example/tcp/1'] }]),
    await publisher.setAddresses(['https://a.example']),
    await publisher.remove('a')
  ]
  const ads = (await goSync(`${publisher.addresses[0]}/p2p/${publisher.id}`)).reverse()
  assert.deepEqual(
    ads.map(({ cid, signer }) => [cid, signer]),
    changes.map(({ advertisement }) => [advertisement, publisher.id])
  )
  assert.ok(!ads[0].entriesError, ads[0].entriesError)
  assert.deepEqual(ads[0].multihashes.toSorted(), entries.map(base64).sort())
  assert.deepEqual(
    [ads[0].metadata, ads[1].metadata, ads[3].addresses, ads[4].isRm],
    [base64(BITSWAP), base64(HTTP), ['/dns/a.example/tcp/443/https'], true]
  )
  assert.ok(ads[2].extended)
}

for (const [name, options] of Object.entries({
  HTTP: {},
  'libp2p on TCP': { listenP2p: [LOOPBACK] },
  'libp2p on WebSocket': { listenP2p: [`${LOOPBACK}/ws`] },
  'libp2p on QUIC': { listenP2p: ['/ip4/127.0.0.1/udp/0/quic-v1'] }
})) {
  test(`go-libipni syncs and verifies our chain over ${name}`, { skip }, async (t) =>
    assertGoSyncs(await openPublisher(t, options), 20_000)
  )
}

test('go-libipni verifies each type of key', { skip }, async (t) => {
  for (const type of KEY_TYPES) await assertGoSyncs(await openPublisher(t, { privateKey: await generateKeyPair(type) }), 3)
})

test('go-libipni syncs from a handler under a path', { skip }, async (t) => {
  let handler
  const url = await serve(t, (request, response) => handler(request, response))
  const publisher = await openPublisher(t, { publicAddresses: [`${url}/some/path`] })
  handler = publisher.handler('/some/path')
  await assertGoSyncs(publisher, 3)
})

test('a Go peer hears our gossip', { skip }, async (t) => {
  const peer = await startGoPublisher()
  t.after(() => peer.stop())
  await peer.subscribe()
  const publisher = await openPublisher(t, { gossipPeers: [`${peer.hostAddresses[0]}/p2p/${peer.id}`] })
  const { advertisement } = await publisher.put({ contextId: 'a', metadata: BITSWAP, multihashes: multihashes('a', 1) })
  const { from, cid } = await until('it is heard', async () => (await peer.heard())?.[0])
  assert.deepEqual([from, cid], [publisher.id, advertisement])
})
