/** `GET /sync/status/ad/<cid>?wait=…`, and the publisher's use of it. */
import assert from 'node:assert/strict'
import { request } from 'node:http'
import { test } from 'node:test'
import { openPublisher, serve } from '../publisher/support.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask } from './ask.js'
import { startBareServers } from './bare-servers.js'

const urlOf = (base, { cid }, wait = '1h') => `${base}/sync/status/ad/${String(cid)}?wait=${wait}`
const anAdvertisement = async () => (await createChain()).add('a', [])

/** Servers that answer `state.flushed` as ingest does, and `state.stored` as the store does, and count those reads. */
async function startScripted(t, config) {
  const state = { flushed: 'pending', stored: 'pending', flushes: 0, reads: 0 }
  const servers = await startBareServers(t, {
    config,
    ingest: { advertisementStatus: async () => (state.flushes++, { state: state.flushed }) },
    diagnosis: { storedStatus: async () => (state.reads++, { state: state.stored }) }
  })
  return { ...servers, state, ad: await anAdvertisement() }
}

test('a request made before the announce is answered once its advertisement is indexed, skipped or removed', async (t) => {
  const [node, chain] = [await startNode(t), await createChain()]
  const removed = await chain.add('removed', multihashes('removed', 1))
  const forged = await chain.add('forged', [], { tamper: (ad) => ({ ...ad, metadata: Uint8Array.of(1) }) })
  const retried = await chain.add('retried', multihashes('retried', 3))
  await chain.remove('removed')
  const publisher = await startPublisher(t, chain)
  publisher.fail(retried.chunks[0], faults.status(500), 3)
  const { finder, ingest } = node.addresses
  const answers = [ask(urlOf(ingest, retried)), ask(urlOf(finder, forged)), ask(urlOf(ingest, removed))]
  assert.equal((await ask(urlOf(ingest, retried, '50ms'))).json.State, 'unknown')
  await publisher.announce(node)
  assert.deepEqual(
    (await Promise.all(answers)).map(({ json }) => json.State),
    ['indexed', 'skipped', 'skipped']
  )
  assert.equal((await node.find(retried.multihashes[0])).length, 1)
})

test('a wait that is no duration is refused, and one of zero is none', async (t) => {
  const { addresses, ad, state } = await startScripted(t)
  for (const wait of ['30', '-1s', 'soon']) {
    const { status, text } = await ask(urlOf(addresses.ingest, ad, wait))
    assert.deepEqual([status, text], [400, 'wait must be a duration with its unit, such as 30s\n'])
  }
  for (const wait of ['', '0', '0s', '0ms']) assert.equal((await ask(urlOf(addresses.ingest, ad, wait))).json.State, 'pending')
  assert.equal(state.reads, 0)
})

test("an event ends the wait only if the state is final, and another node's work needs none", async (t) => {
  const { addresses, services, ad, state } = await startScripted(t)
  const answer = ask(urlOf(addresses.ingest, ad))
  await until('it has looked again', () => state.reads > 1)
  assert.equal(state.flushes, 1)
  services.events.emit('skipped', { cid: String(ad.cid) })
  await until('it has heard', () => state.flushes === 2)
  state.flushed = 'indexed'
  services.events.emit('indexed', { cid: String(ad.cid) })
  assert.equal((await answer).json.State, 'indexed')

  Object.assign(state, { flushed: 'pending', stored: 'indexed' })
  assert.equal((await ask(urlOf(addresses.ingest, ad))).json.State, 'indexed')
})

test('waiters are bounded, one that leaves frees its place, and a stop answers the rest', async (t) => {
  const { addresses, ad, state, close } = await startScripted(t, { http: { connections: 8 } })
  const url = urlOf(addresses.ingest, ad)
  const stays = ask(url)
  const leaves = request(url, { agent: false }).on('error', () => {})
  leaves.end()
  await until('both wait', () => state.flushes === 2)
  // Only a request that has waited gets the stored state.
  state.stored = 'resyncing'
  const stateAfterWait = async () => (await ask(urlOf(addresses.ingest, ad, '100ms'))).json.State
  assert.equal(await stateAfterWait(), 'pending')
  leaves.destroy()
  await until('there is room', async () => (await stateAfterWait()) === 'resyncing')
  await close()
  assert.equal((await stays).status, 200)
})

test('the answer comes before the connection would be dropped as idle', async (t) => {
  const { addresses, ad } = await startScripted(t, { http: { idleTimeout: '1s' } })
  assert.equal((await ask(urlOf(addresses.ingest, ad))).json.State, 'pending')
})

test('a publisher has the indexer wait, and polls one that does not', async (t) => {
  const waits = []
  const url = await serve(t, (incoming, response) => {
    const { pathname, searchParams } = new URL(incoming.url, 'http://indexer')
    if (pathname.startsWith('/sync/status/ad/')) waits.push(searchParams.get('wait'))
    response.end(JSON.stringify({ Indexed: waits.length > 3 }))
  })
  const publisher = await openPublisher(t, { announce: [url] })
  await publisher.put({ contextId: 'a', metadata: 'transport-bitswap', multihashes: multihashes('a', 1) })
  assert.equal((await publisher.waitForIndexers())[0].state, 'indexed')
  assert.equal(waits.length, 4)
  for (const wait of waits) assert.match(wait, /^[1-9]\d{2,3}ms$/)
})

test('a publisher that waits still learns why its advertisement is pending', async (t) => {
  const node = await startNode(t, { policy: { quota: 1 } })
  const publisher = await openPublisher(t, { announce: [node.addresses.ingest] })
  const put = (contextId) => publisher.put({ contextId, metadata: 'transport-bitswap', multihashes: multihashes(contextId, 1) })
  await put('a')
  assert.equal((await publisher.waitForIndexers())[0].state, 'indexed')
  const { advertisement } = await put('b')
  const onStatus = ({ reason }) => reason?.includes('policy.quota') && void node.reload({ policy: { quota: 0 } })
  assert.equal((await publisher.waitForIndexers(advertisement, { onStatus }))[0].state, 'indexed')
})
