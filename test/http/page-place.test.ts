/** The web page keeps its reader's place. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { startBareServers } from './bare-servers.js'
import { IDLE, lookUp, open } from './browser.js'

const skip = without('chromium')

async function start(t, width) {
  const statuses = Array.from({ length: 126 }, (_, index) => ({ ...IDLE, publisher: `Peer${index}`, lastContact: 1000 - index }))
  const { addresses } = await startBareServers(t, { ingest: { publisherStatuses: () => statuses } })
  const { page, trouble } = await open(t, addresses.finder, width)
  await page.getByText('1–50 of 126').waitFor()
  const focused = () => page.evaluate('document.activeElement === document.body ? "nothing" : document.activeElement.textContent')
  return { page, trouble, statuses, focused, link: (name) => page.getByRole('link', { name, exact: true }) }
}

test('the focus stays with its publisher while the rows move, and with a button that reaches the last page', { skip }, async (t) => {
  const { page, trouble, statuses, focused, link } = await start(t)
  const firstIs = (hasText) => page.locator('#publishers tbody tr:first-child', { hasText }).waitFor()
  await link('Peer2').focus()
  await page.keyboard.press('Tab')
  statuses[100].lastContact = 2000
  await firstIs('Peer100')
  assert.equal(await focused(), 'Peer3')

  statuses[3].lastContact = 1
  await link('Peer3').waitFor({ state: 'detached' })
  assert.equal(await focused(), 'Peer4')

  await page.getByRole('button', { name: 'Next', exact: true }).focus()
  for (const range of ['51–100 of 126', '101–126 of 126']) {
    await page.keyboard.press('Enter')
    await page.getByText(range).waitFor()
  }
  await page.keyboard.press('Enter')
  assert.deepEqual([await focused(), new URL(page.url()).search, trouble], ['Next', '?page=3', []])
})

test('Back returns to the same row, page and question', { skip }, async (t) => {
  const { page, trouble, focused, link } = await start(t, 360)
  await lookUp(page, 'first', '"first" is not a CID')
  await lookUp(page, 'second', '"second" is not a CID')
  await page.getByRole('button', { name: 'Next', exact: true }).click()
  await link('Peer80').focus()
  const top = await page.evaluate('scrollY')
  assert.ok(top > 2000)
  await page.keyboard.press('Enter')
  await page.getByText(/"Peer80" is not a peer ID\. Check/).waitFor()

  await page.goBack()
  await until('the link has the focus', async () => (await focused()) === 'Peer80', 20_000)
  assert.equal(await page.evaluate('scrollY'), top)
  await page.goBack()
  await page.getByText('1–50 of 126').waitFor()
  await page.goBack()
  await page.getByText('"first" is not a CID. Enter a CID').waitFor()
  assert.equal(await page.getByLabel('Who has this content?').inputValue(), 'first')
  await page.goBack()
  await page.locator('#verdict:empty').waitFor({ state: 'attached' })
  assert.deepEqual(trouble, [])
})
