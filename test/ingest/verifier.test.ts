import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { Decoder, INLINE_BYTES } from '../../src/ingest/workers/decoder.js'
import { verify, decodeOrRefuse } from '../../src/ingest/workers/verify.js'
import { Verifier } from '../../src/ingest/workers/verifier.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'

const { limits } = await loadConfig({ env: {} })

/** `sent` counts the advertisements that went to the decoding thread. */
function open(t) {
  const decoder = new Decoder(1)
  const { mock } = t.mock.method(decoder, 'verify')
  t.after(() => decoder.close())
  return { verifier: new Verifier(decoder, () => limits), sent: () => mock.calls.flatMap((call) => call.arguments[0]).length }
}

const bytesOf = (chain, cid) => chain.blocks.get(cid.toString())
const plainly = (chain, cid) => verify(decodeOrRefuse(cid, bytesOf(chain, cid), limits), chain.id, limits)

test('a stream is verified on a thread, each advertisement as it would be alone', async (t) => {
  const { verifier, sent } = open(t)
  t.mock.method(performance, 'now', () => 0)
  const [chain, stranger] = [await createChain(), await createPeer()]
  const kinds = [
    {},
    { codec: 'dag-cbor' },
    { tamper: (ad) => ({ ...ad, isRm: true }) },
    { isRm: true },
    { signer: stranger.key, invalid: true }
  ]
  for (let index = 0; index < 45; index++) await chain.add(`context ${index}`, multihashes(index, 1), kinds[index % kinds.length])

  const decodeds = await Promise.all(chain.steps.map(({ cid }) => verifier.decode(cid, bytesOf(chain, cid), chain.id)))
  const results = await Promise.all(decodeds.map((decoded) => decoded.verify()))
  assert.ok(sent() > 35 && sent() < 45, `${sent()} were sent`)
  assert.deepEqual(
    results.map(({ verification }) => !verification.statement),
    chain.steps.map(({ invalid }) => invalid)
  )
  assert.deepEqual(results, await Promise.all(chain.steps.map(({ cid }) => plainly(chain, cid))))
})

test('a large advertisement is read on a thread, and must be the block that was asked for', async (t) => {
  const { verifier, sent } = open(t)
  const chain = await createChain()
  const small = await chain.add('small', multihashes('small', 1))
  const large = await chain.add('large', multihashes('large', 1), { metadata: new Uint8Array(INLINE_BYTES) })

  const decoded = await verifier.decode(large.cid, bytesOf(chain, large.cid), chain.id)
  assert.deepEqual([sent(), decoded.previous.toString()], [1, small.cid.toString()])
  assert.deepEqual(await decoded.verify(), await plainly(chain, large.cid))
  const alone = await verifier.decode(large.cid, bytesOf(chain, small.cid), chain.id).catch((error) => error)
  await assert.rejects(verifier.decode(small.cid, bytesOf(chain, large.cid), chain.id), { code: alone.code })
})
