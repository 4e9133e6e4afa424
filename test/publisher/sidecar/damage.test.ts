import fc from 'fast-check'
import assert from 'node:assert/strict'
import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { crc32 } from 'node:zlib'
import { flippedBit } from '../../../src/publisher/sidecar/damage.js'
import { copyPublisher } from '../../fixtures/publisher-copy.js'
import { multihashes } from '../../support/chain.js'
import { startNode } from '../../support/node.js'
import { until } from '../../support/wait.js'
import { recordingLogger } from '../mocks.js'
import { openPublisher, readChain } from '../support.js'
import { hexes, keepProviding, newKubo, openSidecar } from './support.js'

const ENTRIES = 4 * 65_536
const entries = multihashes('provided', 100)
const fileOf = ({ path }) => join(path, 'publisher/chain/provided/1')

function flip(sidecar, ...bits) {
  const bytes = readFileSync(fileOf(sidecar))
  for (const bit of bits) bytes[bit >> 3] ^= 1 << (bit & 7)
  writeFileSync(fileOf(sidecar), bytes, { flag: 'r+' })
}

/** A sidecar that has advertised `entries` in two parts. */
async function provided(t, options?) {
  const [sidecar, kubo] = [await openSidecar(t, options), await newKubo()]
  for (const end of [60, 100]) {
    await kubo.provide(sidecar, entries.slice(0, end))
    await sidecar.reaches('advertised', end)
  }
  return [sidecar, kubo]
}

const countFound = async (node) => (await Promise.all(entries.map((each) => node.find(each)))).filter(({ length }) => length > 0).length

test('a CRC tells which bit has flipped', () => {
  const property = fc.property(fc.uint8Array({ minLength: 1, maxLength: 3000, size: 'max' }), fc.nat(), (bytes, choice) => {
    const [bit, before] = [choice % (bytes.length * 8), crc32(bytes)]
    bytes[bit >> 3] ^= 1 << (bit & 7)
    assert.equal(flippedBit(crc32(bytes) ^ before, bytes.length * 8), bit)
  })
  fc.assert(property, { seed: 32, numRuns: 200 })
})

test('a flipped bit in an entry is repaired at the start, while it runs, and without the sidecar', async (t) => {
  const logger = recordingLogger()
  const [first] = await provided(t, { logger })
  const whole = readFileSync(fileOf(first))
  const check = async (publisher) => {
    assert.deepEqual(hexes((await readChain(publisher.url)).flatMap((ad) => ad.multihashes)), hexes(entries))
    assert.deepEqual([publisher.head, readFileSync(fileOf(first)).equals(whole)], [first.head, true])
    assert.match(
      logger.warnings
        .splice(0)
        .map(({ message }) => message)
        .join(),
      /^a file of provided CIDs had a flipped bit, which is repaired$/
    )
    await publisher.stop()
  }
  flip(first, (ENTRIES + 34 * 70 + 9) * 8)
  await check(first)
  // A multihash's code, its length, its digest, and the file's last bit.
  for (const bit of [7, 34 * 8 + 8, 1001, 3400 * 8 - 1]) {
    for (const open of [openSidecar, openPublisher]) {
      flip(first, ENTRIES * 8 + bit)
      await check(await open(t, { path: first.path, logger }))
    }
  }
})

test('a flipped bit in a time makes its CID expire neither early nor never', async (t) => {
  const [first] = await provided(t)
  await first.stop()
  const stamp = readFileSync(fileOf(first)).readUInt32LE(99 * 4) & 0x7fffffff
  flip(first, 30, 32 + 31, 99 * 32 + 31 - Math.clz32(stamp))
  const second = await openSidecar(t, { path: first.path, routing: { expireAfter: 3000 } })
  await until('the times are rewritten', () => readFileSync(fileOf(first)).readUInt32LE(0) % 2 ** 31 < 1000)
  assert.ok(readFileSync(fileOf(first)).readUInt32LE(99 * 4) % 2 ** 31 >= stamp)
  await second.reaches('expired', 100)
})

for (const [name, damage, left] of [
  ['two flipped bits', (sidecar) => flip(sidecar, (ENTRIES + 1) * 8, (ENTRIES + 34 * 80 + 9) * 8), 98],
  ['a cut', (sidecar) => truncateSync(fileOf(sidecar), ENTRIES + 34 * 6 + 5), 6],
  ['its loss', (sidecar) => rmSync(fileOf(sidecar)), 0]
]) {
  test(`after ${String(name)} a new indexer gets what is left, and the rest at the reprovide; an old one loses nothing`, async (t) => {
    const [old, fresh, logger] = [await startNode(t), await startNode(t), recordingLogger()]
    const [first, kubo] = await provided(t, { announce: [old.addresses.ingest] })
    await until('all are found', async () => (await countFound(old)) === 100)
    await first.stop()
    damage(first)
    const second = await openSidecar(t, { path: first.path, announce: [old.addresses.ingest, fresh.addresses.ingest], logger })
    await until('what is left is found', async () => (await countFound(fresh)) === left)
    assert.match(logger.warnings.map(({ message }) => message).join(), /^a file of provided CIDs is damaged/)
    await kubo.provide(second, entries)
    await until('all are found', async () => (await countFound(fresh)) === 100)
    assert.deepEqual([await countFound(old), second.total('withdrawn')], [100, 0])
    await second.stop()

    const third = await openSidecar(t, { path: first.path, routing: { expireAfter: 2000 } })
    const stop = keepProviding(t, kubo, third, entries)
    await until('the damaged context is removed', () => !existsSync(fileOf(first)))
    await stop()
  })
}

test('damage in a file that was written without checks is noticed', async (t) => {
  const [copy, node] = [await copyPublisher('publisher-1-sidecar'), await startNode(t)]
  rmSync(join(copy.path, 'publisher/last-run.json'))
  flip(copy, (ENTRIES + 34 * 10 + 9) * 8)
  await openSidecar(t, { path: copy.path, announce: [node.addresses.ingest] })
  await until('the others are found', async () => (await countFound(node)) === 99)
})
