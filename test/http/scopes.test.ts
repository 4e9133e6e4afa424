import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect } from 'node:net'
import { text as textOf } from 'node:stream/consumers'
import { test } from 'node:test'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { publisherOf } from '../e2e/scenes.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask, base64, cidOf } from './ask.js'

const [FAR, NEAR, OWN] = ['/ip4/11.0.0.9/tcp/1', '/ip4/10.0.0.9/tcp/1', '/ip4/127.0.0.9/tcp/1']
const addressesIn = (text) => [OWN, NEAR, FAR].filter((address) => text.includes(address))

test('each client gets the addresses that it can reach', { skip: withoutHosts }, async (t) => {
  const node = await startNode(t, { listen: { finder: '/ip4/0.0.0.0/tcp/0' } })
  const [chain, mirror] = await Promise.all([createChain({ addresses: [OWN, NEAR, FAR] }), createPeer()])
  const [multihash, popular, open] = multihashes('scopes', 3)
  await chain.extend([{ ...mirror, addresses: [OWN, NEAR, FAR] }])
  await chain.add('one', [multihash])
  // Enough lines for the answer to be kept whole.
  for (const context of 'abcdefgh') await chain.add(context, [popular])
  const other = await createChain({ addresses: [FAR] })
  await other.add('open', [open])
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await (await startPublisher(t, other)).announce(node)
  await until('all is indexed', async () => (await node.stats()).EntriesCount === 10)
  await node.idle(chain)

  const { port } = new URL(node.addresses.finder)
  const clients = [
    ['loopback', '127.0.0.1', {}, [OWN, NEAR, FAR]],
    ['the LAN', LAN, {}, [NEAR, FAR]],
    ['the public', PUBLIC, {}, [FAR]],
    ['a forged Host', PUBLIC, { host: 'localhost' }, [FAR]],
    ['a TCP forwarder', '127.0.0.1', { host: 'indexer.example' }, [FAR]],
    ['a proxy', '127.0.0.1', { 'x-forwarded-for': '127.0.0.1' }, [FAR]],
    ['a web page', LAN, { origin: 'https://page.example' }, [FAR]]
  ] as const
  const lookups = [multihash, popular].flatMap((each) => [
    `multihash/${base58(each)}`,
    `cid/${cidOf(each)}`,
    `cid/${cidOf(each)}?limit=1`,
    `routing/v1/providers/${cidOf(each)}`
  ])
  const cacheable = [...lookups, `routing/v1/peers/${chain.id}`, `routing/v1/peers/${mirror.id}`]

  for (const [who, host, own, expected] of clients) {
    // The first stays on the express lane.
    for (const connection of ['keep-alive', 'close']) {
      const get = (path, json?) => ask(`http://${host}:${port}/${path}`, { json, localAddress: host, headers: { ...own, connection } })
      for (const path of cacheable) {
        const { text, headers } = await get(path)
        assert.deepEqual(addressesIn(text), expected, `${who}: ${path}`)
        assert.match(headers['cache-control'], expected.length > 1 ? /^private, max-age=60/ : /^public, max-age=60/, `${who}: ${path}`)
      }
      for (const [path, json] of [['providers'], [`providers/${chain.id}`], ['multihash', { Multihashes: [base64(multihash)] }]] as const) {
        const { text, headers } = await get(path, json)
        assert.deepEqual([addressesIn(text), headers['cache-control']], [expected, 'no-store'], `${who}: ${path}`)
      }
      assert.equal((await get(`cid/${cidOf(open)}`)).headers['cache-control'], 'public, max-age=60')
      for (const path of ['changes?since=0', 'providers'])
        assert.equal((await get(path)).text.includes(publisher.address), expected.includes(OWN), `${who}: ${path}`)
    }
  }

  await t.test("a proxy's connection is judged at every request", async (t) => {
    const socket = connect(Number(port), '127.0.0.1')
    t.after(() => socket.destroy())
    for (const [header, expected] of [
      ['X-A: b', 3],
      ['Via: 1.1 a', 1],
      ['X-A: b', 3]
    ] as const) {
      socket.write(`GET /cid/${cidOf(multihash)} HTTP/1.1\r\nHost: localhost\r\n${header}\r\n\r\n`)
      assert.equal(addressesIn(String(await once(socket, 'data'))).length, expected)
    }
  })

  await t.test("nginx's bare proxy_pass, which shows only in its HTTP/1.0, is public for lookups and announces", async () => {
    const proxied = (url, start, body = '') => {
      const { host, port } = new URL(url)
      const socket = connect(Number(port), '127.0.0.1')
      socket.write(`${start} HTTP/1.0\r\nHost: ${host}\r\nConnection: close\r\n${body && `Content-Length: ${body.length}\r\n`}\r\n${body}`)
      return textOf(socket)
    }
    for (const path of [...cacheable, 'providers'])
      assert.deepEqual(addressesIn(await proxied(`http://127.0.0.1:${port}`, `GET /${path}`)), [FAR], path)
    const local = await publisherOf(t, 1)
    const Addrs = [base64(parseMultiaddr(`${local.address}/p2p/${local.id}`).bytes)]
    const announce = JSON.stringify({ Cid: { '/': String(local.chain.head) }, Addrs })
    assert.match(await proxied(node.addresses.ingest, 'PUT /announce', announce), /^HTTP\/1.1 204/)
    assert.deepEqual([(await node.failure(local)).Code, local.requests], ['ERR_DIAL_REFUSED', []])
  })

  await t.test('the library is a loopback client', async () => {
    assert.deepEqual(addressesIn(JSON.stringify(await node.indexer.find(multihash))), [OWN, NEAR, FAR])
  })
})
