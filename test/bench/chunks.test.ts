import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeChunk } from '../../src/protocol/entries.js'
import { multihashes } from '../support/chain.js'
import { seededChunk } from './chunks.js'

for (const codec of ['dag-json', 'dag-cbor']) {
  test(`the benchmark's ${codec} chunks are the codec's, byte for byte`, () => {
    let next
    for (const count of [1, 23, 24, 255, 256, 16_384]) {
      const plain = encodeChunk(multihashes('seed', count + 7).slice(7), next, codec)
      const quick = seededChunk({ seed: 'seed', count, start: 7, next, codec })
      assert.equal(Buffer.compare(quick.bytes, plain.bytes), 0)
      assert.equal(quick.cid.toString(), plain.cid.toString())
      next = plain.cid
    }
  })
}
