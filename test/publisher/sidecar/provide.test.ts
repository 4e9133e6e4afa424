import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { test } from 'node:test'
import { decodeMetadata, BITSWAP } from '../../../src/protocol/ipni/metadata.js'
import { createPublisher } from '../../../src/publisher/index.js'
import { multihashes } from '../../support/chain.js'
import { startNode } from '../../support/node.js'
import { scratch } from '../../support/paths.js'
import { limitFiles, without } from '../../support/tools.js'
import { until } from '../../support/wait.js'
import { HTTPS, issue, openHttp2 } from '../../tls/support.js'
import { LOOPBACK, openPublisher, readChain, serve, statusAt } from '../support.js'
import { cidOf, hexes, KUBO_ADDRESS, newKubo, openSidecar, put } from './support.js'

test('provided CIDs are found through the sidecar, with Kubo as their provider over Bitswap', async (t) => {
  const node = await startNode(t)
  const [one, other] = [await newKubo(), await newKubo()]
  const routing = { findUrl: node.addresses.finder, providerIds: [one.id, other.id] }
  const sidecar = await openSidecar(t, { announce: [node.addresses.ingest], routing })
  const [shared, own] = multihashes('found', 2)
  await one.provide(sidecar, [shared, own])
  await other.provide(sidecar, [shared], { Addrs: ['/dns/other.example/tcp/4001'] })
  await until('both are found', async () => (await node.find(shared)).length === 2)

  const response = await fetch(`${sidecar.routingUrl}/routing/v1/providers/${cidOf(own)}`, { headers: { accept: 'application/x-ndjson' } })
  assert.match(response.headers.get('content-type'), /ndjson/)
  const { ID, Addrs, Protocols } = await response.json()
  assert.deepEqual({ ID, Addrs, Protocols }, { ID: one.id, Addrs: [KUBO_ADDRESS], Protocols: ['transport-bitswap'] })
  const filtered = await fetch(`${sidecar.routingUrl}/routing/v1/providers/${cidOf(own)}?filter-protocols=transport-other`)
  assert.deepEqual(await filtered.json(), { Providers: [] })
  const { Peers } = await (await fetch(`${sidecar.routingUrl}/routing/v1/peers/${other.id}`)).json()
  assert.deepEqual(Peers[0].Addrs, ['/dns/other.example/tcp/4001'])

  await node.stop()
  const failed = await fetch(`${sidecar.routingUrl}/routing/v1/providers/${cidOf(own)}`)
  assert.equal(failed.status, 502)
  assert.match(await failed.text(), /cannot reach the find server/)
})

test('only lookups are passed on, and without a find URL they find nothing', async (t) => {
  const asked = []
  const findUrl = await serve(t, (request, response) => response.end(String(asked.push(request.url))))
  const { routingUrl } = await openSidecar(t, { routing: { findUrl: `${findUrl}/base/routing/v1/` } })
  const paths = ['/routing/v1/peers/a?b=c', '/routing/v1/ipns/a', '/providers', '/routing/v1/providers/', '/routing/v1/peers/a/b']
  assert.deepEqual(await Promise.all(paths.map((path) => statusAt(routingUrl + path))), [200, 501, 404, 405, 501])
  assert.deepEqual(asked, ['/base/routing/v1/peers/a?b=c'])

  const alone = await openSidecar(t)
  assert.deepEqual(await (await fetch(`${alone.routingUrl}/routing/v1/providers/${cidOf(multihashes('x', 1)[0])}`)).json(), {
    Providers: []
  })
})

test('a burst makes few advertisements, and providing it again makes none, also after a restart', async (t) => {
  const kubo = await newKubo()
  const sha512 = Uint8Array.of(0x13, 64, ...Array(64).fill(7))
  const all = [...multihashes('burst', 70_000), sha512]
  const records = []
  for (let from = 0; from < all.length; from += 1000) records.push(await kubo.record([...all.slice(from, from + 1000), all[from], all[0]]))
  const send = async ({ routingUrl }) => {
    for (const record of records) assert.equal((await put(routingUrl, { Providers: [record] })).status, 200)
  }
  const first = await openSidecar(t)
  const start = performance.now()
  await send(first)
  // Three contexts, and an advertisement for each half second at the most.
  const allowed = 3 + (performance.now() - start) / 500
  await first.reaches('advertised', all.length)
  const { head } = first
  await send(first)
  await first.stop()

  const second = await openSidecar(t, { path: first.path, listen: [LOOPBACK, LOOPBACK] })
  assert.equal(second.routingUrl, first.routingUrl)
  await send(second)
  const [marker] = multihashes('marker', 1)
  await kubo.provide(second, [marker, Uint8Array.of(0, 1, 42)])
  await second.reaches('advertised', 1)
  assert.equal(second.routing.entries, all.length + 1)
  await second.stop()

  const ads = await readChain((await openPublisher(t, { path: first.path })).url)
  assert.equal(ads.at(-2).cid, head)
  assert.ok(ads.length - 1 <= allowed, `${ads.length} advertisements`)
  assert.deepEqual(hexes(ads.flatMap((ad) => ad.multihashes)), hexes([...all, marker]))
  for (const { provider, metadata } of ads) assert.deepEqual([provider, decodeMetadata(metadata)[0].code], [kubo.id, BITSWAP])
})

test("the addresses are Kubo's newest, or those given, and the publisher's own content keeps its own", async (t) => {
  const [kubo, entries] = [await newKubo(), multihashes('addresses', 1)]
  const first = await openSidecar(t)
  const old = await kubo.record(entries, { Addrs: [null, '/nonsense/1', '/ip4/0.0.0.0/tcp/4001', KUBO_ADDRESS] })
  assert.equal((await put(first.routingUrl, { Providers: [old] })).status, 200)
  await first.reaches('advertised', 1)
  await kubo.provide(first, entries, { Addrs: ['/dns/a.example/tcp/1', '/dns/b.example/tcp/1'] })
  await until('the move is advertised', () => first.events.length === 2)
  await kubo.provide(first, entries, { Addrs: ['/dns/b.example/tcp/1', '/dns/a.example/tcp/1'] })
  await put(first.routingUrl, { Providers: [old] })
  await kubo.provide(first, multihashes('more', 1), { Addrs: null })
  await first.reaches('advertised', 2)
  await first.put({ contextId: 'own', metadata: 'transport-bitswap', multihashes: entries })
  await first.stop()

  const second = await openSidecar(t, { path: first.path, routing: { providerAddresses: ['/dns/chosen.example/tcp/1'] } })
  await until('the choice is advertised', () => second.events.length === 1)
  const [wildcard, ...rest] = (await readChain(second.url)).map(({ provider, addresses }) => [provider, ...addresses])
  assert.deepEqual([wildcard.includes(KUBO_ADDRESS), wildcard.at(-1)], [true, '/ip4/127.0.0.1/tcp/4001'])
  assert.doesNotMatch(wildcard.join(), /0\.0\.0\.0|nonsense/)
  assert.deepEqual(rest, [
    [kubo.id, '/dns/a.example/tcp/1', '/dns/b.example/tcp/1'],
    [kubo.id, '/dns/a.example/tcp/1', '/dns/b.example/tcp/1'],
    [second.id, ...second.addresses],
    [kubo.id, '/dns/chosen.example/tcp/1']
  ])
})

test('bad input gets a 4xx that names the cause, and none of its request is stored', async (t) => {
  const [kubo, stranger] = [await newKubo(), await newKubo()]
  const sidecar = await openSidecar(t, { routing: { providerIds: [kubo.id, stranger.id] } })
  const entries = multihashes('bad', 2)
  const good = await kubo.record(entries)
  const after = (record) => ({ Providers: [good, record] })
  const signed = async (changes) => after(await kubo.record(entries, changes))
  const forged = { ...good.Payload, Keys: [] }
  for (const [body, status, reason] of [
    ['', 400, /not JSON/],
    ['{"Providers":[', 400, /not JSON/],
    ['['.repeat(100_000) + ']'.repeat(100_000), 400, /body is not a map/],
    [{}, 400, /Providers is missing/],
    [{ Providers: [] }, 400, /1 to 100 records/],
    [after(null), 400, /record 1: the record is not a map/],
    [after({ ...good, Schema: 'peer' }), 400, /Schema is "peer"/],
    [after({ ...good, Protocol: 'other' }), 400, /Protocol is "other"/],
    [after({ ...good, Payload: undefined }), 400, /Payload is missing/],
    [after({ ...good, Signature: undefined }), 400, /Signature is missing/],
    [after({ ...good, Signature: '?' }), 400, /Signature is not multibase/],
    [after({ ...good, Signature: 'mAAAA' }), 403, /Signature is not that of/],
    [after({ ...good, Payload: forged }), 403, /Signature is not that of/],
    [JSON.stringify(after(good)).replace(/}]}$/, `,"P\\u0061yload":${JSON.stringify(forged)}}]}`), 403, /Signature is not that of/],
    [await signed({ ID: stranger.id }), 403, /Signature is not that of/],
    [await signed({ ID: 'nobody' }), 400, /"nobody" is not a peer ID/],
    [await signed({ ID: 'QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N' }), 400, /not RSA/],
    [await signed({ Keys: ['bafy'] }), 400, /"bafy" in Keys is not a CID/],
    [await signed({ Keys: [1] }), 400, /Payload.Keys is not a string/],
    [await signed({ Keys: [cidOf(Uint8Array.of(0x1e, 200, 1, ...Array(200).fill(1)))] }), 400, /over 140 bytes/],
    [await signed({ Timestamp: 'now' }), 400, /Timestamp is not a number/],
    [await signed({ Addrs: 'here' }), 400, /Addrs is not a list/],
    [after(await stranger.record(entries, { Addrs: ['junk'] })), 400, /no address that can be dialed/],
    [' '.repeat(5 * 2 ** 20), 413, /larger than 4194304 bytes/]
  ]) {
    const answer = await put(sidecar.routingUrl, body)
    assert.match(answer.text, reason)
    assert.equal(answer.status, status, answer.text)
  }
  assert.equal(sidecar.routing.entries, 0)

  const payload = JSON.stringify({ Note: 'é ]}",\\', ...good.Payload }, undefined, 2)
  const spaced = `{ "Providers" : [ { "Payload" :\n${payload}\n, "Schema": "bitswap", "Signature": "${await kubo.signature(payload)}" } ] }`
  const result = { Schema: 'bitswap', Protocol: 'transport-bitswap', AdvisoryTTL: 44 * 3600e9 }
  assert.deepEqual(JSON.parse((await put(sidecar.routingUrl, spaced)).text), { ProvideResults: [result] })
  assert.equal(sidecar.routing.entries, 2)
})

test('beyond loopback, or through a proxy, only the named peers may provide', async (t) => {
  const [named, other] = [await newKubo(), await newKubo()]
  const everywhere = '/ip4/0.0.0.0/tcp/0'
  await assert.rejects(createPublisher({ path: scratch(), routing: { listen: [everywhere] } }), {
    code: 'ERR_BAD_ARGUMENT',
    message: /must be named/
  })
  const { routing } = await openSidecar(t, { routing: { listen: [LOOPBACK, everywhere], providerIds: [named.id] } })
  const ask = async (url, kubo, headers?) => (await put(url, { Providers: [await kubo.record(multihashes('who', 1))] }, headers)).status
  const [local, exposed, proxied] = [routing.urls[0], routing.urls.at(-1), { 'x-forwarded-for': '192.0.2.9' }]
  assert.deepEqual([await ask(exposed, other), await ask(local, other, proxied)], [403, 403])
  for (const name of ['via', 'x-forwarded-host', 'cf-connecting-ip']) assert.equal(await ask(local, other, { [name]: 'a' }), 403, name)
  assert.equal(routing.entries, 0)
  assert.deepEqual([await ask(exposed, named), await ask(local, named, proxied), await ask(local, other)], [200, 200, 403])
})

test('the first peer that provides is the only one, until others are named, and both are remembered', async (t) => {
  const [path, kubos] = [scratch(), [await newKubo(), await newKubo()]]
  for (const [providerIds, statuses] of [
    [undefined, [200, 403]],
    [undefined, [200, 403]],
    [[kubos[1].id], [403, 200]],
    [undefined, [403, 200]]
  ]) {
    const sidecar = await openSidecar(t, { path, routing: { providerIds } })
    const ask = async (kubo) => (await put(sidecar.routingUrl, { Providers: [await kubo.record(multihashes('who', 1))] })).status
    if (sidecar.routing.entries > 0) assert.equal(await ask(await newKubo()), 403)
    assert.deepEqual([await ask(kubos[0]), await ask(kubos[1])], statuses)
    await sidecar.stop()
  }
})

test('a full disk gets 503, and a restart has all that got 200', { skip: without('prlimit') }, async (t) => {
  const [first, kubo, entries] = [await openSidecar(t), await newKubo(), multihashes('full', 2000)]
  await kubo.provide(first, entries.slice(0, 10))
  const body = { Providers: [await kubo.record(entries)] }
  limitFiles(300_001)
  const refused = await put(first.routingUrl, body).finally(() => limitFiles('unlimited'))
  assert.deepEqual([refused.status, (await put(first.routingUrl, body)).status], [503, 503])
  assert.match(refused.text, /until the publisher is restarted/)
  await first.stop()

  const second = await openSidecar(t, { path: first.path })
  await kubo.provide(second, entries.slice(10))
  await until('all are advertised', () => first.total('advertised') + second.total('advertised') >= 2000)
  assert.deepEqual(hexes((await readChain(second.url)).flatMap((ad) => ad.multihashes)), hexes(entries))
})

test('an address that ends in /https takes provides and lookups over HTTP/2', { skip: without('openssl') }, async (t) => {
  const findUrl = await serve(t, (_, response) => response.end('found'))
  const [sidecar, kubo] = [await openSidecar(t, { tls: issue().files, routing: { listen: [HTTPS], findUrl } }), await newKubo()]
  const { ask } = openHttp2(t, sidecar.routingUrl)
  const body = JSON.stringify({ Providers: [await kubo.record(multihashes('tls', 1000))] })
  assert.equal((await ask('/routing/v1/providers/', { method: 'PUT', body })).status, 200)
  assert.equal(sidecar.routing.entries, 1000)
  assert.equal(String((await ask(`/routing/v1/peers/${kubo.id}`)).body), 'found')
})

test('a web page may look up, and may not provide', async (t) => {
  const findUrl = await serve(t, (_, response) => response.end('{}'))
  const headers = { origin: 'https://page.example', 'access-control-request-method': 'PUT' }
  for (const { routingUrl } of [await openSidecar(t), await openSidecar(t, { routing: { findUrl } })]) {
    const ask = async (method, path) => {
      const response = await fetch(`${routingUrl}/routing/v1/${path}`, { method, headers })
      return [response.status, response.headers.get('access-control-allow-origin')]
    }
    for (const path of ['providers/a', 'peers/a']) {
      assert.deepEqual(await ask('GET', path), [200, '*'])
      assert.deepEqual(await ask('OPTIONS', path), [204, '*'])
    }
    assert.deepEqual(await ask('OPTIONS', 'providers'), [405, null])
    assert.equal((await put(routingUrl, { Providers: [await (await newKubo()).record(multihashes('page', 1))] }, headers)).status, 403)
  }
})

test('a provide whose Host is not loopback needs a named peer, as through a TCP forwarder', async (t) => {
  const { routingUrl } = await openSidecar(t)
  const body = JSON.stringify({ Providers: [await (await newKubo()).record(multihashes('far', 1))] })
  const sent = request(`${routingUrl}/routing/v1/providers`, { method: 'PUT', headers: { host: 'kubo.example' }, agent: false })
  const [response] = await once(sent.end(body), 'response')
  assert.equal(response.resume().statusCode, 403)
})
