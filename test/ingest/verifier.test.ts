import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { Decoder, INLINE_BYTES } from '../../src/ingest/workers/decoder.js'
import { judge, readAdvertisement } from '../../src/ingest/workers/verify.js'
import { Judges } from '../../src/ingest/workers/verifier.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'

const { limits } = await loadConfig({ env: {} })

/** `sent` counts the advertisements that went to the decoding thread. */
function open(t) {
  const decoder = new Decoder(1)
  const { mock } = t.mock.method(decoder, 'judge')
  t.after(() => decoder.close())
  return { judges: new Judges(decoder, () => limits), sent: () => mock.calls.flatMap((call) => call.arguments[0]).length }
}

const bytesOf = (chain, cid) => chain.blocks.get(cid.toString())
const plainly = (chain, cid) => judge(readAdvertisement(cid, bytesOf(chain, cid), limits), chain.id, limits)

test('a stream is judged on a thread, each advertisement as it would be alone', async (t) => {
  const { judges, sent } = open(t)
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

  const hearings = await Promise.all(chain.steps.map(({ cid }) => judges.hear(cid, bytesOf(chain, cid), chain.id)))
  const judgements = await Promise.all(hearings.map((hearing) => hearing.judge()))
  assert.ok(sent() > 35 && sent() < 45, `${sent()} were sent`)
  assert.deepEqual(
    judgements.map(({ verdict }) => !verdict.statement),
    chain.steps.map(({ invalid }) => invalid)
  )
  assert.deepEqual(judgements, await Promise.all(chain.steps.map(({ cid }) => plainly(chain, cid))))
})

test('a large advertisement is read on a thread, and must be the block that was asked for', async (t) => {
  const { judges, sent } = open(t)
  const chain = await createChain()
  const small = await chain.add('small', multihashes('small', 1))
  const large = await chain.add('large', multihashes('large', 1), { metadata: new Uint8Array(INLINE_BYTES) })

  const hearing = await judges.hear(large.cid, bytesOf(chain, large.cid), chain.id)
  assert.deepEqual([sent(), hearing.previous.toString()], [1, small.cid.toString()])
  assert.deepEqual(await hearing.judge(), await plainly(chain, large.cid))
  const alone = await judges.hear(large.cid, bytesOf(chain, small.cid), chain.id).catch((error) => error)
  await assert.rejects(judges.hear(small.cid, bytesOf(chain, large.cid), chain.id), { code: alone.code })
})
