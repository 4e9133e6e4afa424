import { CarBlockIterator } from '@ipld/car'
import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { createReadStream, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { checkBlock } from '../../src/protocol/ipld/block.js'
import { readCar } from '../../src/publisher/content/car.js'
import { samples, withoutSamples } from '../support/paths.js'
import { all, blockOf, blocksOfSizes, bytesAt, carOf, fileOf, noise, openPublisher, rawUrl, readChain, statusAt } from './support.js'

const MIB = 1024 * 1024
const discard = { block() {}, advance() {} }
const hex = (text) => Buffer.from(text, 'hex')
const cidsOf = (blocks) => blocks.map(({ cid }) => String(cid))
const withZeros = (car, length) => Buffer.concat([car, Buffer.alloc(length)])
const cidUnder = (code, digest) => CID.createV1(0x55, Digest.create(code, digest))

function wrappedAsV2(car, padding = 0) {
  const header = Buffer.alloc(40 + padding)
  header.writeBigUInt64LE(BigInt(51 + padding), 16)
  header.writeBigUInt64LE(BigInt(car.length), 24)
  return Buffer.concat([Buffer.from('0aa16776657273696f6e02', 'hex'), header, car])
}

/** What `readCar` says of these bytes, and the CIDs that it hands over. Its progress must add up to the file. */
async function read(car, file = fileOf('')) {
  writeFileSync(file, car)
  const cids = []
  let advanced = 0
  const summary = await readCar(file, { block: (cid) => void cids.push(String(cid)), advance: (bytes) => (advanced += bytes) })
  assert.equal(advanced, car.length)
  return { cids, roots: summary.roots.map(String), absentRoots: summary.absentRoots.map(String), warnings: summary.warnings }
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

test('a CARv2 that is cut inside its index keeps its blocks, with a warning', { skip: withoutSamples }, async () => {
  const whole = readFileSync(join(samples, 'car/sample-wrapped-v2-2.car'))
  const expected = await read(withZeros(whole, 100))
  assert.deepEqual(expected.warnings, [])
  const index = Number(whole.readBigUInt64LE(43))
  for (const end of [index, index + 1, index + 9, index + 20, whole.length - 1]) {
    const warnings = ['the file ends before its index does; the index is not needed']
    assert.deepEqual(await read(whole.subarray(0, end)), { ...expected, warnings })
  }
})

test('a cut inside a header or a block is refused by name and offset, and a cut between blocks is warned of', async () => {
  const blocks = await blocksOfSizes([5, 130, 9])
  const roots = [blocks[2].cid]
  const file = fileOf('', 'cut.car')
  for (const [car, start] of [
    [carOf(blocks, roots), 0],
    [wrappedAsV2(carOf(blocks, roots)), 51]
  ]) {
    const boundaries = [0, 1, 2].map((count) => start + carOf(blocks.slice(0, count), roots).length)
    for (let end = 0; end < car.length; end++) {
      const reading = read(car.subarray(0, end), file)
      if (!boundaries.includes(end)) {
        await assert.rejects(reading, { code: 'ERR_BAD_CAR', message: /cut\.car, offset \d+: truncated/ }, `cut at ${end}`)
        continue
      }
      const { cids, absentRoots, warnings } = await reading
      assert.deepEqual([cids, absentRoots], [cidsOf(blocks.slice(0, boundaries.indexOf(end))), roots.map(String)])
      const missing = `blocks are missing: the file ends at ${end}, and its header says that they go on to ${car.length}`
      assert.deepEqual(warnings, start === 0 ? [] : [missing])
    }
  }
})

test('zeros do not hide a cut inside a block', async () => {
  const blocks = [...(await blocksOfSizes([92, 96])), { cid: cidUnder(0x1013, hex(ABC[0x1013])), bytes: Buffer.from('abc') }]
  const car = carOf(blocks)
  const boundaries = [0, 1, 2].map((count) => carOf(blocks.slice(0, count), [blocks[0].cid]).length)
  const file = fileOf('')
  for (let end = boundaries[0]; end < car.length; end++) {
    const reading = read(withZeros(car.subarray(0, end), 300), file)
    if (boundaries.includes(end)) assert.equal((await reading).cids.length, boundaries.indexOf(end))
    else await assert.rejects(reading, { code: 'ERR_BAD_CAR' }, `cut at ${end}`)
  }
})

test('zeros end the blocks, and the warning says whether anything follows them', async () => {
  const blocks = await blocksOfSizes([5, 130])
  const car = carOf(blocks)
  const whole = await read(car)
  assert.deepEqual([whole.cids, whole.warnings], [cidsOf(blocks), []])
  const padding = (offset) =>
    `zeros follow the last block, from offset ${offset}: that is padding, or else the file was not fully written and lacks blocks`
  for (const length of [1, 2, 127 * 4 - car.length, 9 * MIB]) {
    const padded = withZeros(car, length)
    assert.deepEqual(await read(padded), { ...whole, warnings: [padding(car.length)] })
    assert.deepEqual(await read(wrappedAsV2(padded)), { ...whole, warnings: [padding(51 + car.length)] })
    assert.deepEqual(await read(withZeros(wrappedAsV2(car), length)), whole)
    assert.deepEqual(await read(Buffer.concat([padded, car])), {
      ...whole,
      warnings: [`the blocks end in zeros at offset ${car.length}; other data follows from offset ${padded.length}, and is left out`]
    })
  }
})

test('the headers that go-car reads are read, in a CARv1 and inside a CARv2', async (t) => {
  const block = await blockOf(Buffer.from('content'))
  const [ROOTS, VERSION] = ['roots', 'version'].map((key) => Buffer.from(dagCbor.encode(key)).toString('hex'))
  const link = Buffer.from(dagCbor.encode(block.cid)).toString('hex')
  const section = carOf([block]).subarray(carOf([], [block.cid]).length)
  const carWith = (header) => Buffer.concat([Buffer.of(header.length / 2), hex(header), section])
  const root = String(block.cid)
  const publisher = await openPublisher(t)
  for (const [name, header, roots] of [
    ['null roots', `a2${ROOTS}f6${VERSION}01`, []],
    ['undefined roots', `a2${ROOTS}f7${VERSION}01`, []],
    ['no roots key', `a1${VERSION}01`, []],
    ['an empty list', `a2${ROOTS}80${VERSION}01`, []],
    ['the version first', `a2${VERSION}01${ROOTS}81${link}`, [root]],
    ['wide integers', `b802${ROOTS}9801${link}${VERSION}1801`, [root]],
    ['indefinite lengths', `bf${ROOTS}9f${link}ff${VERSION}01ff`, [root]],
    ['a repeated key', `a3${ROOTS}81${link}${VERSION}01${VERSION}01`, [root]],
    ['a repeated root', `a2${ROOTS}82${link}${link}${VERSION}01`, [root, root]],
    ['a root without its tag', `a2${ROOTS}81${link.slice(4)}${VERSION}01`, [root]],
    ['an identity root', `a2${ROOTS}81d82a450001550000${VERSION}01`, ['bafkqaaa']],
    ['bytes after the map', `a2${ROOTS}81${link}${VERSION}010000`, [root]],
    ['an unknown key, which go-car refuses', `a3617801${ROOTS}81${link}${VERSION}01`, [root]]
  ]) {
    for (const car of [carWith(header), wrappedAsV2(carWith(header))]) {
      const [added] = await publisher.add([fileOf(car, 'no-extension')])
      assert.deepEqual([added.roots, added.entries, added.warnings], [roots, 1, []], name)
    }
  }
  const unfinished = wrappedAsV2(carOf([block])).fill(0, 11, 51)
  for (const [car, message] of [
    [carWith(`a2${ROOTS}81${link}${VERSION}03`), /offset 0: not a CAR header \(.*version: 3/],
    [carWith(`a2${ROOTS}81f6${VERSION}01`), /offset 0: not a CAR header/],
    [carWith(`a2${ROOTS}01${VERSION}01`), /offset 0: not a CAR header/],
    [hex('ffffffff0f00'), /offset 0: not a CAR header \(it claims more than the limit/],
    [wrappedAsV2(wrappedAsV2(carOf([block]))), /offset 51: not a CAR header/],
    [unfinished, /offset 11: .*was the file finished/]
  ])
    await assert.rejects(publisher.add([fileOf(car, 'bad.car')]), { code: 'ERR_BAD_CAR', message })
  await assert.rejects(publisher.add([fileOf(unfinished, 'no-extension')]), { code: 'ERR_BAD_CAR' })
})

test('shards are served as one DAG, and a root is warned of only while no context has it', async (t) => {
  const leaves = await blocksOfSizes([10, 20])
  const top = await blockOf(
    leaves.map(({ cid }) => cid),
    dagCbor
  )
  const [first, last] = [fileOf(carOf([leaves[0]], [top.cid])), fileOf(carOf([leaves[1], top], [top.cid]))]
  const publisher = await openPublisher(t)
  const warningsOf = async (paths) => (await publisher.add(paths)).flatMap(({ warnings }) => warnings)
  assert.deepEqual(await warningsOf([first]), [
    `the root ${String(top.cid)} is not in this file or any other that is published: the file is a shard, or was cut between two blocks`
  ])
  assert.equal(await statusAt(rawUrl(publisher, leaves[0].cid)), 200)
  assert.match((await warningsOf([fileOf(carOf([leaves[0]], [top.cid, leaves[1].cid]))]))[0], /^the root \w+ and 1 more are not/)
  assert.deepEqual(await warningsOf([first, last]), [])
  assert.deepEqual(await warningsOf([first]), [])
  assert.deepEqual(Buffer.from(await bytesAt(`${publisher.url}/ipfs/${String(top.cid)}?format=car`)), carOf([top, ...leaves]))
})

/** Digests of "abc" by multicodec code. All but 0x1a, 0x1c, 0x1053, 0x1d01 and 0x534d, which it lacks, are go-multihash's. */
const ABC = {
  0x11: 'a9993e364706816aba3e25717850c26c9cd0d89d',
  0x12: 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad',
  0x18: '5881092dd818bf5cf8a3ddb793fbcba74097d5c526a6d35f97b83351940f2cc8',
  0x19: '483366601360a8771c6863080cc4114d8db44530f8f1e1ee4f94ea37e78b5739d5a15bef186a5386c75744c0527e1faa9f8726e462a12a4feb06bd8801e751e4',
  0x1a: 'c30411768506ebe1c2871b1ee2e87d38df342317300a9b97a95ec6a8',
  0x1b: '4e03657aea45a94fc7d47ba826c8d667c0d1e6e33a64a036ec44f58fa12d6c45',
  0x1c: 'f7df1165f033337be098e7d288ad6a2f74409d7a60b49c36642218de161b1f99f8c681e4afaf31a34db29fb763e3c28e',
  0x1d: '18587dc2ea106b9a1563e32b3312421ca164c7f1f07bc922a9c83d77cea3a1e5d0c69910739025372dc14ac9642629379540c17e2a65b19d77aa511a9d00bb96',
  0x1e: '6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d851fb250ae7393f5d02813b65d521a0d492d9ba09cf7ce7f4cffd900f23374bf0bc08a1fb0b38ed276',
  0x56: '4f8b42c22dd3729b519ba6f68d2da7cc5b2d606d05daed5ad5128cc03e6c6358',
  0xd5: '900150983cd24fb0d6963f7d28e17f72',
  0x1013: '23097d223405d8228642a477bda255b32aadbce4bda0b3f7e36c9da7',
  0x1014: '4634270f707b6a54daae7530460842e20e37ed265ceee9a43e8924aa',
  0x1053: '8eb208f7e05d987a9b044a8e98c6b087f15a0bfc',
  0x1d01: 'ab174f328c55a5510b0b209791bf8b60e801a7cfc2aa42042dcb8f547fbe3a7d',
  0x534d: '66c7f0f462eeedd9d1f2d46bdc10e4e24167c4875cf2f7a2297da02b8f4ba8e0'
}

test('blocks under other hash functions, and with short digests, are checked, advertised and served', async (t) => {
  const cids = Object.entries(ABC).flatMap(([code, digest]) =>
    [hex(digest), hex(digest).subarray(0, 8)].map((each) => cidUnder(Number(code), each))
  )
  const publisher = await openPublisher(t)
  const [{ warnings }] = await publisher.add([fileOf(carOf(cids.map((cid) => ({ cid, bytes: Buffer.from('abc') }))))])
  assert.deepEqual(warnings, [])
  const [ad] = await readChain(publisher.url)
  assert.deepEqual(
    ad.multihashes,
    cids.map(({ multihash }) => multihash.bytes)
  )
  for (const cid of cids) {
    assert.equal(String(Buffer.from(await bytesAt(rawUrl(publisher, cid)))), 'abc')
    await assert.rejects(read(carOf([{ cid, bytes: Buffer.from('abd') }])), /does not match its CID/, String(cid))
  }
  for (const cid of [cidUnder(0x11, hex(`${ABC[0x11]}00`)), cidUnder(0x12, hex('')), cidUnder(0, Buffer.from('ab'))])
    await assert.rejects(read(carOf([{ cid, bytes: Buffer.from('abc') }])), /does not match its CID/, String(cid))
})

test('a block under an unknown hash function is published with a warning, and not served once its file has changed', async (t) => {
  const poseidon = { cid: cidUnder(0xb401, noise('digest', 32)), bytes: Buffer.from('abc') }
  const file = fileOf(carOf([poseidon]))
  const publisher = await openPublisher(t)
  const [{ warnings }] = await publisher.add([file])
  assert.deepEqual(warnings, ['blocks under a hash function that ipnid lacks (0xb401) were not checked against their CIDs'])
  assert.equal(String(Buffer.from(await bytesAt(rawUrl(publisher, poseidon.cid)))), 'abc')
  writeFileSync(file, carOf([{ ...poseidon, bytes: Buffer.from('abd') }]))
  assert.equal(await statusAt(rawUrl(publisher, poseidon.cid)), 404)
  await assert.rejects(read(carOf([{ ...poseidon, cid: cidUnder(0xb401, noise('long', 2048)) }], [])), /CID is longer than the limit/)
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

test('a damaged CAR is read as @ipld/car reads it, or is refused or warned of', async () => {
  const v1 = carOf(await blocksOfSizes([5, 130, 0, 9]))
  const file = fileOf('')
  const twin = async (car) => {
    const blocks = await all(await CarBlockIterator.fromBytes(car))
    for (const { cid, bytes } of blocks) checkBlock(cid, bytes)
    return cidsOf(blocks.filter(({ cid }) => cid.multihash.code !== 0))
  }
  const edit = fc.record({ at: fc.nat(), cut: fc.nat(2), bytes: fc.uint8Array({ maxLength: 2 }) })
  let agreed = 0
  const property = fc.asyncProperty(fc.constantFrom(v1, wrappedAsV2(v1, 3)), fc.array(edit, { maxLength: 2 }), async (whole, edits) => {
    const car = edits.reduce(
      (sum, { at, cut, bytes }) => Buffer.concat([sum.subarray(0, at % sum.length), bytes, sum.subarray((at % sum.length) + cut)]),
      whole
    )
    const ours = await read(car, file).catch((error) => assert.equal(error.code, 'ERR_BAD_CAR', error))
    const theirs = await twin(car).catch(() => {})
    // @ipld/car also reads a CARv2 whose last block overruns the data, and refuses some headers that go-car reads.
    if (theirs && whole === v1) assert.ok(ours)
    if (!ours || !theirs || ours.warnings.length > 0) return
    assert.deepEqual(ours.cids, theirs)
    agreed++
  })
  await fc.assert(property, { seed: 9, numRuns: 1000 })
  assert.ok(agreed > 300)
})
