/** What the web page says of advertisements and publishers. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { synced } from '../e2e/scenes.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { announce, faults, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { ask, cidOf } from './ask.js'
import { assertFits, check, lookUp, open } from './browser.js'

const skip = without('chromium')
const ingest = { retryFirst: '1h', retryMax: '1h' }
const FORGED = { tamper: (ad) => ({ ...ad, metadata: Uint8Array.of(1) }) }

const add = (chain, name, options) => chain.add(name, multihashes(name, 3), options)
const factOf = (page, name) => page.locator(`#explanation dt:text-is("${name}") + dd`).innerText()

test('every advertisement is reached by paging, also those below a gap', { skip }, async (t) => {
  const [node, chain] = [await startNode(t, { ingest }), await createChain()]
  const publisher = await startPublisher(t, chain)
  for (let index = 0; index < 24; index++) await add(chain, `old ${index}`)
  await synced(node, publisher)
  publisher.fail((await add(chain, 'lost')).cid, faults.status(404))
  for (let index = 0; index < 20; index++) await add(chain, `new ${index}`)
  await publisher.announce(node)
  await node.failure(chain)

  const cids = chain.steps.map(({ cid }) => String(cid)).reverse()
  const { page, trouble } = await open(t, `${node.addresses.finder}/?publisher=${chain.id}`, 360)
  const button = (name) => page.getByRole('button', { name })
  async function shows(from) {
    await page.locator('#advertisements tbody tr:first-child', { hasText: cids[from] }).waitFor()
    assert.deepEqual(await page.locator('#advertisements td:first-child').allInnerTexts(), cids.slice(from, from + 20))
  }
  await shows(0)
  assert.ok(await button('Newer').isDisabled())
  for (const from of [20, 40]) {
    await button('Older').click()
    await shows(from)
  }
  assert.ok(await button('Older').isDisabled())
  await assertFits(page, 'oldest')
  await page.reload()
  await button('Newer').click()
  await shows(20)
  await page.goBack()
  await shows(40)

  await page.goto(`${node.addresses.finder}/?publisher=${chain.id}&from=${String(chain.steps[0].chunks[0])}`)
  await page.getByText('Its chain does not have the advertisement').waitFor()
  await button('Newer').click()
  await shows(0)
  assert.deepEqual(trouble, [])
})

test('removed content is not called never advertised, nor its advertisement indexed', { skip }, async (t) => {
  const [node, chain] = [await startNode(t), await createChain()]
  const publisher = await startPublisher(t, chain)
  const removed = await add(chain, 'a')
  await synced(node, publisher)
  const removal = await chain.remove('a')
  const again = await chain.add('a', multihashes('again', 1))
  await synced(node, publisher)

  const { page } = await open(t, node.addresses.finder)
  await lookUp(page, cidOf(removed.multihashes[0]), 'It may have been removed')
  await check(page, removed.cid, 'Removed: it was indexed', 'advertise it again')
  for (const { cid } of [removal, again]) await check(page, cid, 'Indexed.')
})

test('each failed advertisement has its own cause and block', { skip }, async (t) => {
  const [node, chain] = [await startNode(t, { ingest }), await createChain()]
  const publisher = await startPublisher(t, chain)
  const unfetched = await add(chain, 'unfetched')
  const [missing, cut, refused] = [await add(chain, 'missing', { chunkSize: 1 }), await add(chain, 'cut'), await add(chain, 'refused')]
  publisher.fail(unfetched.cid, faults.status(500))
  publisher.fail(missing.chunks[1], faults.status(404))
  publisher.fail(cut.chunks[0], faults.reset)
  publisher.fail(refused.chunks[0], faults.status(403))
  await publisher.announce(node)
  for (const ad of [missing, cut, refused])
    await until('it has failed', async () => (await node.advertisementStatus(ad)).Reason?.includes('/ip4/'))

  const { page, trouble } = await open(t, node.addresses.finder, 360)
  for (const [ad, block, cause, advice] of [
    [missing, missing.chunks[1], 'is not served (HTTP 404)', 'If entries are gone for good'],
    [refused, refused.chunks[0], 'HTTP 403', 'Look for this request in its log'],
    [unfetched, undefined, 'HTTP 500', 'Cannot fetch an advertisement'],
    [cut, cut.chunks[0], 'the connection was cut', 'Check that the publisher runs']
  ]) {
    await check(page, ad.cid, cause, advice, 'Next retry')
    assert.equal(await page.locator('#explanation .problem').count(), 1)
    if (block) assert.equal(await factOf(page, 'Block'), String(block))
  }
  assert.doesNotMatch(await factOf(page, 'Cause'), /ECONNRESET/)
  assert.match(await factOf(page, 'Detail'), /ECONNRESET/)
  await assertFits(page, 'failed')
  assert.deepEqual(trouble, [])
})

test('publishers in trouble come first with the reason, and a search finds the words that they show', { skip }, async (t) => {
  const node = await startNode(t, { ingest, limits: { chunks: 2 }, policy: { thirdParties: false } })
  async function publish(build) {
    const chain = await createChain()
    const publisher = await startPublisher(t, chain)
    await build(chain, publisher)
    await publisher.announce(node)
    await until('it rests', async () => (await node.syncStatus(chain.id)).State !== 'syncing')
    return chain.id
  }
  const blocked = await publish((chain) => add(chain, 'blocked'))
  await node.admin('PUT', `/ingest/block/${blocked}`)
  const forged = await publish((chain) => add(chain, 'forged', FORGED))
  const tooLong = await publish((chain) => add(chain, 'too long', { chunkSize: 1 }))
  const thirdParty = await publish(async (chain) => add(chain, 'third party', { provider: (await createPeer()).id }))
  const spoilt = await publish(async (chain) => [await add(chain, 'good'), await add(chain, 'spoilt', FORGED)])
  const gap = await publish(async (chain, publisher) => {
    publisher.fail((await add(chain, 'lost')).cid, faults.status(404))
    await add(chain, 'above')
  })
  const fork = await publish(async (chain, publisher) => {
    for (const name of ['trunk', 'abandoned']) await add(chain, name)
    await synced(node, publisher)
    chain.steps.pop()
    await add(chain, 'branch')
  })
  const down = await createChain()
  await announce(node, { publisher: down.id, cid: (await add(down, 'down')).cid, addresses: [await closedAddress(t, down)] })
  await node.failure(down)
  const mended = await publish(async (chain) => [await add(chain, 'forged once', FORGED), await add(chain, 'mended')])

  const { page, trouble } = await open(t, node.addresses.finder)
  const rows = page.locator('#publishers tbody tr')
  await rows.last().filter({ hasText: mended }).waitFor()
  assert.equal(await rows.last().locator('.idle, .error div').count(), 1)
  await assertFits(page, 'troubles')
  for (const [search, id, text] of [
    ['blocked', blocked, /\sblocked\s[^]*policy blocks it/],
    ['refused signature', forged, /\srefused\s[^]*advertisements are refused: .*signature/],
    ['refused limits.chunks', tooLong, /\srefused\s/],
    ['refused trustedPublishers', thirdParty, /\srefused\s/],
    ['skipped', spoilt, /newest advertisement was skipped/],
    ['gap', gap, /has a gap/],
    ['fork', fork, /has forked/],
    ['nothing listens', down.id, /\/http: nothing listens there\s/]
  ]) {
    await page.getByLabel('Search the publishers').fill(search)
    const { rows: found } = await (
      await page.waitForResponse((response) => new URL(response.url()).searchParams.get('search') === search)
    ).json()
    // A peer ID may hold a short word by chance.
    const others = found.filter(({ publisher }) => publisher !== id && !publisher.toLowerCase().includes(search))
    assert.deepEqual([found.some(({ publisher }) => publisher === id), others], [true, []], search)
    assert.match(await rows.filter({ hasText: id }).innerText(), text)
  }

  for (const [id, state, advice] of [
    [blocked, 'blocked', 'allow the peer'],
    [thirdParty, 'refused', 'policy does not accept it'],
    [forged, 'refused', 'Advertise the content again']
  ]) {
    await page.goto(`${node.addresses.finder}/?publisher=${id}`)
    await page.locator(`#facts .${state}`).waitFor()
    await page.locator('.problem').first().getByText(advice).waitFor()
  }
  await assertFits(page, 'refused')
  assert.deepEqual(trouble, [])

  const { id } = await createPeer()
  await node.admin('PUT', `/ingest/block/${id}`)
  assert.match((await ask(`${node.addresses.finder}/overview/publishers/${id}`)).text, /its policy blocks it/)
})

/** The address of a publisher that has stopped. */
async function closedAddress(t, chain) {
  const publisher = await startPublisher(t, chain)
  await publisher.close()
  return publisher.address
}
