import { CarReader } from '@ipld/car'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import assert from 'node:assert/strict'
import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { PART_BLOCKS } from '../../src/publisher/folder/packer.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { cidOfText, costOf, hex, isFound, liveIn, manyFiles, nameOf } from './folder-support.js'
import { all, bytesAt, folderOf, noise, openPublisher, rawUrl, readChain, serve, statusAt } from './support.js'

/** The chain lists what a first publishing of the folder would, and all of it is served. */
async function assertAsFresh(t, publisher, folder, options?) {
  const fresh = await openPublisher(t)
  const [[{ roots, path }], [expected]] = [await publisher.add([folder], options), await fresh.add([folder], options)]
  assert.deepEqual(roots, expected.roots)
  const live = liveIn(await readChain(publisher.url))
  assert.deepEqual(live, liveIn(await readChain(fresh.url)))
  const sourcesOf = async (each) => (await all(each.contexts())).flatMap(({ sources }) => sources)
  assert.deepEqual(await sourcesOf(publisher), await sourcesOf(fresh), path)
  await fresh.stop()
  return { live, root: roots[0] }
}

async function assertServed(publisher, { live, root }) {
  const car = await CarReader.fromBytes(await bytesAt(`${publisher.url}/ipfs/${root}?format=car`))
  assert.deepEqual(new Set((await all(car.cids())).map(({ multihash }) => hex(multihash.bytes))), live)
}

test('publishing a large folder again costs what has changed, also after a restart', async (t) => {
  const [first, folder] = [await openPublisher(t), manyFiles(4000)]
  const [{ entries }] = await first.add([folder])
  assert.ok(entries > 8 * PART_BLOCKS)
  await first.stop()
  const publisher = await openPublisher(t, { path: first.path })
  const again = (change) => costOf(t, publisher, () => (change(), publisher.add([folder])))

  for (const [change, reads] of [
    [() => {}, 0],
    [() => utimesSync(join(folder, nameOf(7)), 1000, 1000), 1],
    [() => {}, 0]
  ]) {
    const cost = await again(change)
    assert.deepEqual([cost.reads, cost.advertisements], [reads, 0])
  }
  for (const [change, reads] of [
    [() => writeFileSync(join(folder, 'new'), 'new'), 1],
    [() => writeFileSync(join(folder, nameOf(1)), 'edited'), 1],
    [() => rmSync(join(folder, nameOf(2000))), 0]
  ]) {
    const cost = await again(change)
    assert.equal(cost.reads, reads)
    // The file's part, that of the shards above it, and the root's.
    assert.ok(cost.entries <= 3 * PART_BLOCKS + 4 && cost.advertisements <= 8, JSON.stringify(cost))
  }
  await assertAsFresh(t, publisher, folder)
})

test('a folder that grows into shards and shrinks out of them stays as a first publishing has it', async (t) => {
  const [publisher, folder] = [await openPublisher(t), manyFiles(1000)]
  const range = (from, to) => Array.from({ length: to - from }, (_, n) => join(folder, nameOf(from + n)))
  await publisher.add([folder])
  for (const change of [
    () => range(1000, 1500).forEach((path) => writeFileSync(path, path)),
    () => range(100, 450).forEach((path) => rmSync(path)),
    () => range(450, 1450).forEach((path) => rmSync(path))
  ]) {
    change()
    await assertAsFresh(t, publisher, folder)
  }
  await assertServed(publisher, await assertAsFresh(t, publisher, folder, { profile: 'unixfs-v0-2015' }))
})

test('after any changes, a folder is as a first publishing has it', async (t) => {
  const name = fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 3 }).map((names) => names.join('/'))
  // The last is the very node of an empty folder.
  const content = fc.constantFrom('', 'one', 'two', noise('large', 300_000), Buffer.from('0a020801', 'hex'))
  const step = fc.tuple(fc.constantFrom('write', 'write', 'folder', 'link', 'delete', 'move'), name, name, content)
  const rounds = fc.sample(fc.array(step, { minLength: 1, maxLength: 5 }), { seed: 27, numRuns: 12 })
  for (const profile of ['unixfs-v1-2025', 'unixfs-v0-2015']) {
    const [publisher, folder] = [await openPublisher(t), scratch()]
    for (const [action, first, second, bytes] of rounds.flatMap((round) => [...round, ['publish']])) {
      if (action === 'publish') {
        await assertServed(publisher, await assertAsFresh(t, publisher, folder, { profile }))
        continue
      }
      const path = join(folder, first)
      try {
        mkdirSync(dirname(path), { recursive: true })
        if (action === 'move') renameSync(path, join(folder, second))
        else rmSync(path, { recursive: true, force: true })
        if (action === 'write') writeFileSync(path, bytes)
        else if (action === 'folder') mkdirSync(path)
        else if (action === 'link') symlinkSync('nowhere', path)
      } catch {
        // A file is in the way, or there is nothing to move.
      }
    }
  }
})

test('a large folder is one context, which is indexed, changed and removed whole', async (t) => {
  const [node, folder] = [await startNode(t), manyFiles(1100)]
  const publisher = await openPublisher(t, { announce: [node.addresses.ingest] })
  const [{ contextId, advertisement, entries, roots }] = await publisher.add([folder])
  assert.equal((await publisher.waitForIndexers(advertisement))[0].state, 'indexed')
  const cids = [CID.parse(roots[0]), await cidOfText('file 0'), await cidOfText('file 500')]
  for (const cid of cids) assert.ok(await isFound(node, cid))
  assert.deepEqual(
    (await all(publisher.contexts())).map((context) => context.entries),
    [entries]
  )
  const { length } = await readChain(publisher.url)
  await publisher.setMetadata(contextId, 'transport-bitswap')
  assert.equal((await readChain(publisher.url)).length, 2 * length)

  const copy = join(scratch(), 'copy')
  cpSync(folder, copy, { recursive: true })
  await publisher.add([copy])
  await publisher.removePath(folder)
  assert.equal(liveIn(await readChain(publisher.url)).size, entries)
  await publisher.remove(contextId)
  assert.equal(liveIn(await readChain(publisher.url)).size, 0)
  for (const cid of cids) assert.equal(await statusAt(rawUrl(publisher, cid)), 404)
})

test("a folder's former context is removed once the indexer has the new one, or at the next start", async (t) => {
  let [asked, isIndexed] = [0, false]
  const indexer = await serve(t, (request, response) => {
    if (!request.url.includes('/ad/')) return response.writeHead(204).end()
    asked++
    return response.end(JSON.stringify({ Indexed: isIndexed }))
  })
  const [publisher, folder] = [await openPublisher(t, { announce: [indexer] }), folderOf({ kept: 'kept' })]
  const removals = async (each) => (await readChain(each.url)).filter(({ isRm }) => isRm).length
  await publisher.add([folder])
  writeFileSync(join(folder, 'new'), 'new')
  const adding = publisher.add([folder])
  await until('the indexer is asked', () => asked > 0)
  const copy = scratch()
  cpSync(publisher.path, copy, { recursive: true })
  assert.equal(await removals(publisher), 0)
  isIndexed = true
  await adding
  assert.equal(await removals(publisher), 1)
  assert.equal(await removals(await openPublisher(t, { path: copy })), 1)
})

test("a start withdraws a large folder's lost files, and they can come back", async (t) => {
  const [first, folder] = [await openPublisher(t), manyFiles(1100)]
  const [{ roots }] = await first.add([folder])
  await first.stop()
  for (const n of [3, 4]) rmSync(join(folder, nameOf(n)))
  const publisher = await openPublisher(t, { path: first.path })
  const live = liveIn(await readChain(publisher.url))
  const isLive = async (text) => live.has(hex((await cidOfText(text)).multihash.bytes))
  assert.deepEqual([await isLive('file 2'), await isLive('file 3')], [true, false])
  assert.equal(await statusAt(`${publisher.url}/ipfs/${roots[0]}/${nameOf(2)}?format=car`), 200)
  writeFileSync(join(folder, nameOf(3)), 'file 3')
  await assertAsFresh(t, publisher, folder)
  assert.equal(await statusAt(rawUrl(publisher, await cidOfText('file 3'))), 200)
})
