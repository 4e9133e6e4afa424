/** With SCREENSHOT=1 it saves docs/web-page.png. */
import assert from 'node:assert/strict'
import { execSync } from 'node:child_process'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { chromium } from 'playwright-core'
import { createChain, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { ask, cidOf } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

const skip = without('chromium')
const [multihash] = multihashes('page', 1)

/** `trouble` lists script errors, breaches of the page's policy and requests to anywhere else. */
async function open(t, url) {
  // No name resolves, so the browser's own background traffic goes nowhere.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server']
  const browser = await chromium.launch({ executablePath: execSync('command -v chromium').toString().trim(), args })
  t.after(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1280, height: 720 } })
  const trouble = []
  page.on('pageerror', (error) => trouble.push(error.message))
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && trouble.push(message.text()))
  page.on('request', (request) => request.url().startsWith(new URL(url).origin) || trouble.push(request.url()))
  await page.goto(url)
  return { page, trouble }
}

async function lookUp(page, text, verdict) {
  await page.getByLabel('Who has this content?').fill(text)
  await page.getByRole('button', { name: 'Look up' }).click()
  await page.getByText(verdict).waitFor()
}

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
  await lookUp(page, cidOf(multihashes('absent', 1)[0]), 'No provider has advertised it here.')
  await lookUp(page, ` ipfs://${cidOf(multihash)} `, '2 providers')
  const rows = (await page.locator('#providers tbody tr').allInnerTexts()).map((text) => text.trim().split(/\s+/))
  assert.deepEqual(
    new Set(rows),
    new Set([
      [peer.id, 'transport-bitswap', ...peer.defaults.addresses],
      [gateway.id, 'transport-ipfs-gateway-http', ...gateway.defaults.addresses]
    ])
  )
  assert.deepEqual(trouble, [])
  if (process.env.SCREENSHOT) await saveScreenshot(t, node, page)

  await node.stop()
  await page.getByRole('alert').getByText('The indexer does not answer').waitFor()
})

test("a publisher's text stays text", { skip }, async (t) => {
  const markup = '<img src=x onerror=window.ran=1><b>bold'
  const status = {
    publisher: markup,
    state: 'waiting',
    addresses: [],
    progress: {},
    backlog: { walks: 0, advertisements: 0 },
    gaps: [],
    skipped: [],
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
  for (const path of ['/', '/overview']) assert.equal((await ask(addresses.finder + path)).status, 404)
})
