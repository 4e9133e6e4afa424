/** With SCREENSHOT=1 it saves docs/web-page.png. */
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { ask, cidOf } from './ask.js'
import { record, startBareServers } from './bare-servers.js'
import { assertFits, check, IDLE, lookUp, open } from './browser.js'

const skip = without('chromium')
const [multihash] = multihashes('page', 1)

/** Keeps a publisher busy for a while, so that the picture has a plot worth looking at. */
async function saveScreenshot(t, node, page) {
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  for (let round = 0; round < 110; round++) {
    await chain.add(`round ${round}`, multihashes(round, Math.round(4000 + 2500 * Math.sin(round / 9) + 1500 * Math.sin(round))))
    await publisher.announce(node)
    await sleep(1000 - (Date.now() % 1000))
  }
  await page.screenshot({ path: join(root, 'docs/web-page.png'), fullPage: true })
}

test('the page looks up a CID, and follows ingest as it happens', { skip }, async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '30s', retryMax: '1m' } })
  const { page, trouble } = await open(t, node.addresses.finder)
  await page.getByText('No publisher has announced yet.').waitFor()

  const peer = await createChain({ addresses: ['/ip4/192.0.2.7/tcp/4001', '/ip4/192.0.2.7/udp/4001/quic-v1'] })
  const gateway = await createChain({ addresses: ['/dns4/gateway.example.org/tcp/443/https'] })
  const failing = await createChain()
  await peer.add('a', multihashes('page', 1500))
  await gateway.add('a', [multihash], { metadata: HTTP })
  for (const context of 'abc') await failing.add(context, multihashes(context, 1))
  const publishers = await Promise.all([peer, gateway, failing].map((chain) => startPublisher(t, chain)))
  publishers[2].fail('EntryChunk', faults.status(503))
  for (const publisher of publishers) await publisher.announce(node)

  await page.locator('#entries', { hasText: '1,501' }).waitFor()
  await page.locator('#plot[d^=M]').waitFor()
  const row = page.locator('#publishers tbody tr').first().filter({ hasText: 'waiting' })
  await row.waitFor()
  assert.match(await row.innerText(), new RegExp(`^\\s*${failing.id}\\s+waiting\\s+3\\s[^]*503[^]*\\sin \\d+`))

  await lookUp(page, 'nonsense', '"nonsense" is not a CID')
  await lookUp(page, cidOf(multihashes('absent', 1)[0]), 'No provider is listed for it here.')
  await lookUp(page, ` ipfs://${cidOf(multihash)} `, '2 providers')
  const rows = (await page.locator('#providers tbody tr').allInnerTexts()).map((text) => text.trim().split(/\s+/))
  assert.deepEqual(
    new Set(rows),
    new Set([
      [peer.id, 'transport-bitswap', ...peer.defaults.addresses],
      [gateway.id, 'transport-ipfs-gateway-http', ...gateway.defaults.addresses]
    ])
  )
  await assertFits(page, 'home')
  assert.deepEqual(trouble, [])
  if (process.env.SCREENSHOT) await saveScreenshot(t, node, page)

  await node.stop()
  await page.getByRole('alert').getByText('The indexer does not answer').waitFor()
})

test('a provider learns why an advertisement is not indexed, and what to do', { skip }, async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '30s', retryMax: '1m' }, limits: { chunks: 2 } })
  const [chain, unreachable] = [await createChain(), await createChain()]
  const lost = await chain.add('lost', multihashes('lost', 1))
  const indexed = await chain.add('indexed', multihashes('page', 1234))
  const skipped = await chain.add('skipped', multihashes('skipped', 3), { chunkSize: 1 })
  const stuck = await chain.add('stuck', multihashes('stuck', 1))
  const awaited = await unreachable.add('a', multihashes('a', 1))
  const publishers = [await startPublisher(t, chain), await startPublisher(t, unreachable)]
  publishers[0].fail(lost.cid, faults.status(404))
  publishers[0].fail(stuck.chunks[0], faults.status(503))
  publishers[1].fail('head', faults.status(502))
  for (const publisher of publishers) await publisher.announce(node)

  const { page, trouble } = await open(t, node.addresses.finder, 360)
  await check(page, 'nonsense', '"nonsense" is not a CID')
  await check(page, cidOf(multihashes('absent', 1)[0]), 'has not heard of it', "this indexer's ingest port")
  await check(page, indexed.cid, 'Indexed.', '1,234')
  await check(page, cidOf(multihash), 'the CID of indexed content')
  await check(page, skipped.cid, 'it was skipped', 'limits.chunks', 'within that limit')
  await check(page, lost.cid, 'has not been fetched', 'A gap in the chain', 'Serve it again')
  await check(page, awaited.cid, unreachable.id, 'Cannot read the head', '502')
  await check(page, stuck.cid, 'its entries wait', 'Cannot fetch entries', '503', 'Look for this request in its log')
  await assertFits(page, 'advertisement')

  await page.locator('#explanation').getByRole('link', { name: chain.id }).click()
  await page.locator('#advertisements tbody tr').nth(3).waitFor()
  const column = (index) => page.locator(`#advertisements td:nth-child(${index})`).allInnerTexts()
  assert.deepEqual(
    await column(1),
    [stuck, skipped, indexed, lost].map(({ cid }) => String(cid))
  )
  assert.deepEqual(await column(2), ['pending', 'skipped', 'indexed', 'not fetched'])
  assert.deepEqual(await page.locator('#problems h3').allInnerTexts(), [
    'Cannot fetch entries',
    'A gap in the chain',
    'An advertisement was skipped'
  ])
  assert.equal(await page.locator('#problems').getByText('What to do').count(), 3)
  await assertFits(page, 'publisher')

  await page.goto(`${node.addresses.finder}/?publisher=${(await createPeer()).id}`)
  await page.getByText('this indexer knows no publisher').waitFor()
  assert.deepEqual(trouble, [])
})

test("a publisher's page tells of a fork and of a reached quota", { skip }, async (t) => {
  const node = await startNode(t, { policy: { quota: 2 } })
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const trunk = await chain.add('trunk', multihashes('trunk', 1))
  await chain.add('abandoned', multihashes('abandoned', 1))
  await publisher.announce(node)
  await node.agrees(chain)
  chain.steps.pop()
  await chain.add('branch', multihashes('branch', 1))
  await publisher.announce(node)

  const { page, trouble } = await open(t, node.addresses.finder)
  await page
    .locator('#publishers tr', { hasText: /has forked[^]*over its quota/ })
    .getByRole('link')
    .click()
  await page.locator('.problem', { hasText: 'Over its quota' }).getByText('Publish removals').waitFor()
  await page
    .locator('.problem', { hasText: 'The chain has forked' })
    .getByRole('link', { name: String(trunk.cid) })
    .waitFor()
  assert.deepEqual(trouble, [])
})

test('10,000 publishers are searched, sorted and paged, and the browser gets 50', { skip }, async (t) => {
  const statuses = Array.from({ length: 10_000 }, (_, index) => ({
    ...IDLE,
    publisher: `Peer${String(index).padStart(4, '0')}`,
    addresses: [`/dns/host${index % 100}.example/https`],
    backlog: { walks: 0, advertisements: (index * 7) % 10_000 },
    error: index === 4321 ? { code: 'ERR_STALLED', message: 'nothing arrived' } : undefined
  }))
  const [provider, itsPublisher] = [await createPeer(), 'Peer0077']
  const { addresses } = await startBareServers(t, {
    ingest: { publisherStatuses: () => statuses },
    finder: { provider: async (id) => (id === provider.id ? { publisher: { id: itsPublisher } } : undefined) }
  })
  const { page, trouble } = await open(t, addresses.finder, 360)
  async function shows(first, range) {
    await page.locator('#publishers tbody tr:first-child', { hasText: first }).waitFor()
    await page.getByText(range, { exact: true }).waitFor()
  }
  const click = (name) => page.getByRole('button', { name, exact: true }).click()
  const search = (text) => page.getByLabel('Search the publishers').fill(text)

  await shows('Peer4321', '1–50 of 10,000')
  assert.equal(await page.locator('#publishers tbody tr').count(), 50)
  await click('Backlog')
  await shows('Peer2857', '1–50 of 10,000')
  await click('Publisher')
  await shows('Peer0000', '1–50 of 10,000')
  await click('Publisher')
  await shows('Peer9999', '1–50 of 10,000')
  await search('HOST12.example idle')
  await shows('Peer9912', '1–50 of 100')
  await click('Next')
  await shows('Peer4912', '51–100 of 100')
  await page.reload()
  await shows('Peer4912', '51–100 of 100')
  assert.ok(await page.getByRole('button', { name: 'Next', exact: true }).isDisabled())
  await search('err_stalled')
  await shows('Peer4321', '1–1 of 1')
  await search(provider.id)
  await shows(itsPublisher, '1–1 of 1')
  await search('nobody')
  await page.getByText('No publisher matches.').waitFor()
  assert.deepEqual(trouble, [])
})

test("the page's files are revalidated, and no other file is served", async (t) => {
  const { finder } = (await startBareServers(t)).addresses
  const { headers } = await ask(`${finder}/page/main.js`)
  assert.equal((await ask(`${finder}/page/main.js`, { headers: { 'if-none-match': headers.etag } })).status, 304)
  assert.equal((await ask(`${finder}/page/..%2Froutes.ts`)).status, 404)
  assert.match((await ask(`${finder}/overview/publishers?sort=constructor`)).text, /sort must be one of/)
})

test("a publisher's text stays text", { skip }, async (t) => {
  const markup = '<img src=x onerror=window.ran=1><b>bold'
  const status = {
    ...IDLE,
    publisher: markup,
    error: { stage: 'head', code: 'ERR', message: markup, time: 0 }
  }
  const { addresses } = await startBareServers(t, {
    finder: { find: async () => [record(markup, HTTP, [`/dns4/${markup}/tcp/1`])] },
    ingest: { publisherStatuses: () => [status] }
  })
  const { page, trouble } = await open(t, `${addresses.finder}/?cid=${cidOf(multihash)}`)
  await page.getByText(markup).nth(3).waitFor()
  await lookUp(page, markup, 'is not a CID')
  assert.deepEqual([await page.locator('img, b').count(), await page.evaluate('window.ran'), trouble], [0, undefined, []])
})

test('the page can be turned off', async (t) => {
  const { addresses } = await startBareServers(t, { config: { find: { webPage: false } } })
  for (const path of ['/', '/page/main.js', '/overview', '/overview/publishers'])
    assert.equal((await ask(addresses.finder + path)).status, 404)
})
