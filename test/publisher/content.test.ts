import { importer } from 'ipfs-unixfs-importer'
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { all, blockOf, blocksOfSizes, carOf, fileOf, folderOf, noise, openPublisher, rawUrl, readChain, statusAt } from './support.js'

const MIB = 1024 * 1024

test('one bad path publishes none', async (t) => {
  const publisher = await openPublisher(t)
  const blocks = await blocksOfSizes([50, 60, 70])
  const car = carOf(blocks)
  car[car.length - 1] ^= 1
  const [good, bad] = [fileOf(blocks[0].bytes), fileOf(car, 'no-extension')]
  const message = `${bad}, offset ${carOf(blocks.slice(0, 2)).length}: block ${blocks[2].cid} does not match its CID`
  await assert.rejects(publisher.add([good, bad]), { code: 'ERR_BAD_CAR', message })
  await assert.rejects(publisher.add([good, `${good}.gone`]), {
    code: 'ERR_BAD_SOURCE',
    message: `cannot read ${good}.gone: no such file or directory`
  })
  await assert.rejects(publisher.add([fileOf(carOf([], []), 'empty.car')]), /empty\.car holds no blocks/)
  const piped = folderOf({ a: 'a' })
  execFileSync('mkfifo', [join(piped, 'pipe')])
  await assert.rejects(publisher.add([piped]), /pipe is not a file/)
  assert.equal(publisher.head, undefined)
  assert.equal(await statusAt(rawUrl(publisher, blocks[0].cid)), 404)
})

test('files and folders get the CIDs of the profile unixfs-v1-2025', async (t) => {
  const files = { 'big.bin': noise('big', 2 * MIB + 7), empty: '', 'sub/é ?.txt': 'text' }
  const folder = folderOf({ ...files, '.secret': 'hidden' })
  mkdirSync(join(folder, 'void'))
  symlinkSync('../outside', join(folder, 'link'))
  const candidates = [
    ...Object.entries(files).map(([path, content]) => ({ path, content: Buffer.from(content) })),
    { path: 'void' },
    { path: 'link', link: '../outside' }
  ]
  const expected = await all(importer(candidates, { put() {} }, { profile: 'unixfs-v1-2025', wrapWithDirectory: true }))

  const publisher = await openPublisher(t)
  const progress = []
  const added = await publisher.add([folder, fileOf('hello world'), join(folder, 'void')], { onProgress: (each) => progress.push(each) })
  assert.deepEqual(
    added.map(({ roots }) => roots[0]),
    [
      String(expected.at(-1).cid),
      'bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e',
      'bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354'
    ]
  )
  assert.deepEqual(
    progress.findLast(({ path }) => path === folder),
    { path: folder, bytes: 2 * MIB + 11, total: 2 * MIB + 11 }
  )
  const secret = rawUrl(publisher, (await blockOf(Buffer.from('hidden'))).cid)
  assert.equal(await statusAt(secret), 404)
  await publisher.add([folder], { hidden: true })
  assert.equal(await statusAt(secret), 200)
})

test('the data folder is left out of a folder that holds it', async (t) => {
  const folder = folderOf({ a: 'a' })
  const publisher = await openPublisher(t, { path: join(folder, 'data') })
  const [{ entries }] = await publisher.add([folder], { hidden: true })
  assert.equal(entries, 2)
  await assert.rejects(publisher.add([join(folder, 'data/publisher')]), /holds a key, a token or ipnid's own data/)
})

test('a file that has changed is not served as it was', async (t) => {
  const warnings = []
  const publisher = await openPublisher(t, { logger: { debug() {}, warn: (fields) => warnings.push(fields.path) } })
  const file = fileOf('first')
  const modified = async () => (await all(publisher.contexts())).map(({ sources }) => sources[0].modified)
  const [first] = await publisher.add([file])
  assert.deepEqual(await modified(), [false])
  for (const change of [() => writeFileSync(file, 'other'), () => writeFileSync(file, ''), () => rmSync(file)]) {
    change()
    const response = await fetch(rawUrl(publisher, first.roots[0]))
    assert.equal(response.status, 404)
    assert.match(await response.text(), /has changed since it was published/)
  }
  assert.deepEqual(warnings, [file, file, file])
  assert.deepEqual(await modified(), [true])

  writeFileSync(file, 'second')
  const [second] = await publisher.add([file])
  assert.deepEqual(
    (await readChain(publisher.url)).map(({ contextId, isRm }) => [contextId, isRm]),
    [
      [first.contextId, false],
      [second.contextId, false],
      [first.contextId, true]
    ]
  )
  assert.deepEqual(await modified(), [false])
})

test('a moved file is served from its new place without a new advertisement', async (t) => {
  const publisher = await openPublisher(t)
  const file = fileOf('content')
  await publisher.add([file])
  renameSync(file, `${file}.moved`)
  const [{ changed, roots }] = await publisher.add([`${file}.moved`])
  assert.equal(changed, false)
  assert.equal(await statusAt(rawUrl(publisher, roots[0])), 200)
})

test("a removed context's blocks are served only if another has them", async (t) => {
  const publisher = await openPublisher(t)
  const [own, shared] = await blocksOfSizes([10, 20])
  const [{ contextId }] = await publisher.add([fileOf(carOf([own, shared])), fileOf(shared.bytes)])
  await publisher.remove(contextId)
  assert.deepEqual([await statusAt(rawUrl(publisher, own.cid)), await statusAt(rawUrl(publisher, shared.cid))], [404, 200])
  assert.equal(await statusAt(rawUrl(publisher, publisher.head)), 404)
})
