import { CarBlockIterator } from '@ipld/car'
import fc from 'fast-check'
import { importer } from 'ipfs-unixfs-importer'
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { createReadStream, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { readCar } from '../../src/publisher/content/car.js'
import { digests } from '../support/chain.js'
import { samples, withoutSamples } from '../support/paths.js'
import { all, blockOf, bytesAt, carOf, fileOf, folderOf, openPublisher, readChain, statusAt } from './support.js'

const MIB = 1024 * 1024
const noise = (seed, size) => digests(seed, Math.ceil(size / 32)).subarray(0, size)
const blocksOfSizes = (sizes) => Promise.all(sizes.map((size, index) => blockOf(noise(index, size))))
const rawUrl = (publisher, cid) => `${publisher.url}/ipfs/${cid}?format=raw`
const discard = { block() {}, advance() {} }

function wrappedAsV2(car, padding = 0) {
  const header = Buffer.alloc(40 + padding)
  header.writeBigUInt64LE(BigInt(51 + padding), 16)
  header.writeBigUInt64LE(BigInt(car.length), 24)
  return Buffer.concat([Buffer.from('0aa16776657273696f6e02', 'hex'), header, car])
}

test('the sample CARs are advertised and served as @ipld/car reads them', { skip: withoutSamples }, async (t) => {
  for (const name of readdirSync(join(samples, 'car'))) {
    const path = join(samples, 'car', name)
    const publisher = await openPublisher(t)
    const [{ roots }] = await publisher.add([path])
    const reader = await CarBlockIterator.fromIterable(createReadStream(path))
    assert.deepEqual(roots, (await reader.getRoots()).map(String))
    const blocks = (await all(reader)).filter(({ cid }) => cid.multihash.code !== 0)
    const [ad] = await readChain(publisher.url)
    assert.deepEqual(Buffer.concat(ad.multihashes), Buffer.concat(blocks.map(({ cid }) => cid.multihash.bytes)))
    for (const { cid, bytes } of [blocks[0], blocks.at(-1)]) assert.deepEqual(await bytesAt(rawUrl(publisher, cid)), new Uint8Array(bytes))
  }
})

test('a CARv2 that is cut inside its index is refused', { skip: withoutSamples }, async () => {
  const whole = readFileSync(join(samples, 'car/sample-wrapped-v2-2.car'))
  const index = Number(whole.readBigUInt64LE(43))
  for (const end of [index, index + 1, index + 9, whole.length - 1]) {
    await assert.rejects(readCar(fileOf(whole.subarray(0, end)), discard), /offset \d+: truncated.*the index/)
  }
})

test('blocks are found wherever the reads divide them', async () => {
  const blocks = await blocksOfSizes([4 * MIB - 99, 0, 1, 9 * MIB, 3 * MIB - 200, 130, MIB, 5])
  for (const car of [carOf(blocks), wrappedAsV2(carOf(blocks), 13)]) {
    const found = []
    let advanced = 0
    const block = (cid, { offset, length }) => void found.push([String(cid), car.subarray(offset, offset + length)])
    await readCar(fileOf(car), { block, advance: (bytes) => (advanced += bytes) })
    assert.deepEqual(
      found.map(([cid]) => cid),
      blocks.map(({ cid }) => String(cid))
    )
    assert.ok(found.every(([, bytes], index) => bytes.equals(blocks[index].bytes)))
    assert.equal(advanced, car.length)
  }
})

test('every cut of a CAR is refused by name and offset', async () => {
  const blocks = await blocksOfSizes([5, 130, 9])
  const file = fileOf('', 'cut.car')
  for (const car of [carOf(blocks, [blocks[2].cid]), wrappedAsV2(carOf(blocks))]) {
    for (let end = 0; end < car.length; end++) {
      writeFileSync(file, car.subarray(0, end))
      await assert.rejects(
        readCar(file, discard),
        { code: 'ERR_BAD_CAR', message: /cut\.car, offset \d+: (truncated|not a CAR header)/ },
        `cut at ${end}`
      )
    }
  }
})

test('a damaged CAR is read or refused by name, and nothing else', async () => {
  const car = wrappedAsV2(carOf(await blocksOfSizes([5, 130, 9])))
  const file = fileOf('')
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(car.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 }), async (changes) => {
      const damaged = Buffer.from(car)
      for (const [at, byte] of changes) damaged[at] = byte
      writeFileSync(file, damaged)
      await readCar(file, discard).catch((error) => assert.equal(error.code, 'ERR_BAD_CAR', error))
    }),
    { seed: 8, numRuns: 400 }
  )
})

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
  await assert.rejects(publisher.add([join(folder, 'data/publisher')]), /holds the publisher's key/)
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
