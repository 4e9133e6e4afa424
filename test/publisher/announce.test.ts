import assert from 'node:assert/strict'
import { buffer } from 'node:stream/consumers'
import { test } from 'node:test'
import { announcedAddresses, decodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { createPublisher } from '../../src/publisher/index.js'
import { multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { openPublisher, serve } from './support.js'

const put = (publisher, contextId) => publisher.put({ contextId, metadata: 'transport-bitswap', multihashes: multihashes(contextId, 1) })

/** Announces get `status`; any other path gets the JSON that `answers` has for its start, or 404. */
async function startIndexer(t, answers = {}) {
  const indexer = { status: 204, heard: [], answers }
  indexer.url = await serve(t, async (request, response) => {
    if (request.method === 'PUT') {
      const message = decodeAnnounce(await buffer(request))
      indexer.heard.push({ path: request.url, cid: String(message.cid), ...announcedAddresses(message, { addresses: 9 }) })
      return response.writeHead(indexer.status).end('not for you')
    }
    const [, answer] = Object.entries(indexer.answers).find(([start]) => request.url.startsWith(start)) ?? []
    return response.writeHead(answer ? 200 : 404).end(JSON.stringify(answer))
  })
  return indexer
}

test('an indexer is named by its ingest URL or by its announce route', async (t) => {
  const indexer = await startIndexer(t)
  const spellings = ['', '/', '/announce', '/announce/', '/ingest/announce', '/behind/proxy'].map((path) => indexer.url + path)
  const publisher = await openPublisher(t, { announce: [...spellings, indexer.url.slice('http://'.length)] })
  const { advertisement } = await put(publisher, 'a')
  await publisher.stop()
  const message = { cid: advertisement, publisher: publisher.id, addresses: publisher.addresses }
  assert.deepEqual(
    new Set(indexer.heard),
    new Set(['/announce', '/ingest/announce', '/behind/proxy/announce'].map((path) => ({ path, ...message })))
  )
  for (const options of [{ announce: ['ftp://127.0.0.1'] }, { announce: indexer.url }, { announce: [indexer.url], listen: [] }]) {
    await assert.rejects(createPublisher({ path: scratch(), ...options }), { code: 'ERR_BAD_ARGUMENT' })
  }
})

test('a failing indexer is retried with the newest head, and holds up no other', async (t) => {
  const [failing, working] = [await startIndexer(t), await startIndexer(t)]
  const silent = await serve(t, () => {})
  failing.status = 503
  const publisher = await openPublisher(t, { announce: [silent, failing.url, working.url] })
  await put(publisher, 'a')
  await put(publisher, 'b')
  await until('the working one has the head', () => working.heard.at(-1)?.cid === publisher.head)
  await until('the failing one was asked', () => failing.heard.at(-1)?.cid === publisher.head)
  failing.heard = []
  await until('it is asked again', () => failing.heard.length > 0)
  assert.equal(failing.heard[0].cid, publisher.head)
})

test('408, 429 and 5xx are retried, and any other refusal stands until the next change', async (t) => {
  const answering = (statuses) => Promise.all(statuses.map(async (status) => Object.assign(await startIndexer(t), { status })))
  const [busy, refusing] = [await answering([408, 429, 500]), await answering([302, 400, 403, 404, 413])]
  const publisher = await openPublisher(t, { announce: [...busy, ...refusing].map(({ url }) => url) })
  const timesHeard = ({ heard }) => heard.filter(({ cid }) => cid === publisher.head).length
  for (const context of ['a', 'b']) {
    await put(publisher, context)
    await until('the refusing ones were asked', () => refusing.every(timesHeard))
    if (context === 'a') await until('the busy ones were asked four times', () => busy.every((each) => timesHeard(each) >= 4))
    assert.deepEqual(refusing.map(timesHeard), [1, 1, 1, 1, 1])
  }
})

test('it tells whether each indexer has indexed, or why not', async (t) => {
  const cases = [
    [{ '/sync/status/ad/': { Indexed: true } }, { state: 'indexed' }],
    [{ '/sync/status/ad/': { Indexed: false, State: 'skipped', Reason: 'bad' } }, { state: 'skipped', reason: 'bad' }],
    [{}, { state: 'unknown', reason: 'it took the announce, and does not report on advertisements' }],
    [{}, { state: 'refused', reason: 'it answered 403 not for you' }]
  ]
  const indexers = await Promise.all(cases.map(([answers]) => startIndexer(t, answers)))
  indexers[3].status = 403
  const publisher = await openPublisher(t, { announce: indexers.map(({ url }) => url) })
  await assert.rejects(publisher.waitForIndexers(), { code: 'ERR_NOT_FOUND' })
  await put(publisher, 'a')
  assert.deepEqual(
    await publisher.waitForIndexers(),
    cases.map(([, status], index) => ({ indexer: `${indexers[index].url}/announce`, ...status }))
  )
  assert.deepEqual(
    (await publisher.announce()).map(({ error }) => error),
    [undefined, undefined, undefined, 'it answered 403 not for you']
  )
})

test("a pending indexer's reason is passed on until it has indexed", async (t) => {
  const indexer = await startIndexer(t, { '/sync/status/ad/': { Indexed: false }, '/sync/status/': { Error: { Message: 'cannot dial' } } })
  const publisher = await openPublisher(t, { announce: [indexer.url] })
  const { advertisement } = await put(publisher, 'a')
  assert.equal((await publisher.waitForIndexers(advertisement, { timeout: 30 }))[0].state, 'pending')
  const told = []
  const onStatus = ({ state, reason }) => {
    told.push([state, reason])
    indexer.answers['/sync/status/ad/'] = { Indexed: true }
  }
  await publisher.waitForIndexers(advertisement, { onStatus })
  assert.deepEqual(told, [
    ['pending', 'cannot dial'],
    ['indexed', undefined]
  ])
})

test('an indexed head does not vouch for the advertisements before it', async (t) => {
  const indexer = await startIndexer(t)
  const publisher = await openPublisher(t, { announce: [indexer.url] })
  const warnings = []
  process.on('warning', (warning) => warnings.push(warning.message))
  const [older, head] = [(await put(publisher, 'a')).advertisement, (await put(publisher, 'b')).advertisement]
  indexer.answers = {
    [`/sync/status/ad/${head}`]: { Indexed: true },
    [`/sync/status/ad/${older}`]: { Indexed: false, State: 'skipped', Reason: 'bad' }
  }
  assert.equal((await publisher.waitForIndexers([head, older]))[0].state, 'skipped')

  indexer.answers = { '/sync/status/ad/': { Indexed: true } }
  assert.equal((await publisher.waitForIndexers(multihashes('many', 20).map(base58)))[0].state, 'indexed')
  assert.deepEqual(warnings, [], 'many polls leave no listeners behind')
})
