import assert from 'node:assert/strict'
import { test } from 'node:test'
import { BITSWAP, createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { ask, base64, cidOf, NDJSON } from './ask.js'

test('the find server', async (t) => {
  const node = await startNode(t)
  const { finder, ingest } = node.addresses
  const chain = await createChain()
  const [shared, single, absent] = multihashes('find', 3)
  await chain.add('only', [single])
  for (const context of 'abcde') await chain.add(context, [shared], { metadata: context === 'c' ? HTTP : BITSWAP })
  await (await startPublisher(t, chain)).announce(node)
  await node.agrees(chain)
  const Addrs = chain.defaults.addresses
  const result = { ContextID: btoa('only'), Metadata: 'gBI=', Provider: { ID: chain.id, Addrs } }
  const found = { Multihash: base64(single), ProviderResults: [result] }

  await t.test('answers as storetheindex does, for every spelling', async () => {
    const cid = cidOf(single)
    const paths = [
      `multihash/${base58(single)}`,
      `multihash/${Buffer.from(single).toString('hex')}`,
      `cid/${cid}`,
      `cid/${base58(single)}`,
      `cid/${cid}/`,
      `cid/${cid}?cascade=ipfs-dht`,
      `cid/%20${cid.toUpperCase()}%20`,
      `cid/${encodeURIComponent(`ipfs://${cid}/a`)}`
    ]
    for (const path of paths) {
      const { status, headers, json } = await ask(`${finder}/${path}`)
      assert.deepEqual(
        [status, headers['content-type'], json],
        [200, 'application/json; charset=utf-8', { MultihashResults: [found] }],
        path
      )
      const streamed = await ask(`${finder}/${path}`, NDJSON)
      assert.deepEqual([streamed.headers['content-type'], streamed.lines], ['application/x-ndjson', [result]], path)
    }
  })

  await t.test("refuses with storetheindex's status codes", async () => {
    const cases: [number, string, object?][] = [
      [400, 'multihash/0OIl'],
      [400, 'multihash/1220ff'],
      [400, 'multihash/'],
      [400, 'cid/'],
      [400, 'cid/%zz'],
      [400, 'providers/nobody'],
      [404, `cid/${cidOf(absent)}`],
      [404, `providers/${(await createPeer()).id}`],
      [404, 'nowhere'],
      [405, `cid/${cidOf(single)}`, { method: 'DELETE' }],
      [406, `cid/${cidOf(single)}`, { headers: { accept: 'text/html' } }],
      [406, 'providers', NDJSON],
      [406, 'stats', NDJSON],
      [200, `cid/${cidOf(single)}`, { headers: { accept: 'text/html, */*;q=0.8' } }],
      [400, `cid/${cidOf(single)}?limit=0`],
      [400, `cid/${cidOf(single)}?cursor=x`],
      [501, `metadata/${base58(single.subarray(2))}`]
    ]
    for (const [status, path, options] of cases) assert.equal((await ask(`${finder}/${path}`, options)).status, status, path)
  })

  await t.test('pages give every record once', async () => {
    const url = `${finder}/cid/${cidOf(shared)}`
    const pages = []
    let cursor = ''
    do {
      const { json, headers } = await ask(`${url}?limit=2&cursor=${cursor}`)
      pages.push(json.MultihashResults[0].ProviderResults)
      cursor = json.NextCursor
      assert.equal(headers['x-next-cursor'], cursor)
    } while (cursor)
    assert.deepEqual(
      pages.map((page) => page.length),
      [2, 2, 1]
    )
    assert.deepEqual(pages.flat(), (await ask(url, NDJSON)).lines)
  })

  await t.test('a batch gives those that were found', async () => {
    const batch = (...list) => ask(`${finder}/multihash`, { json: { Multihashes: list.map(base64) } })
    const { MultihashResults } = (await batch(single, ...multihashes('absent', 200), shared)).json
    assert.deepEqual([MultihashResults.length, MultihashResults[0], MultihashResults[1].ProviderResults.length], [2, found, 5])
    assert.equal((await batch(absent)).status, 404)
    assert.equal((await batch()).status, 400)
    assert.match((await batch(single, Uint8Array.of(1))).text, /^Multihashes\[1], "AQ==", is not a multihash/)
    assert.match((await batch(...multihashes('many', 10_001))).text, /find.batchSize/)
  })

  await t.test('delegated routing merges, filters and refuses as its specification says', async () => {
    const routing = `${finder}/routing/v1`
    const peer = { Schema: 'peer', ID: chain.id, Addrs, Protocols: ['transport-bitswap', 'transport-ipfs-gateway-http'] }
    const { json, headers } = await ask(`${routing}/providers/${cidOf(shared)}?filter-protocols=Transport-Bitswap%2Cother&filter-addrs=`)
    assert.deepEqual([json, headers['content-type'], headers.vary], [{ Providers: [peer] }, 'application/json', 'Accept'])
    assert.ok(Date.parse(headers['last-modified']) > 0)
    assert.deepEqual((await ask(`${routing}/providers/${cidOf(shared)}?filter-addrs=!tcp`)).json, { Providers: [] })
    assert.deepEqual((await ask(`${routing}/providers/${cidOf(absent)}`, NDJSON)).lines, [])
    assert.deepEqual((await ask(`${routing}/peers/${chain.key.publicKey.toCID().toString()}`)).json, {
      Peers: [peer]
    })
    assert.deepEqual((await ask(`${routing}/peers/${(await createPeer()).id}`)).json, { Peers: [] })
    const cases = [
      [422, 'providers/x'],
      [422, 'peers/x'],
      [501, 'ipns/x'],
      [501, 'dht/closest/peers/x'],
      [501, 'providers', 'PUT'],
      [501, 'peers/x', 'POST'],
      [400, 'x']
    ]
    for (const [status, path, method] of cases) assert.equal((await ask(`${routing}/${path}`, { method })).status, status, path)
  })

  await t.test('public routes take HEAD and any origin', async () => {
    const urls = [
      `${finder}/cid/${cidOf(single)}`,
      `${finder}/cid/${cidOf(absent)}`,
      `${finder}/routing/v1/providers/${cidOf(single)}`,
      `${finder}/providers`,
      `${finder}/stats`,
      `${finder}/health`,
      `${ingest}/health`,
      `${ingest}/sync/status/ad/${String(chain.head)}`
    ]
    for (const url of urls) {
      const [get, head, options] = await Promise.all(['GET', 'HEAD', 'OPTIONS'].map((method) => ask(url, { method })))
      assert.deepEqual([head.status, head.headers['content-length'], head.text], [get.status, String(get.text.length), ''], url)
      assert.deepEqual(
        [get, head, options].map(({ headers }) => headers['access-control-allow-origin']),
        ['*', '*', '*'],
        url
      )
      assert.deepEqual([options.status, options.headers['access-control-allow-methods']], [204, 'GET, HEAD, OPTIONS'], url)
    }
    for (const path of ['cid', 'multihash']) assert.equal((await ask(`${finder}/${path}`, { method: 'OPTIONS' })).status, 204)
  })

  await t.test('a hit may be cached for the configured time, and a miss never', async () => {
    const stale = 'stale-while-revalidate=86400, stale-if-error=86400'
    const caching = (multihash) =>
      Promise.all(
        ['cid', 'routing/v1/providers'].map(async (path) => (await ask(`${finder}/${path}/${cidOf(multihash)}`)).headers['cache-control'])
      )
    assert.deepEqual(await caching(absent), ['no-store', 'no-store'])
    assert.deepEqual(await caching(single), ['public, max-age=60', `public, max-age=60, ${stale}`])
    await node.reload({ find: { cacheSeconds: 5 } })
    assert.deepEqual(await caching(single), ['public, max-age=5', `public, max-age=5, ${stale}`])
  })
})
