import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ipnid, output, refuses } from '../cmd/run.js'
import { publisherOf, synced } from '../e2e/scenes.js'
import { createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { imported, serving, storetheindexMirror, variedPublisher } from './scenes.js'

const command = (node, ...args) => ['admin', 'import-mirror', ...args, '--indexer', node.addresses.admin]
const add = (chain, context, options) => chain.add(context, multihashes(`${chain.id} ${chain.steps.length}`, 3), options)
const found = (node, steps) => Promise.all(steps.map(async (step) => (await node.find(step.multihashes[0])).length > 0))
const helper = async (name, more) => ({ ...(await createPeer()), addresses: [`/dns4/${name}.invalid/tcp/1`], ...more })

/** An old indexer that has synced these publishers, and the mirror that storetheindex would have written. */
async function oldIndexerOf(t, publishers, config) {
  const [old, folder] = [await startNode(t, config), scratch()]
  for (const publisher of publishers) {
    await synced(old, publisher)
    storetheindexMirror(publisher.chain, undefined, folder)
  }
  return { old, folder }
}

/** Answers as `old` does, but as storetheindex would with these providers removed, blocked or inactive, and with 404 for the paths in `lacks`. */
function asStoretheindex(t, old, { removed = [], blocked = [], inactive = [], lacks = /^\/(encrypted|metadata)\// }) {
  const unserved = [...removed, ...blocked, ...inactive]
  return serving(t, async ({ url }, response) => {
    if (lacks.test(url)) return response.writeHead(404).end()
    if (unserved.some((id) => url.endsWith(id))) return response.writeHead(404).end('provider not found\n')
    const answer = await fetch(old.addresses.finder + url)
    const text = await answer.text()
    if (url !== '/providers') return response.writeHead(unserved.some((id) => text.includes(id)) ? 404 : answer.status).end(text)
    const listed = JSON.parse(text).filter(({ AddrInfo }) => !removed.includes(AddrInfo.ID))
    return response.end(JSON.stringify(listed.map((each) => ({ ...each, Inactive: inactive.includes(each.AddrInfo.ID) }))))
  })
}

test('providers that the old indexer has removed, blocked or hidden stay out, though their chains have no holes', async (t) => {
  const publishers = await Promise.all([1, 2, 3, 4].map(() => publisherOf(t, 2)))
  const [kept, removed, blocked, inactive] = publishers
  const steps = publishers.map(({ chain }) => chain.steps[0])
  const { old, folder } = await oldIndexerOf(t, publishers)
  await inactive.close()
  const url = await asStoretheindex(t, old, { removed: [removed.id], blocked: [blocked.id], inactive: [inactive.id] })
  const node = await startNode(t)
  const { code, stdout, stderr } = await ipnid({}, ...command(node, folder, '--confirm-with', url))
  assert.deepEqual([code, stderr], [0, ''])
  assert.match(stdout, /^Imported 2 advertisements of 1 publisher/)
  for (const [why, { id }] of Object.entries({ Removed: removed, Blocked: blocked, inactive }))
    assert.match(stdout, new RegExp(`${why}.*: ${id}`))
  assert.deepEqual(await found(node, steps), [true, false, false, false])

  await node.stop()
  await output({ path: node.path }, 'check')
  await node.start()
  const listed = await output({}, 'admin', 'moderation', '--indexer', node.addresses.admin)
  assert.deepEqual(
    publishers.map(({ id }) => listed.includes(id)),
    [false, true, true, false]
  )
  await blocked.announce(node, { expect: 403 })
  await synced(node, removed)
  assert.deepEqual(await found(node, steps), [true, false, false, false])

  await add(removed.chain, 'new')
  await synced(node, removed)
  await node.admin('PUT', `/ingest/allow/${blocked.id}`)
  assert.equal((await imported(node, folder, url)).Error, undefined)
  await inactive.listen()
  await synced(node, inactive)
  await node.agrees(kept.chain, removed.chain, blocked.chain, inactive.chain)
})

test("a third party's removed and blocked providers stay out when its holes are filled, and an earlier import's are taken out", async (t) => {
  const [publisher, removed, blocked] = [await publisherOf(t, 0), await createPeer(), await createPeer()]
  const { chain } = publisher
  await chain.append({ provider: removed.id })
  const steps = [await add(chain, 'a', { provider: removed.id }), await add(chain, 'b', { provider: blocked.id }), await add(chain, 'c')]
  const { cid } = await chain.update('a', HTTP, { provider: removed.id })
  const { old, folder } = await oldIndexerOf(t, [publisher])
  writeFileSync(join(folder, `${removed.id}.head`), String(cid))
  await publisher.close()
  const node = await startNode(t)
  await imported(node, folder, undefined, true)
  assert.deepEqual(await found(node, steps), [true, true, true])

  const report = await imported(node, folder, await asStoretheindex(t, old, { removed: [removed.id], blocked: [blocked.id] }))
  assert.deepEqual([report.Error, report.Providers], [undefined, { [removed.id]: 'removed', [blocked.id]: 'blocked' }])
  assert.deepEqual(await found(node, steps), [false, false, true])
  await publisher.listen()
  await add(chain, 'd')
  await synced(node, publisher)
  assert.deepEqual(await found(node, [...steps, chain.steps.at(-1)]), [false, false, true, true])
})

test("an indexer that lists none of the mirror's providers is refused, and removes nothing", async (t) => {
  const [publisher, node] = [await publisherOf(t, 1), await startNode(t)]
  const { old } = await oldIndexerOf(t, [await publisherOf(t, 1)])
  const folder = storetheindexMirror(publisher.chain)
  await refuses(/lists none of the mirror's providers/, {}, ...command(node, folder, '--confirm-with', old.addresses.finder))
  await imported(node, folder)
  await node.answersAs(publisher.chain)
})

test('an old indexer with dhstore is asked by private lookups, or the command fails and loses nothing', async (t) => {
  const publisher = await variedPublisher(t)
  const { old, folder } = await oldIndexerOf(t, [publisher], { find: { readerPrivacy: true } })
  await publisher.close()
  const behind = (lacks) => asStoretheindex(t, old, { lacks })
  const finder = await behind(/^\/(multihash|encrypted|metadata)\//)
  const [dhstore, indexstar, keysOnly] = await Promise.all([/^\/(multihash|providers)/, /^\/multihash/, /^\/metadata/].map(behind))
  const node = await startNode(t)
  await refuses(/finds nothing.*--dhstore/, {}, ...command(node, folder, '--confirm-with', finder))
  await refuses(/finds nothing.*--dhstore/, {}, ...command(node, folder, '--confirm-with', finder, '--dhstore', keysOnly))
  await refuses(/--confirm-with/, {}, ...command(node, folder, '--dhstore', dhstore))
  const { code, stdout } = await ipnid({}, ...command(node, folder, '--confirm-with', finder, '--dhstore', dhstore))
  assert.equal(code, 0)
  assert.match(stdout, /no longer has their content: 2/)
  await node.answersAs(publisher.chain)

  const other = await startNode(t)
  assert.equal((await imported(other, folder, indexstar)).Error, undefined)
  await other.answersAs(publisher.chain)
})

test("a store that lacks a provider's newest content denies none of its older content", async (t) => {
  const [present, elsewhere] = [await variedPublisher(t), await variedPublisher(t)]
  await add(elsewhere.chain, 'newest')
  const { old, folder } = await oldIndexerOf(t, [present, elsewhere])
  const { old: shard } = await oldIndexerOf(t, [present], { find: { readerPrivacy: true } })
  await Promise.all([present.close(), elsewhere.close()])
  const args = command(await startNode(t), folder, '--confirm-with', old.addresses.finder, '--dhstore', shard.addresses.finder, '--json')
  const { code, stdout, stderr } = await ipnid({}, ...args)
  assert.deepEqual([code, JSON.parse(stdout).Removed, JSON.parse(stdout).HeldBack], [1, 2, 6])
  assert.match(stderr, /does not find the content of its provider's newest advertisement/)
})

/** Neither is UTF-8, and a list of providers spells both alike. */
const [BINARY, TWIN] = [Uint8Array.of(0x80, 1), Uint8Array.of(0x81, 1)]
const withEntries = (chain, context) => ({ context, multihashes: multihashes(chain.id, 3), metadata: HTTP })

const HOLES = {
  async 'sets extended providers'(chain) {
    await add(chain, 'a')
    await chain.extend([await helper('one', { metadata: HTTP }), await helper('two')])
  },
  async 'sets them before the first file'(chain) {
    await chain.extend([await helper('one')])
    await chain.extend([await helper('two')], { context: BINARY })
    await add(chain, BINARY)
  },
  async 'replaces them'(chain) {
    await chain.extend([await helper('one')], withEntries(chain, ''))
    await chain.extend([await helper('two')])
    await add(chain, 'b')
  },
  async 'clears them'(chain) {
    await chain.extend([await helper('one')], withEntries(chain, ''))
    await chain.extend([])
  },
  async "clears a context's"(chain) {
    await chain.extend([await helper('one')], withEntries(chain, 'a'))
    await chain.extend([], { context: 'a' })
  },
  async 'overrides them in some contexts'(chain) {
    for (const context of ['a', 'b', BINARY, TWIN]) await add(chain, context)
    await chain.extend([await helper('chain')])
    for (const context of ['a', BINARY]) await chain.extend([await helper('own')], { context, override: true })
  },
  async 'removes all content'(chain) {
    await add(chain, 'a')
    await chain.remove('a')
  }
}

test('what advertisements without entries have said is taken from the old indexer, until the chain says otherwise', async (t) => {
  const publishers = []
  for (const write of Object.values(HOLES)) {
    publishers.push(await publisherOf(t, 0))
    await write(publishers.at(-1).chain)
  }
  const { old, folder } = await oldIndexerOf(t, publishers)
  await Promise.all(publishers.map((publisher) => publisher.close()))
  const node = await startNode(t)
  assert.equal((await imported(node, folder, old.addresses.finder)).Error, undefined)
  await node.restart()
  for (const [index, name] of Object.keys(HOLES).entries()) {
    await t.test(`a hole that ${name}`, async () => {
      const publisher = publishers[index]
      const { chain, id } = publisher
      await node.answersAs(chain)
      const [ours, theirs] = [await node.provider(id), await old.provider(id)]
      for (const field of ['AddrInfo', 'Publisher', 'LastAdvertisement']) assert.deepEqual(ours[field], theirs[field])
      assert.deepEqual(ours.ExtendedProviders?.Providers, theirs.ExtendedProviders?.Providers)

      await publisher.listen()
      await chain.extend([await helper('later')])
      await synced(node, publisher)
      await node.answersAs(chain)
    })
  }
})
