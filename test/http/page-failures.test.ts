/** What the web page shows while the indexer gives no answer. */
import assert from 'node:assert/strict'
import { request } from 'node:http'
import { test } from 'node:test'
import { synced } from '../e2e/scenes.js'
import { serve } from '../publisher/support.js'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { cidOf } from './ask.js'
import { record, startBareServers } from './bare-servers.js'
import { check, IDLE, lookUp, open, snap } from './browser.js'

const skip = without('chromium')
const [known, absent] = multihashes('page', 2)
const statuses = Array.from({ length: 126 }, (_, index) => ({ ...IDLE, publisher: `Peer${index}` }))
const services = {
  ingest: { publisherStatuses: () => statuses },
  finder: { find: async () => [record('Provider', Uint8Array.of(0x80, 0x12))] }
}

const notice = (page, hasText) => page.getByRole('alert').filter({ hasText }).waitFor()
const noNotice = (page) => page.locator('#notice').waitFor({ state: 'hidden' })

test('a node that hangs gets a notice, and no answer stands under another question', { skip }, async (t) => {
  const [daemon, chain] = [await startDaemon(t), await createChain()]
  const ad = await chain.add('a', [known])
  await synced(daemon, await startPublisher(t, chain))
  const { page, trouble } = await open(t, daemon.addresses.finder, 360)
  await lookUp(page, cidOf(known), '1 provider')
  await check(page, ad.cid, 'Indexed.')
  await page.locator('#publishers tbody tr').waitFor()

  process.kill(daemon.child.pid, 'SIGSTOP')
  await lookUp(page, cidOf(absent), /Asking…|No answer yet/)
  assert.equal(await page.locator('#providers tbody tr').count(), 0)
  await check(page, cidOf(absent), /Asking…|No answer yet/)
  assert.doesNotMatch(await page.locator('#explanation').innerText(), /Indexed/)
  await page.getByLabel('Search the publishers').fill('nobody')
  await notice(page, /The indexer does not answer.*stuck/)
  for (const id of ['verdict', 'explanation', 'shown']) await page.locator(`#${id}`, { hasText: 'No answer yet.' }).waitFor()
  assert.equal(await page.locator('#publishers tbody tr').count(), 0)
  await page.locator('#ingest.stale').waitFor()
  await page.evaluate('scrollTo(0, 0)')
  await snap(page, 'hung')

  process.kill(daemon.child.pid, 'SIGCONT')
  for (const text of ['No provider is listed', 'has not heard of it', 'No publisher matches.']) await page.getByText(text).waitFor()
  await noNotice(page)
  assert.deepEqual([await page.locator('.stale').count(), trouble], [0, []])
})

test("a proxy's answers are put into words, and the page recovers by itself", { skip }, async (t) => {
  const { finder } = (await startBareServers(t, services)).addresses
  let status
  const proxy = await serve(t, (incoming, response) => {
    if (status) return response.writeHead(status, { 'content-type': 'text/html' }).end('<html><h1>Bad Gateway</h1>nginx</html>')
    const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))
    return request(finder + incoming.url, { agent: false }, relay)
      .on('error', () => response.destroy())
      .end()
  })
  const { page, trouble } = await open(t, proxy)
  await page.getByText('1–50 of 126').waitFor()

  status = 502
  await lookUp(page, cidOf(known), 'No answer yet.')
  await notice(page, /does not answer the proxy.*502.*tell the operator/)
  await page.locator('#publishers.stale').waitFor()
  assert.doesNotMatch(await page.locator('body').innerText(), /nginx|<html>/)
  await snap(page, 'proxy')
  status = 200
  await notice(page, /login page. Reload/)
  status = undefined
  await page.getByText('1 provider').waitFor()
  await noNotice(page)
  assert.deepEqual(trouble, [])
})

test('after a 429 the page says so, and waits for as long as it is told', { skip }, async (t) => {
  const rates = { exemptLoopback: false, heavy: 0.01, burst: '1s' }
  const { addresses } = await startBareServers(t, { ...services, config: { rates } })
  const { page, trouble } = await open(t, addresses.finder, 360)
  const answers = []
  page.on('response', (response) => response.url().includes('/overview/publishers') && answers.push(response.status()))
  await notice(page, /Too many requests.*asks again in \d\d+ s\. Close other copies/)
  // The totals count against another limit, and are asked for twice as often as the table.
  for (let round = 0; round < 4; round++) await page.waitForResponse('**/overview')
  assert.equal(answers.filter((status) => status === 429).length, 1)
  await notice(page, 'Too many requests')
  assert.equal(await page.locator('#publishers.stale tbody tr').count(), 50)
  await lookUp(page, cidOf(known), '1 provider')
  await snap(page, 'limited')
  assert.deepEqual(trouble, [])
})

test("at a phone's width the notice is in view, far down the page", { skip }, async (t) => {
  const { addresses, close } = await startBareServers(t, services)
  const { page } = await open(t, addresses.finder, 360)
  await page.locator('#publishers tbody tr').nth(40).scrollIntoViewIfNeeded()
  await close()
  await notice(page, /The indexer does not answer: it may be down.*tell the operator/)
  const { y, height } = await page.getByRole('alert').boundingBox()
  assert.ok((await page.evaluate('scrollY')) > 2000 && y >= 0 && y + height < 720 / 3, `the notice is at ${y}`)
  assert.doesNotMatch(await page.locator('body').innerText(), /Failed to fetch/)
  await snap(page, 'gone')
})
