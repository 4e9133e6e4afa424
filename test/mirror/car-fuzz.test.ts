/** Damaged CAR files, read by our parser and by @ipld/car. Ours leaves the header to those who need it, so it may read on where that stops. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { CarBlockIterator } from '@ipld/car/iterator'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { CarParser } from '../../src/mirror/car/parser.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { varintBytes } from '../../src/protocol/bytes.js'
import { carOf } from './scenes.js'

const kinds = [(cid) => cid, (cid) => CID.createV0(cid.multihash), (cid) => CID.createV1(0x55, identity.digest(cid.bytes))]
const block = fc
  .tuple(fc.uint8Array({ maxLength: 150 }), fc.constantFrom(...kinds))
  .map(([bytes, kind]) => ({ cid: kind(encodeBlock(bytes).cid), bytes }))
const byte = fc.oneof(fc.constantFrom(0, 1, 0x12, 0x20, 0x7f, 0x80, 0xff), fc.nat(255))
const edit = fc.record({
  at: fc.noBias(fc.nat()),
  removes: fc.constantFrom(0, 1, 1, 1, 2, 40, 9999),
  adds: fc.array(byte, { maxLength: 2 })
})

/** Version 2, with room between its header and its data. */
function padded(car, padding) {
  const file = Buffer.concat([car.subarray(0, 51), Buffer.alloc(padding), car.subarray(51)])
  for (const at of [27, 43]) file.writeBigUInt64LE(file.readBigUInt64LE(at) + BigInt(padding), at)
  return file
}

const damagedFile = fc
  .tuple(fc.array(block, { minLength: 1, maxLength: 5 }), fc.constantFrom(undefined, 0, 7), fc.array(edit, { maxLength: 3 }))
  .map(([blocks, padding, edits]) => {
    const bytes = [...(padding === undefined ? carOf(blocks, 1) : padded(carOf(blocks, 2), padding))]
    for (const { at, removes, adds } of edits) bytes.splice(at % (bytes.length + 1), removes, ...adds)
    return Uint8Array.from(bytes)
  })

async function outcome(read) {
  const blocks = []
  try {
    for await (const { cid, bytes } of await read()) blocks.push([String(cid), Buffer.from(bytes).toString('hex')])
    return { blocks }
  } catch (error) {
    return { blocks, error }
  }
}

function* ours(file, pieceSize) {
  const parser = new CarParser(1000)
  for (let at = 0; at < file.length; at += pieceSize) yield* parser.blocksIn(file.subarray(at, at + pieceSize))
  parser.end()
}

/** @ipld/car also takes numbers that are spelled too long, and a file of version 2 that ends before its data does. Both count as errors here. */
async function* library(file) {
  const blocks = await CarBlockIterator.fromBytes(file)
  for await (const { cid, bytes } of blocks) {
    const section = Buffer.concat([varintBytes(cid.bytes.length + bytes.length), cid.bytes, bytes])
    assert.ok(Buffer.from(file).includes(section))
    yield { cid, bytes }
  }
  const header = Buffer.from(file)
  if (blocks.version === 2) assert.ok(header.readBigUInt64LE(27) + header.readBigUInt64LE(35) <= file.length)
}

test('a damaged CAR gives the blocks that @ipld/car finds, or ERR_BAD_CAR, however it is cut into pieces', async () => {
  const seen = { read: 0, refused: 0 }
  const property = fc.asyncProperty(damagedFile, fc.integer({ min: 1, max: 100 }), async (file, pieceSize) => {
    const [found, theirs] = [await outcome(() => ours(file, file.length)), await outcome(() => library(file))]
    assert.deepEqual(await outcome(() => ours(file, pieceSize)), found)
    if (found.error) assert.equal(found.error.code, 'ERR_BAD_CAR')
    seen[theirs.error ? 'refused' : 'read']++
    if (!theirs.error) assert.deepEqual(found, theirs)
    else assert.deepEqual(found.blocks.slice(0, theirs.blocks.length), theirs.blocks)
  })
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 2000) })
  assert.ok(seen.read > 200 && seen.refused > 200)
})
