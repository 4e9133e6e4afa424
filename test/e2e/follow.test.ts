/** Following another node, and fetching by a chain's list, over real sockets. test/sim/lists.test.ts has the rates and the bounds. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RemoteLists } from '../../src/ingest/follow/remote-lists.js'
import { ask } from '../http/ask.js'
import { writerOf } from '../mirror/scenes.js'
import { LOOPBACK, openPublisher, serve } from '../publisher/support.js'
import { BITSWAP, createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, SERVE, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

async function chainOf(length) {
  const chain = await createChain()
  for (let index = 0; index < length; index++)
    await (index % 10 === 9 ? chain.remove(`${index - 1}`) : chain.add(`${index}`, multihashes(`${chain.id} ${index}`, 1)))
  return chain
}

const cidsOf = (chain) => chain.steps.map(({ cid }) => String(cid)).reverse()

/** Delays each request for an advertisement, and counts how many were open at once. */
function overlapOf(publisher) {
  const overlap = { open: 0, most: 0 }
  publisher.fail('Advertisement', async () => {
    overlap.most = Math.max(overlap.most, ++overlap.open)
    await new Promise((resolve) => setTimeout(resolve, 10))
    overlap.open--
    return SERVE
  })
  return overlap
}

async function filledNode(t, chain) {
  const [node, publisher] = await Promise.all([startNode(t), startPublisher(t, chain)])
  await publisher.announce(node)
  await node.idle(chain)
  return { node, publisher }
}

test("a node serves a chain's CIDs in pages, newest first", async (t) => {
  const chain = await chainOf(1010)
  const { node } = await filledNode(t, chain)
  const cids = cidsOf(chain)
  const page = async (rest) => (await ask(`${node.addresses.finder}/chains/${rest}`)).json.Advertisements
  assert.deepEqual(await page(chain.id), cids.slice(0, 1000))
  assert.deepEqual(await page(`${chain.id}?from=${cids[999]}`), cids.slice(999))
  assert.deepEqual(await page(`${chain.id}?from=${chain.steps[0].chunks[0]}`), [])
  assert.deepEqual(await page(`${(await createPeer()).id}?from=${cids[0]}`), [])
  for (const rest of ['nobody', `${chain.id}?from=nothing`])
    assert.equal((await ask(`${node.addresses.finder}/chains/${rest}`)).status, 400)

  await node.reload({ policy: { except: [chain.id] } })
  assert.deepEqual(await page(chain.id), [])
  assert.deepEqual((await ask(`${node.addresses.finder}/changes?since=0`)).json.Publishers, [])
})

test('the changes name a publisher until its news is old, also over a restart and a clock that is set back', async (t) => {
  const chain = await chainOf(2)
  const { node, publisher } = await filledNode(t, chain)
  const changes = async (since) => (await ask(`${node.addresses.finder}/changes?since=${since}`)).json
  const expected = [{ ID: chain.id, Addrs: [publisher.address], Head: String(chain.head) }]
  const { Time, Publishers } = await changes('')
  assert.deepEqual(Publishers, expected)
  assert.deepEqual((await changes(Time + 3_600_000)).Publishers, expected)
  await node.restart()
  const later = t.mock.method(Date, 'now', () => Time + 60_000)
  assert.deepEqual((await changes(Time + 30_000)).Publishers, [])
  assert.deepEqual((await changes(Time)).Publishers, expected)
  later.mock.restore()
})

test('a follower fetches many advertisements at once, and then keeps up with no announce and no second list of providers', async (t) => {
  const [chain, newcomer] = await Promise.all([chainOf(120), chainOf(2)])
  const { node: first, publisher } = await filledNode(t, chain)
  const paths = []
  const proxy = await serve(t, async ({ url }, response) => {
    paths.push(url)
    const answer = await fetch(first.addresses.finder + url).catch(() => undefined)
    response.writeHead(answer?.status ?? 502).end(await answer?.text())
  })
  const overlap = overlapOf(publisher)
  publisher.requests = []
  const follower = await startNode(t, { follow: { indexers: [proxy] } })
  await follower.idle(chain)
  await follower.answersAs(chain)
  assert.ok(overlap.most >= 4, `${overlap.most} at once`)
  assert.equal(publisher.count('Advertisement'), 120)

  await first.restart()
  const ad = await chain.add('news', multihashes('news', 1))
  await publisher.announce(first)
  await (await startPublisher(t, newcomer)).announce(first)
  await Promise.all([follower.indexed(ad), follower.agrees(newcomer)])
  assert.equal(paths.filter((path) => path === '/providers').length, 1)
})

test("a resync fetches many at once, by the node's own records", async (t) => {
  const chain = await chainOf(120)
  const { node, publisher } = await filledNode(t, chain)
  const overlap = overlapOf(publisher)
  publisher.requests = []
  await node.indexer.sync(chain.id, { resync: true })
  await until('all is fetched again', () => publisher.count('Advertisement') === 120)
  await node.idle(chain)
  await node.answersAs(chain)
  assert.ok(overlap.most >= 4, `${overlap.most} at once`)
})

test('an indexer without these routes is followed by its providers, and asked for each route once', async (t) => {
  const chains = await Promise.all([chainOf(60), chainOf(60)])
  const publishers = await Promise.all(chains.map((chain) => startPublisher(t, chain)))
  const paths = []
  const url = await serve(t, (request, response) => {
    paths.push(request.url.split('/')[1])
    if (request.url !== '/providers') return response.writeHead(404).end('404 page not found\n')
    response.end(JSON.stringify([{ AddrInfo: { ID: chains[0].id, Addrs: [publishers[0].address] } }]))
  })
  const node = await startNode(t, { follow: { indexers: [url] } })
  await node.agrees(chains[0])
  await publishers[1].announce(node)
  await node.agrees(chains[1])
  assert.deepEqual(
    paths.toSorted((a, b) => a.localeCompare(b)),
    ['chains', 'changes', 'providers']
  )
})

const HOSTILE_PAGES = {
  'is no JSON': () => '<html>',
  'has no strings': () => JSON.stringify({ Advertisements: [null, {}, 7] }),
  'names paths': (from) => JSON.stringify({ Advertisements: [from, '../head'] }),
  'is huge': (from) => JSON.stringify({ Advertisements: Array(100_000).fill(from) }),
  'names chunks': (from, chain) => JSON.stringify({ Advertisements: [from, ...chain.steps.flatMap(({ chunks }) => chunks.map(String))] }),
  'names an abandoned branch': (from, _, branch) => JSON.stringify({ Advertisements: [from, ...cidsOf(branch), ...cidsOf(branch)] })
}

test('hostile pages and changes alter no answer', async (t) => {
  const node = await startNode(t)
  for (const [name, pageOf] of Object.entries(HOSTILE_PAGES)) {
    const chain = await chainOf(60)
    // Signed by the publisher and served by it, but not linked from its head.
    const branch = await createChain({ key: chain.key })
    for (let index = 0; index < 10; index++) await branch.add(`${index}`, multihashes(`${name} ${index}`, 1))
    for (const [cid, bytes] of branch.blocks) chain.blocks.set(cid, bytes)
    const publisher = await startPublisher(t, chain)
    let pages = 0
    const url = await serve(t, (request, response) => {
      const from = new URL(request.url, 'http://host').searchParams.get('from')
      if (from) pages++
      const changes = [null, { ID: 'x', Head: 'y' }, { ID: chain.id, Addrs: [publisher.address], Head: String(branch.head) }]
      response.end(
        from ? pageOf(from, chain, branch) : request.url === '/providers' ? '[]' : JSON.stringify({ Time: 1, Publishers: changes })
      )
    })
    await node.reload({ follow: { indexers: [url] } })
    await publisher.announce(node)
    await node.agrees(chain)
    assert.ok(pages > 0, name)
    for (const step of branch.steps) assert.deepEqual(await node.find(step.multihashes[0]), [], name)
    assert.ok(publisher.count('Advertisement') < 60 + 32, name)
  }
})

async function ownPublisher(t, options, length) {
  const publisher = await openPublisher(t, { announce: [], ...options })
  const cids = []
  for (let index = 0; index < length; index++) {
    await publisher.put({ contextId: Buffer.from(`${index}`), metadata: BITSWAP, multihashes: multihashes(index, 1) })
    cids.unshift(String(publisher.head))
  }
  return { publisher, cids }
}

test("ipnid's publisher serves its list in pages", async (t) => {
  const { publisher, cids } = await ownPublisher(t, { listen: [LOOPBACK] }, 260)
  const page = (query) => ask(`${publisher.url}/ipni/v1/ad/list${query}`)
  assert.deepEqual((await page('')).json.Advertisements, cids.slice(0, 256))
  assert.deepEqual((await page(`?from=${cids[255]}`)).json.Advertisements, cids.slice(255))
  assert.deepEqual((await page(`?from=${(await chainOf(1)).head}`)).json.Advertisements, [])
  assert.equal((await page('?from=nothing')).status, 400)
})

for (const option of ['listen', 'listenP2p']) {
  test(`any node uses the list of ipnid's publisher, with ${option}`, async (t) => {
    const [node, { publisher, cids }] = await Promise.all([startNode(t), ownPublisher(t, { [option]: [LOOPBACK] }, 100)])
    const lists = t.mock.method(RemoteLists.prototype, 'ofPublisher')
    await node.indexer.sync(publisher.id, { addresses: publisher.addresses })
    assert.deepEqual(await lists.mock.calls[0].result, cids.slice(16))
    assert.equal((await node.stats()).EntriesCount, 100)
  })
}

test('a mirror is read before the publisher, also for what a list names', async (t) => {
  const publisher = await startPublisher(t, await chainOf(50))
  const { node: first, location } = await writerOf(t, publisher)
  publisher.requests = []
  const lists = t.mock.method(RemoteLists.prototype, 'ofIndexer')
  const node = await startNode(t, { follow: { indexers: [first.addresses.finder] }, mirror: { read: [location] } })
  await node.agrees(publisher.chain)
  assert.equal((await lists.mock.calls[0].result).length, 50 - 16)
  assert.equal(publisher.count('Advertisement') + publisher.count('EntryChunk'), 0)
})

test('when the best address hangs in the midst of a list, another takes over', async (t) => {
  const chain = await chainOf(100)
  const { node: first, publisher } = await filledNode(t, chain)
  const [spare, node] = await Promise.all([startPublisher(t, chain), startNode(t, { limits: { stallTimeout: '10m' } })])
  const older = new Set(cidsOf(chain).slice(60))
  publisher.fail(({ cid }) => older.has(cid), faults.hang)
  overlapOf(publisher)
  publisher.fail(
    ({ path }) => path.includes('/list?'),
    async (response) =>
      response.end(await (await fetch(`${first.addresses.finder}/chains/${chain.id}?${response.req.url.split('?')[1]}`)).text())
  )
  await node.indexer.sync(chain.id, { addresses: [publisher.address, spare.address] })
  await node.answersAs(chain)
  assert.ok(publisher.count(({ cid }) => older.has(cid)) > 1)
})
