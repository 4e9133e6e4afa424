import assert from 'node:assert/strict'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { crc32 } from 'node:zlib'
import fc from 'fast-check'
import { Level } from 'level'
import { silentLogger } from '../../src/log.js'
import { eachMultihash, packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { postingMultihash, postingNumber, postingWords, MAX_NUMBER, newSeed, topBits } from '../../src/store/level/postings/posting.js'
import { PageCodec } from '../../src/store/level/runs/page-codec.js'
import { PagePacker } from '../../src/store/level/runs/page-packer.js'
import { PostingBuffer } from '../../src/store/level/postings/posting-buffer.js'
import { Probe } from '../../src/store/level/runs/probe.js'
import { Run } from '../../src/store/level/runs/run.js'
import { multihashes } from '../support/chain.js'
import { root, scratch } from '../support/paths.js'
import { openLevel } from './back-ends.js'
import { put } from './contract.js'
import { assertHolds, settled, tablesOf } from './run-support.js'

const encodings = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

test('a packed page gives its postings back, whatever the seed, the bucket, the width of numbers and the repeats', () => {
  const digest = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Uint8Array.of(0x12, 0x20, ...bytes))
  const other = fc.uint8Array({ maxLength: 50 }).map((bytes) => Uint8Array.of(0, bytes.length, ...bytes))
  const property = fc.property(
    fc.int32Array({ minLength: 32, maxLength: 32 }),
    fc.boolean(),
    fc.integer({ min: 0, max: 12 }),
    fc.integer({ min: 0, max: 31 }),
    fc.array(fc.tuple(fc.oneof(digest, digest, other), fc.array(fc.nat(MAX_NUMBER - 1), { minLength: 1, maxLength: 4 })), {
      maxLength: 40
    }),
    (seed, isInvertible, bucketBits, numberBits, holders) => {
      if (isInvertible) seed.set([seed[0] | 1, (seed[0] | 1) << 16])
      const codec = new PageCodec({ seed, lowestNumber: 1, numberBits }, bucketBits)
      const buffer = new PostingBuffer(seed, 0)
      const postings = holders.flatMap(([bytes, numbers]) => numbers.map((number) => ({ bytes, number: 1 + (number % 2 ** numberBits) })))
      for (const { bytes, number } of postings) buffer.add(number, { bytes, count: 1 })
      const packer = new PagePacker()
      packer.sort(buffer, { postings: 0, bytes: 0, bucketBits, sliceBits: 0, sliceBlocks: 1 }, 0)
      const textOf = (number, bytes) => `${number} ${Buffer.from(bytes).toString('hex')}`
      for (const bucket of new Set(postings.map((_, index) => topBits(buffer.hashes[index], bucketBits)))) {
        const inBucket = postings.filter((_, index) => topBits(buffer.hashes[index], bucketBits) === bucket)
        const space = new Int32Array(buffer.used + 3).fill(-1)
        const page = space.subarray(0, codec.pack(buffer.words, packer.pick(bucket), space))
        const words = codec.unpack(page, bucket, (length) => new Int32Array(length))
        const unpacked = []
        for (let at = 0; at < words.length; at += postingWords(words, at))
          unpacked.push(textOf(postingNumber(words, at), postingMultihash(words, at)))
        assert.deepEqual(unpacked.sort(), [...new Set(inBucket.map(({ number, bytes }) => textOf(number, bytes)))].sort())
        for (const { bytes } of inBucket) {
          const probe = Probe.numbers(new PostingBuffer(seed, 0), bytes)
          codec.search(page, probe)
          const numbers = inBucket.filter((each) => Buffer.compare(each.bytes, bytes) === 0).map(({ number }) => number)
          assert.deepEqual(probe.found, [...new Set(numbers)])
        }
      }
    }
  )
  fc.assert(property, { seed: 20_261_221, numRuns: 300 })
})

test('runs that hold the same multihashes are merged unasked, and then store each digest once', async (t) => {
  const { store } = await openLevel(t, { bufferSize: 2 ** 22 })
  const [replicated, own] = [multihashes('replicated', 20_000), multihashes('own', 20_000)]
  await put(store, 1, replicated, 5000)
  await put(store, 2, own, 5000)
  store.postings.collectWith(async () => new Set())
  const apart = await settled(store)
  assert.equal(apart.runs, 2)
  for (const number of [3, 4, 5]) await put(store, number, replicated, 5000)
  const { runs, bytes, postings } = await settled(store)
  assert.ok(runs <= 2, `${runs} runs`)
  assert.equal(postings, 100_000)
  assert.ok((bytes - apart.bytes) / 60_000 < 3, `${bytes} bytes after ${apart.bytes}`)
  await assertHolds(store, replicated.slice(0, 500), [1, 3, 4, 5])
  await assertHolds(store, own.slice(0, 500), [2])
  await store.verify(assert.fail)
})

test('digests that differ only in their first word are told apart, though a page does not store that word', async (t) => {
  const { store } = await openLevel(t)
  const [base] = multihashes('alike', 1)
  const alike = Array.from({ length: 2000 }, (_, index) => base.with(2, index & 0xff).with(5, index >> 8))
  await put(store, 1, alike.slice(0, 1000), 500)
  await store.postings.compact()
  await assertHolds(store, alike.slice(0, 1000), [1])
  assert.deepEqual(await pairsOf(store), new Set(alike.slice(0, 1000).map((each) => `1 ${Buffer.from(each).toString('hex')}`)))
  await assertHolds(store, alike.slice(1000), [])
})

async function pairsOf({ postings }) {
  const pairs = new Set()
  for await (const { number, multihashes: batch } of postings.all()) {
    for (const multihash of eachMultihash(batch)) pairs.add(`${number} ${Buffer.from(multihash).toString('hex')}`)
  }
  return pairs
}

test('`level` opens a run and reads all of it, and the store still reads it afterwards', async (t) => {
  const store = await openLevel(t, { bufferSize: 2 ** 22 })
  const list = multihashes('opened', 40_000)
  await put(store.store, 1, list, 16_384)
  await store.store.close()
  const db = new Level(join(store.folder, 'runs/1'), { ...encodings, createIfMissing: false })
  const rows = await db.iterator().all()
  await db.close()
  assert.deepEqual(
    rows.map(([key]) => key.toString('hex')),
    ['00000000', '00000001', '00000002', '00000003', 'fe000000', 'ff000000', 'ffffffff']
  )
  const pages = Buffer.concat(rows.slice(0, 4).map(([, value]) => value))
  assert.ok(list.slice(0, 50).every((multihash) => pages.includes(multihash.subarray(6))))
  store.store = await store.open()
  await assertHolds(store.store, list.slice(0, 500), [1])
})

test('runs of format 1 answer beside those of format 2, and a merge takes both', async (t) => {
  const folder = scratch()
  cpSync(join(root, 'test/fixtures/level-1/store'), folder, { recursive: true })
  const opened = await openLevel(t, { folder })
  const list = multihashes('added', 3000)
  await put(opened.store, 100_000, list, 1000)
  const before = await pairsOf(opened.store)
  assert.ok(before.size > 3100)
  for (const step of [async () => {}, () => opened.store.postings.compact(), () => opened.reopen()]) {
    await step()
    assert.deepEqual(await pairsOf(opened.store), before)
    for (const [number, hex] of [...before].map((pair) => pair.split(' '))) {
      assert.ok((await opened.store.postings.get(Buffer.from(hex, 'hex'))).includes(Number(number)))
    }
  }
  assert.equal((await opened.store.stats()).runs, 1)
  await opened.store.verify(assert.fail)
})

/** The store of format 1, with its one run there three times. */
async function threeOldRuns() {
  const folder = scratch()
  cpSync(join(root, 'test/fixtures/level-1/store'), folder, { recursive: true })
  const db = new Level(join(folder, 'records'))
  const [info] = JSON.parse(await db.get('!runs'))
  for (const id of [4, 5]) cpSync(join(folder, `runs/${info.id}`), join(folder, `runs/${id}`), { recursive: true })
  await db.put('!runs', JSON.stringify([info, { ...info, id: 4 }, { ...info, id: 5 }]))
  await db.close()
  return folder
}

/** Resolves to what it logged. `onProgress` is called before each run is rewritten. */
async function migrate(t, folder, onProgress) {
  const lines = []
  const info = (fields, message) => {
    if (!message.includes('to format 2')) return
    lines.push(fields.runsLeft ? `${fields.percent}%, ${fields.runsLeft} left` : message)
    onProgress?.(fields)
  }
  const { store } = await openLevel(t, { folder, logger: { ...silentLogger, info } })
  const before = await pairsOf(store)
  store.postings.collectWith(async () => new Set())
  await settled(store)
  assert.ok(before.size > 100)
  assert.deepEqual(await pairsOf(store), before)
  await store.verify(assert.fail)
  assert.deepEqual(store.damage.list(), [])
  await store.close()
  return lines
}

test('runs of format 1 migrate unasked, with progress in the log, and go on from where a kill left them', async (t) => {
  const [folder, killed] = [await threeOldRuns(), scratch()]
  const DONE = 'every run is migrated to format 2'
  const copyAsKilled = ({ runsLeft }) => runsLeft === 2 && cpSync(folder, killed, { recursive: true })
  assert.deepEqual(await migrate(t, folder, copyAsKilled), ['0%, 3 left', '33%, 2 left', '66%, 1 left', DONE])
  assert.deepEqual(await migrate(t, folder), [])
  mkdirSync(join(killed, 'runs/7.unfinished'))
  writeFileSync(join(killed, 'runs/7.unfinished/000003.ldb'), 'the start of a table')
  assert.deepEqual(await migrate(t, killed), ['33%, 2 left', '66%, 1 left', DONE])
})

test('a run of format 1 in many tables has every page found', async () => {
  const folder = scratch()
  const info = { id: 1, bucketBits: 10, sliceBits: 0, sliceBlocks: 1 }
  const buffer = new PostingBuffer(newSeed(), 0)
  const list = multihashes('format 1', 30_000)
  buffer.add(7, packMultihashes(list))
  const pages = Array.from({ length: 1024 }, () => [])
  for (let index = 0; index < buffer.count; index++) {
    pages[topBits(buffer.hashes[index], 10)].push(...buffer.words.subarray(index * 9, index * 9 + 9))
  }
  const db = new Level(join(folder, 'runs/1'), { ...encodings, compression: false, writeBufferSize: 2 ** 16 })
  for (const [bucket, words] of [...pages.entries(), [0xffff_ffff, [7, list.length]]]) {
    const value = Int32Array.of(...words, crc32(Int32Array.from(words), words.length + 1))
    await db.put(Buffer.from(Uint32Array.of(bucket).buffer).reverse(), Buffer.from(value.buffer))
  }
  await db.compactRange(Buffer.alloc(5, 0xff), Buffer.alloc(5, 0xff))
  await db.close()
  assert.ok(tablesOf(folder, 1).length > 8)
  const run = await Run.open(info, db.location)
  for (const multihash of list) {
    const probe = Probe.numbers(buffer, multihash)
    run.searchSync(probe)
    assert.deepEqual(probe.found, [7])
  }
  await run.close()
})
