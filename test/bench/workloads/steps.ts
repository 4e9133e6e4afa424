/** Measurements that more than one workload takes. */
import assert from 'node:assert/strict'
import { multihashes } from '../../support/chain.js'
import { awaitAnswer, inLanes } from '../ingest.js'
import { multihashAt, spreadKeys } from '../load.js'
import { hammer, keyFile } from '../wrk.js'

const KEYS = 100_000
/** The warm-up grows with the index, so that the system has mapped as large a share of its files whatever their size. */
const MULTIHASHES_A_WARM_KEY = 1000
const WARM_KEYS_A_SECOND = 10_000
export const CONNECTIONS = 32
/** Of `inTurns`. Before these, a round that does not count lets each side compile its code. */
export const ROUNDS = 4

/** Keys for `lookups`. Those of the warm-up are others, so that it fills no result cache for the timed run. */
export function lookupKeys(load) {
  const count = Math.min(KEYS, load.total)
  const absent = multihashes('absent', count)
  const warm = Math.ceil(load.total / MULTIHASHES_A_WARM_KEY)
  return {
    warm: keyFile(spreadKeys(load, warm, 0.1), true),
    warmSeconds: Math.ceil(warm / WARM_KEYS_A_SECOND),
    hits: keyFile(spreadKeys(load, count), true),
    misses: keyFile(absent, false),
    absent: absent.slice(0, 500)
  }
}

export function warmUp(subject, keys, seconds) {
  return hammer(subject.addresses.finder, keys.warm, {
    connections: CONNECTIONS,
    seconds: Math.max(keys.warmSeconds, Math.ceil(seconds / 4))
  })
}

export async function lookups(subject, keys, { seconds }) {
  await warmUp(subject, keys, seconds)
  const hits = await hammer(subject.addresses.finder, keys.hits, { connections: CONNECTIONS, seconds })
  const misses = await hammer(subject.addresses.finder, keys.misses, { connections: CONNECTIONS, seconds })
  // wrk cannot tell a 404 from a 500.
  await inLanes(keys.absent, 8, async (multihash) => assert.deepEqual(await subject.find(multihash), []))
  return { hits: hits.rate, hitsP99: hits.p99, misses: misses.rate }
}

/** Each side's rate over all rounds but the first. Who goes first changes from round to round. */
export async function inTurns(sides) {
  const rates = Object.fromEntries(Object.keys(sides).map((name) => [name, 0]))
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, run] of round % 2 ? Object.entries(sides).reverse() : Object.entries(sides)) {
      const rate = await run(round)
      if (round > 0) rates[name] += rate / ROUNDS
    }
  }
  return rates
}

/** Seconds from a clean stop's end to the first right answer. */
export async function restart(subject, load) {
  await subject.stop(120_000)
  const start = performance.now()
  await subject.start()
  const ask = (ad) => awaitAnswer(subject, multihashAt(ad, ad.entries - 1), ad.record, start)
  await ask(load.ads[0])
  const seconds = (performance.now() - start) / 1000
  await inLanes(load.ads, 8, ask)
  return seconds
}
