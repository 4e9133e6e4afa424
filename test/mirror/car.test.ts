import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { CarParser } from '../../src/mirror/car/parser.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { carOf } from './scenes.js'

const kinds = [(cid) => cid, (cid) => CID.createV0(cid.multihash), (cid) => CID.createV1(0x55, identity.digest(cid.bytes))]
const block = fc
  .tuple(fc.uint8Array({ maxLength: 400, size: 'max' }), fc.constantFrom(...kinds))
  .map(([bytes, kind]) => ({ cid: kind(encodeBlock(bytes).cid), bytes }))
const plain = ({ cid, bytes }) => [String(cid), Buffer.from(bytes).toString('hex')]

function parse(file, pieceSize, blockSize = 1000) {
  const [parser, blocks] = [new CarParser(blockSize), []]
  try {
    for (let at = 0; at < file.length; at += pieceSize)
      for (const each of parser.blocksIn(file.subarray(at, at + pieceSize))) blocks.push(plain(each))
    parser.end()
    return { blocks }
  } catch (error) {
    return { blocks, error }
  }
}

test('a CAR that @ipld/car has written gives its blocks in pieces of any size, and only whole ones when it is cut', () => {
  const file = [fc.array(block, { minLength: 1, maxLength: 5 }), fc.constantFrom(1, 2)]
  const property = fc.property(...file, fc.integer({ min: 1, max: 3000 }), fc.nat(), (blocks, version, pieceSize, cut) => {
    const car = carOf(blocks, version)
    assert.deepEqual(parse(car, pieceSize), { blocks: blocks.map(plain) })
    const found = parse(car.subarray(0, cut % car.length), pieceSize).blocks
    assert.deepEqual(found, blocks.slice(0, found.length).map(plain))
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('a cut block, an empty section and one beyond limits.blockSize are named', () => {
  const car = carOf([encodeBlock(new Uint8Array(900), 'dag-cbor')], 1)
  assert.match(parse(car.subarray(0, -1), 64).error.message, /cut short/)
  assert.match(parse(Buffer.concat([car, Buffer.of(0)]), 64).error.message, /no valid length/)
  assert.match(parse(car, 64, 500).error.message, /beyond limits.blockSize/)
})
