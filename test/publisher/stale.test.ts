import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import assert from 'node:assert/strict'
import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { recordingLogger } from './mocks.js'
import {
  all,
  blockOf,
  blocksOfSizes,
  carOf,
  fileOf,
  folderOf,
  jsonLines,
  noise,
  openPublisher,
  rawUrl,
  readChain,
  runCommand,
  startCommand,
  statusAt
} from './support.js'

const pathsOf = async (publisher) => new Set((await all(publisher.contexts())).flatMap(({ sources }) => sources.map(({ path }) => path)))
const empty = (folder) => (renameSync(folder, join(scratch(), 'away')), mkdirSync(folder))
const site = () => folderOf({ a: 'a', 'sub/b': 'b' })

/** Publishes a path for each case, changes them while the publisher is stopped, and starts it again. */
async function restartAfter(t, cases, options?) {
  const first = await openPublisher(t, options)
  const added = await first.add(cases.map(([path]) => path))
  if (options) await first.waitForIndexers(added.map(({ advertisement }) => advertisement))
  await first.stop()
  for (const [path, change] of cases) change(path)
  const logger = recordingLogger()
  return { first, added, logger, second: await openPublisher(t, { path: first.path, logger }) }
}

test('what was overwritten, replaced or deleted leaves the index at the next start', async (t) => {
  const [node, dated] = [await startNode(t), fileOf('dated')]
  utimesSync(dated, 1000, 1000)
  const cases = [
    [fileOf('one'), (path) => writeFileSync(path, 'other')],
    [fileOf('two'), (path) => (renameSync(path, `${path}.old`), writeFileSync(path, 'new'))],
    [fileOf('three'), (path) => rmSync(path)],
    [fileOf('four'), (path) => (rmSync(path), mkdirSync(path))],
    [dated, (path) => (writeFileSync(path, 'DATED'), utimesSync(path, 1000, 1000))],
    [fileOf(carOf(await blocksOfSizes([9, 10]))), (path) => writeFileSync(path, '')],
    [site(), (path) => (writeFileSync(join(path, 'sub/b'), 'edited'), rmSync(join(path, 'a')))]
  ]
  const { added, second, logger } = await restartAfter(t, cases, { announce: [node.addresses.ingest] })
  assert.deepEqual(await pathsOf(second), new Set())
  assert.deepEqual(new Set(logger.warnings.map(({ path }) => path)), new Set(cases.map(([path]) => path)))
  await second.waitForIndexers()
  await node.idle(second)
  for (const { roots } of added) assert.deepEqual(await node.find(CID.parse(roots[0]).multihash.bytes), [])
})

test('a folder or a CAR loses only what has changed, and gains nothing', async (t) => {
  const [node, large, blocks] = [await startNode(t), noise('large', 2 ** 20 + 1), await blocksOfSizes([9, 10])]
  const change = (path) => {
    for (const name of ['deleted', 'copy 1']) rmSync(join(path, name))
    for (const name of ['edited', 'large', 'added']) writeFileSync(join(path, name), 'new')
  }
  const cases = [
    [folderOf({ 'sub/kept': 'kept', deleted: 'deleted', edited: 'edited', 'copy 1': 'copy', 'copy 2': 'copy', large }), change],
    [fileOf(carOf(blocks)), (path) => writeFileSync(path, carOf(blocks.slice(0, 1)))]
  ]
  const { added, second } = await restartAfter(t, cases, { announce: [node.addresses.ingest] })
  await second.waitForIndexers((await readChain(second.url)).map(({ cid }) => cid))
  await node.idle(second)
  const cidsOf = (...texts) => Promise.all(texts.map(async (text) => (await blockOf(Buffer.from(text))).cid))
  const stateOf = async (cid) => [(await node.find(cid.multihash.bytes)).length, await statusAt(rawUrl(second, cid))]
  const [root] = added[0].roots
  const [{ roots }] = await (await openPublisher(t)).add([fileOf(large)])
  for (const cid of [CID.parse(root), blocks[0].cid, ...(await cidsOf('kept', 'copy'))]) assert.deepEqual(await stateOf(cid), [1, 200])
  for (const cid of [CID.parse(roots[0]), blocks[1].cid, ...(await cidsOf('deleted', 'edited', 'new'))])
    assert.deepEqual(await stateOf(cid), [0, 404])
  assert.equal(await statusAt(`${second.url}/ipfs/${root}/sub/kept?format=car`), 200)

  await second.stop()
  const third = await openPublisher(t, { path: second.path })
  assert.deepEqual([third.head, await pathsOf(third)], [second.head, new Set(cases.map(([path]) => path))])
})

test('what can still be served, or may be on a disk that is not mounted, stays', async (t) => {
  const link = join(scratch(), 'link')
  const target = fileOf('target')
  symlinkSync(target, link)
  const cases = [
    [fileOf('touched'), (path) => writeFileSync(path, 'touched')],
    [fileOf('log'), (path) => appendFileSync(path, 'more')],
    [site(), (path) => writeFileSync(join(path, 'new'), 'new')],
    [fileOf('below a mount point'), (path) => empty(dirname(path))],
    [fileOf('its mount point is gone'), (path) => rmSync(dirname(path), { recursive: true })],
    [site(), (path) => empty(path)],
    [site(), (path) => empty(join(path, 'sub'))],
    [link, () => rmSync(target)],
    [fileOf('a fault'), (path) => (rmSync(path), symlinkSync(path, path))]
  ]
  const { first, second, logger } = await restartAfter(t, cases)
  assert.deepEqual([second.head, await pathsOf(second)], [first.head, new Set(cases.map(([path]) => path))])
  assert.equal(logger.warnings.filter(({ message }) => message.includes('stays published')).length, 6)
})

test('a file that is renamed, published there and then replaced is withdrawn at once', async (t) => {
  const [publisher, file] = [await openPublisher(t), fileOf('old')]
  await publisher.add([file])
  renameSync(file, `${file}.moved`)
  await publisher.add([`${file}.moved`])
  writeFileSync(`${file}.moved`, 'new')
  const [{ contextId }] = await publisher.add([`${file}.moved`])
  assert.deepEqual(
    (await all(publisher.contexts())).map((context) => context.contextId),
    [contextId]
  )
})

test('the command keeps the context of a file that has only moved', async (t) => {
  const [first, file] = [await openPublisher(t), fileOf('moved')]
  await first.add([file])
  await first.stop()
  renameSync(file, `${file}.moved`)
  const command = startCommand(t, first.path, ['publish', `${file}.moved`])
  await command.prints('Serving: ')
  await command.kill('SIGTERM')
  const second = await openPublisher(t, { path: first.path })
  assert.deepEqual([second.head, await pathsOf(second)], [first.head, new Set([`${file}.moved`])])
})

test('content stays until its last path goes', async (t) => {
  const [node, path, folder] = [await startNode(t), scratch(), folderOf({ 'a.txt': 'same', 'b.txt': 'same', 'copy.txt': 'same' })]
  const running = startCommand(t, path, ['publish', 'a.txt', 'b.txt', 'copy.txt', '--announce', node.addresses.ingest, '--json'], {
    cwd: folder
  })
  await running.prints('"indexed"')
  const { bytes } = CID.parse(jsonLines(running.stdout).find(({ roots }) => roots).roots[0]).multihash
  const remove = async (...names) => (await runCommand(t, path, ['contexts', 'remove', ...names], { cwd: folder })).stdout
  assert.match(await remove('a.txt', 'b.txt'), /^Removed \S+a\.txt, \S+b\.txt; the same content stays published as \S+copy\.txt\n/)
  assert.equal((await node.find(bytes)).length, 1)
  assert.match(await remove('copy.txt'), /^Removed \S+copy\.txt in advertisement/)
  assert.deepEqual(await node.find(bytes), [])
})

test('a program removes one path, and a copy that has changed keeps nothing', async (t) => {
  const [publisher, files] = [await openPublisher(t), [fileOf('same'), fileOf('same'), fileOf('same')]]
  const [{ roots, advertisement }] = await publisher.add(files)
  assert.deepEqual(await publisher.removePath(files[0]), { advertisement, changed: false })
  await assert.rejects(publisher.removePath(files[0]), { code: 'ERR_NOT_FOUND' })
  assert.equal(await statusAt(rawUrl(publisher, roots[0])), 200)
  writeFileSync(files[2], 'other')
  assert.equal((await publisher.removePath(files[1])).changed, true)
  assert.deepEqual(await pathsOf(publisher), new Set())
})

test("a link's target keeps bytes that are not UTF-8, and such a name is refused by its cause", async (t) => {
  const [publisher, folder, latin1] = [await openPublisher(t), scratch(), Buffer.from('café', 'latin1')]
  symlinkSync(latin1, join(folder, 'link'))
  await publisher.add([folder])
  const link = await blockOf({ Data: new UnixFS({ type: 'symlink', data: latin1 }).marshal(), Links: [] }, dagPb)
  assert.equal(await statusAt(rawUrl(publisher, link.cid)), 200)

  writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), latin1]), 'content')
  await assert.rejects(publisher.add([folder]), { code: 'ERR_BAD_SOURCE', message: /caf\\xe9 is not UTF-8/ })
  await assert.rejects(publisher.add([join(folder, latin1.toString())]), { code: 'ERR_BAD_SOURCE', message: /name is not UTF-8/ })
})
