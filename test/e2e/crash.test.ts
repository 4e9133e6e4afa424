/** The kill -9 loop. `CRASH_KILLS=500 CRASH_SEED=7 node --test dist/test/e2e/crash.test.js` runs it at length. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { BITSWAP, createChain, digests, HTTP, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { SERVE, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { synced } from './scenes.js'

const KILLS = Number(process.env.CRASH_KILLS ?? 5)
const SEED = process.env.CRASH_SEED ?? '1'
const KILLS_A_STORE = 10
/** Every few advertisements fill the buffer, so that flushes and merges are always near. */
const CONFIG = { store: { bufferSize: '256KiB' } }

/** Whole numbers below a bound, the same for the same seed. */
function randomOf(seed) {
  let drawn = 0
  return (bound) => digests(seed, 1, drawn++).readUInt32BE() % bound
}

/** A few contexts, used again and again, whose multihashes overlap within and between the chains. */
async function extendAtRandom(chain, random) {
  for (let count = 0; count < 8; count++) {
    const [context, kind] = [`context ${random(12)}`, random(10)]
    const options = { codec: ['dag-json', 'dag-cbor'][random(2)], metadata: [BITSWAP, HTTP][random(2)] }
    if (kind === 0) await chain.remove(context)
    else if (kind === 1) await chain.update(context, options.metadata)
    else if (kind === 2) await chain.setAddresses([`/dns4/provider.invalid/tcp/${1 + random(9999)}`])
    else
      await chain.add(context, multihashes('pool', kind < 5 ? 1 + random(20) : 1000 + random(5000), random(400_000)), {
        ...options,
        chunkSize: 700
      })
  }
}

/** Each resolves at a moment to kill. Not all come in every round, so each is raced with the end of the work. */
const MOMENTS = {
  'mid-walk': ({ served, random }) => served('Advertisement', 1 + random(12)),
  'mid-chunk': ({ served, random }) => served('EntryChunk', 1 + random(30)),
  'mid-flush': async ({ store, random }) => {
    const { BytesWritten } = await store(() => true)
    await store((now) => now.BytesWritten > BytesWritten)
    await sleep(random(30))
  },
  'mid-merge': ({ store }) => store(({ Merging }) => Merging),
  'mid-resync': ({ served, random }) => served('EntryChunk', 1 + random(60))
}

async function crashRound(daemon, publishers, moment, random) {
  const ends = []
  const served = (kind, count) =>
    new Promise((resolve) => {
      const watch = () => {
        if (--count === 0) resolve()
        return SERVE
      }
      for (const publisher of publishers) ends.push(publisher.fail(kind, watch))
    })
  let over = false
  const store = async (wanted) => {
    for (;;) {
      const { Store } = await daemon.status()
      if (over || wanted(Store)) return Store
    }
  }
  if (moment === 'mid-resync') for (const publisher of publishers) await daemon.idle(publisher)
  for (const { chain } of publishers) await extendAtRandom(chain, random)
  // The kill waits until every announce or order is acknowledged; none is ever repeated.
  const announced = Promise.all(
    publishers.map((publisher) =>
      moment === 'mid-resync' ? daemon.admin('POST', `/ingest/sync/${publisher.id}?resync=true`) : publisher.announce(daemon)
    )
  )
  const reached = MOMENTS[moment]({ served, store, random }).then(() => true)
  await announced
  const finished = Promise.all(publishers.map((publisher) => daemon.idle(publisher))).then(() => false)
  const hit = await Promise.race([reached, finished])
  over = true
  await daemon.kill()
  for (const end of ends) end()
  return hit
}

for (let first = 0; first < KILLS; first += KILLS_A_STORE) {
  const seed = `${SEED}/${first}`
  test(`after kill -9 at any moment the node resumes unprompted, and ends as an undisturbed one (seed ${seed})`, async (t) => {
    const random = randomOf(seed)
    const daemon = await startDaemon(t, CONFIG)
    const publishers = [await startPublisher(t, await createChain()), await startPublisher(t, await createChain())]
    const chains = publishers.map(({ chain }) => chain)
    const [moments, hits] = [Object.keys(MOMENTS), []]
    for (let kill = first; kill < Math.min(KILLS, first + KILLS_A_STORE); kill++) {
      const moment = moments[kill % moments.length]
      if (await crashRound(daemon, publishers, moment, random)) hits.push(moment)
      await daemon.start()
    }
    t.diagnostic(`killed ${hits.join(', ')}`)
    assert.ok(hits.length > 0, 'every kill came after the work was done')

    for (const publisher of publishers) await daemon.idle(publisher)
    await until('merges have ended', async () => !(await daemon.status()).Store.Merging)
    await daemon.answersAs(...chains)
    const undisturbed = await startNode(t, CONFIG)
    for (const publisher of publishers) {
      await synced(undisturbed, publisher)
      const [crashed, calm] = [await daemon.provider(publisher.id), await undisturbed.provider(publisher.id)]
      assert.deepEqual({ ...crashed, LastAdvertisementTime: '' }, { ...calm, LastAdvertisementTime: '' })
    }
  })
}
