/** The web page in Chromium. */
import assert from 'node:assert/strict'
import { execSync } from 'node:child_process'
import { join } from 'node:path'
import { chromium } from 'playwright-core'

/** `trouble` lists script errors, breaches of the page's policy and requests to anywhere else. */
export async function open(t, url, width = 1280) {
  // No name resolves, so the browser's own background traffic goes nowhere.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server']
  const browser = await chromium.launch({ executablePath: execSync('command -v chromium').toString().trim(), args })
  t.after(() => browser.close())
  const page = await browser.newPage({ viewport: { width, height: 720 } })
  const trouble = []
  page.on('pageerror', (error) => trouble.push(error.message))
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && trouble.push(message.text()))
  page.on('request', (request) => request.url().startsWith(new URL(url).origin) || trouble.push(request.url()))
  await page.goto(url)
  return { page, trouble }
}

export async function check(page, cid, ...texts) {
  await page.getByLabel('Is my advertisement indexed?').fill(` ${cid} `)
  await page.getByRole('button', { name: 'Check' }).click()
  for (const text of texts) await page.locator('#explanation', { hasText: text }).waitFor()
}

/** At a phone's width and a tablet's. With SHOTS=<folder> it also saves pictures. */
export async function assertFits(page, name) {
  for (const width of [360, 800, 1160, 1280]) {
    await page.setViewportSize({ width, height: 720 })
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), width, `${name} is wider than the screen`)
    if (process.env.SHOTS) await page.screenshot({ path: join(process.env.SHOTS, `${name}-${width}.png`), fullPage: true })
  }
}

export const IDLE = { state: 'idle', addresses: [], progress: {}, backlog: { walks: 0, advertisements: 0 }, gaps: [], skipped: [] }

export async function lookUp(page, text, verdict) {
  await page.getByLabel('Who has this content?').fill(text)
  await page.getByRole('button', { name: 'Look up' }).click()
  await page.getByText(verdict).waitFor()
}

/** With SHOTS=<folder> it saves what is on the screen. */
export async function snap(page, name) {
  if (process.env.SHOTS) await page.screenshot({ path: join(process.env.SHOTS, `${name}.png`) })
}
