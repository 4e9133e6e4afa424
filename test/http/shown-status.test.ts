/** What clients in each scope are told of publishers and providers. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { request } from 'node:http'
import { text as readText } from 'node:stream/consumers'
import { test } from 'node:test'
import { createChain, multihashes } from '../support/chain.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { announce, faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { startBareServers } from './bare-servers.js'

const skip = withoutHosts
const LOOPBACK = '127.0.0.1'
const listen = { finder: '/ip4/0.0.0.0/tcp/0', ingest: '/ip4/0.0.0.0/tcp/0' }

/** The answer for a client at `host`, which reaches the node at that address too. */
async function textFor(host, url, json) {
  const options = { hostname: host, localAddress: host, agent: false, method: json ? 'POST' : 'GET' }
  const [response] = await once(request(url, options).end(JSON.stringify(json)), 'response')
  const text = await readText(response)
  assert.equal(response.statusCode, 200, `${url}: ${text}`)
  return text
}

test("no route tells a wider client of a loopback service's answer or of narrower addresses", { skip }, async (t) => {
  const node = await startNode(t, { listen, ingest: { retryFirst: '1h', retryMax: '1h' } })
  const addresses = [PUBLIC, LAN, LOOPBACK].map((host) => `/ip4/${host}/tcp/4001`)
  const chain = await createChain({ addresses })
  const publisher = await startPublisher(t, chain)
  const ad = await chain.add('a', multihashes('a', 3))
  publisher.fail(ad.chunks[0], faults.status(418))
  await publisher.announce(node)
  await node.failure(chain)
  await until('the advertisement has its reason', async () => (await node.advertisementStatus(ad)).Reason)

  const { finder, ingest } = node.addresses
  const cid = String(ad.cid)
  const requests = [
    [`${ingest}/sync/status`],
    [`${ingest}/sync/status/${chain.id}`],
    [`${ingest}/sync/status/ad/${cid}`],
    [`${ingest}/sync/status/ad`, { Ads: [cid] }],
    [`${finder}/providers`],
    [`${finder}/providers/${chain.id}`],
    [`${finder}/overview/publishers`],
    [`${finder}/overview/publishers/${chain.id}`],
    [`${finder}/overview/advertisements/${cid}`]
  ]
  const answer = /\b418\b(?![.Z])/
  for (const [url, json] of requests) {
    assert.match(await textFor(LOOPBACK, url, json), answer, url)
    for (const client of [PUBLIC, LAN]) {
      const text = (await textFor(client, url, json)).replaceAll(/:\d+/g, ':0')
      assert.match(text, /only the indexer's operator/, url)
      for (const secret of [answer, /127\.0\.0\.1|ERR_HTTP_STATUS/]) assert.doesNotMatch(text, secret, url)
    }
  }
  assert.match(await node.admin('GET', `/sync/status/${chain.id}`), answer)

  for (const [index, client] of [PUBLIC, LAN, LOOPBACK].entries()) {
    const [listed] = JSON.parse(await textFor(client, `${finder}/providers`))
    assert.deepEqual(listed.AddrInfo.Addrs, addresses.slice(0, index + 1))
    assert.deepEqual(JSON.parse(await textFor(client, `${finder}/providers/${chain.id}`)), listed)
    const { matches } = JSON.parse(await textFor(client, `${finder}/overview/publishers?search=err_http_status+${LOOPBACK}`))
    assert.equal(matches, Number(client === LOOPBACK))
  }
})

test('a public provider learns why its own address fails, and not what an internal name stands for', { skip }, async (t) => {
  const node = await startNode(t, { listen })
  async function failureAt(address) {
    const chain = await createChain()
    const { cid } = await chain.add('a', [])
    await announce(node, { publisher: chain.id, cid, addresses: [address], headers: { via: 'a proxy' } })
    return { whole: await node.failure(chain), text: await textFor(PUBLIC, `${node.addresses.ingest}/sync/status/${chain.id}`) }
  }
  const unreachable = await failureAt(`/ip4/${PUBLIC}/tcp/1/http`)
  assert.equal(JSON.parse(unreachable.text).Error.Message, unreachable.whole.Message)

  const internal = await failureAt('/dns4/localhost/tcp/1/http')
  assert.match(internal.whole.Message, /localhost/)
  assert.equal(JSON.parse(internal.text).Error.Code, 'ERR_DIAL_REFUSED')
  assert.doesNotMatch(internal.text, /localhost|127\.0\.0\.1/)
})

test('a failure is shown as far as its scope reaches', { skip }, async (t) => {
  const { id } = await createChain()
  let error
  const status = () => ({ publisher: id, state: 'waiting', addresses: [], progress: {}, backlog: {}, gaps: [], skipped: [], error })
  const { addresses } = await startBareServers(t, { config: { listen }, ingest: { publisherStatus: status } })
  const name = '/dns4/a.example.org/tcp/80/http'
  for (const [failure, ...codes] of [
    [{ scope: 'public', address: name }, 'whole', 'whole'],
    [{ scope: 'private', address: name }, 'ERR_WITHHELD', 'whole'],
    [{ scope: 'private', address: name, code: 'ERR_DIAL_REFUSED' }, 'ERR_DIAL_REFUSED', 'whole'],
    [{ scope: 'public', address: `/ip4/${LAN}/tcp/80/http` }, 'ERR_WITHHELD', 'whole'],
    [{ scope: 'loopback' }, 'ERR_WITHHELD', 'ERR_WITHHELD'],
    [{}, 'ERR_WITHHELD', 'ERR_WITHHELD'],
    [{ scope: 'public', stage: 'store', code: 'ERR_STORE_WRITE' }, 'ERR_STORE_WRITE', 'ERR_STORE_WRITE']
  ]) {
    error = { stage: 'head', code: 'ERR_CONNECTION', message: 'the detail', time: 0, ...failure }
    const seen = []
    for (const client of [PUBLIC, LAN, LOOPBACK]) {
      const text = await textFor(client, `${addresses.ingest}/sync/status/${id}`)
      seen.push(text.includes('the detail') ? 'whole' : JSON.parse(text).Error.Code)
      assert.ok(client !== PUBLIC || !text.includes(LAN))
    }
    assert.deepEqual(seen, [...codes, 'whole'], JSON.stringify(failure))
  }
})
