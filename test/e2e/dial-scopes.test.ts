import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { connect, createServer } from 'node:net'
import { describe, test } from 'node:test'
import { encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { newPeer } from '../protocol/fixtures.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { cid, files, listening, serve } from '../transport/fixtures.js'

/** Announces a new publisher at `address` to the ingest server at `url`, and gives the failure of its sync. */
async function failureOf(node, url, address, options?) {
  const publisher = await newPeer()
  const addresses = [parseMultiaddr(`${address}/p2p/${publisher.id}`).bytes]
  const sent = request(`${url}/announce`, { method: 'PUT', agent: false, ...options })
  const [response] = await once(sent.end(encodeAnnounce({ cid, addresses, extraData: new Uint8Array() }, 'json')), 'response')
  assert.equal(response.resume().statusCode, 204)
  return node.failure(publisher)
}

describe('the dial guard', { skip: withoutHosts }, () => {
  test('a loopback address is not dialed for the LAN, nor through a plain TCP forwarder', async (t) => {
    const node = await startNode(t, { listen: { ingest: '/ip4/0.0.0.0/tcp/0' } })
    const port = Number(new URL(node.addresses.ingest).port)
    const service = await serve(t, files({}))
    const pass = (socket) => socket.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(socket)
    const forwarder = await listening(t, createServer(pass), PUBLIC)
    for (const [url, options] of [
      [`http://${LAN}:${port}`],
      [`http://${LAN}:${port}`, { headers: { host: 'localhost' } }],
      [forwarder.url]
    ])
      assert.equal((await failureOf(node, url, service.endpoint.address, options)).Code, 'ERR_DIAL_REFUSED')
    assert.equal(service.connections(), 0)
    const neighbour = await serve(t, files({}, 500), LAN)
    assert.equal((await failureOf(node, `http://${LAN}:${port}`, neighbour.endpoint.address)).Code, 'ERR_HTTP_STATUS')
  })

  test('a local announce does not make the node ask its own ports', async (t) => {
    const node = await startNode(t)
    for (const server of ['finder', 'ingest', 'admin']) {
      const address = `/ip4/127.0.0.1/tcp/${new URL(node.addresses[server]).port}/http`
      assert.match((await failureOf(node, node.addresses.ingest, address)).Message, /this indexer's own/)
    }
  })

  test("a public publisher's redirect to loopback is refused for the operator, for a followed indexer and with dialPrivate", async (t) => {
    const service = await serve(t, files({}))
    const outer = await serve(t, ({ url }, response) => response.writeHead(302, { location: service.url + url }).end(), PUBLIC)
    const [synced, listed] = [await newPeer(), await newPeer()]
    const indexer = await serve(
      t,
      files({ '/providers': JSON.stringify([{ AddrInfo: { ID: listed.id, Addrs: [outer.endpoint.address] } }]) })
    )
    const node = await startNode(t, { follow: { indexers: [indexer.url] } })
    await node.admin('POST', `/ingest/sync/${synced.id}`, outer.endpoint.address)
    for (const publisher of [synced, listed]) assert.equal((await node.failure(publisher)).Code, 'ERR_DIAL_REFUSED')
    await node.reload({ policy: { dialPrivate: true } })
    assert.equal((await failureOf(node, node.addresses.ingest, outer.endpoint.address)).Code, 'ERR_DIAL_REFUSED')
    assert.equal(service.connections(), 0)
  })
})
