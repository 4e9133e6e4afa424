import assert from 'node:assert/strict'
import { test } from 'node:test'
import { cidOf, hexes, KUBO_ADDRESS, openSidecar } from '../publisher/sidecar/support.js'
import { startNode } from '../support/node.js'
import { without } from '../support/tools.js'
import { goProvide } from './go-provide.js'
import { goMultihash, goRoute, goSync } from './go.js'

test("boxo's client provides to the sidecar and finds through it, and go-libipni reads the chain", { skip: without('go') }, async (t) => {
  const node = await startNode(t)
  const sidecar = await openSidecar(t, { announce: [node.addresses.ingest], routing: { findUrl: node.addresses.finder } })
  const { id, ttl } = await goProvide(sidecar.routingUrl, { context: 'ed', count: 1050 })
  assert.equal(ttl, 44 * 3_600_000)
  await goProvide((await openSidecar(t)).routingUrl, { context: 'secp', count: 1, keyType: 'secp256k1' })
  await assert.rejects(goProvide(sidecar.routingUrl, { context: 'rsa', count: 1, keyType: 'RSA' }), /400.*not RSA/)
  await sidecar.reaches('advertised', 1050)
  await sidecar.waitForIndexers(sidecar.events.map(({ advertisement }) => advertisement))

  const [{ ID, Addrs, Protocols }] = await goRoute(sidecar.routingUrl, { cid: cidOf(goMultihash('ed', 1049)) })
  assert.deepEqual({ ID, Addrs, Protocols }, { ID: id, Addrs: [KUBO_ADDRESS], Protocols: ['transport-bitswap'] })
  const ads = (await goSync(`${sidecar.addresses[0]}/p2p/${sidecar.id}`)).filter(({ provider }) => provider === id)
  const read = ads.flatMap(({ multihashes }) => multihashes.map((each) => Buffer.from(each, 'base64')))
  assert.deepEqual(hexes(read), hexes(Array.from({ length: 1050 }, (_, i) => goMultihash('ed', i))))
})
