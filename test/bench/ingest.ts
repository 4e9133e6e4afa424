/** Feeds a load to an indexer and times it, from the announce until the last multihash is findable, in whatever order it works. */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { comparable } from '../support/model.js'
import { faults, startPublisher } from '../support/publisher.js'
import { CHUNK_SIZE, multihashAt } from './load.js'

/** Milliseconds without progress after which a workload has failed. */
const PATIENCE = 120_000
const LANES = 8

/** Polling pauses grow with the time taken, so that they cost little and blur the result by half a percent at most. */
const pause = (start) => sleep(Math.min(50, (performance.now() - start) / 200))

export async function inLanes(items, lanes, work) {
  const entries = items.entries()
  await Promise.all(
    Array.from({ length: lanes }, async () => {
      for (const [index, item] of entries) await work(item, index)
    })
  )
}

/** Serves a load. `served` lists a probe for each chunk, in the order in which they were first asked for. */
export async function serve(scope, load, { delay } = {}) {
  const waiting = new Map(
    load.ads.flatMap((ad) => ad.chunks.map((cid, chunk) => [cid, { ad, index: Math.min(ad.entries, (chunk + 1) * CHUNK_SIZE) - 1 }]))
  )
  const feed = { publishers: [], served: [], lastRequest: 0, done: () => waiting.size === 0 }
  for (const chain of load.chains) {
    const get = (cid) => {
      feed.lastRequest = performance.now()
      if (waiting.has(cid)) feed.served.push(waiting.get(cid))
      waiting.delete(cid)
      return chain.blocks.get(cid)
    }
    const head = load.ads.findLast((ad) => ad.chain === chain).cid
    const publisher = await startPublisher(scope, { id: chain.id, key: chain.key, head, blocks: { get } }, { log: false })
    if (delay) publisher.fail('*', faults.delay(delay))
    await publisher.signedHead()
    feed.publishers.push(publisher)
  }
  feed.announce = (subject) => inLanes(feed.publishers, 32, (publisher) => publisher.announce(subject))
  return feed
}

/** Waits until `multihash` is findable, and checks the answer. Resolves to whether it had to wait. */
export async function awaitAnswer(subject, multihash, record, start) {
  const began = performance.now()
  for (let waited = false; ; waited = true) {
    const found = await subject.find(multihash)
    if (found.length > 0) {
      assert.deepEqual(found, comparable([record]), `${subject.name} gave a wrong answer: ${JSON.stringify(found)}`)
      return waited
    }
    if (performance.now() - began > PATIENCE + (began - start))
      throw new Error(`${subject.name} never indexed ${Buffer.from(record.contextId).toString()}`)
    await pause(start)
  }
}

/**
 * Asks for every probe, the likeliest to be late first, and resolves to the time at which all were findable. The first
 * `counted` always count; the rest are a check, which moves the time on only when one of them is still missing.
 */
export async function findableAt(subject, probes, start, counted = 80) {
  let end
  const ask = async ({ ad, index, multihash = multihashAt(ad, index) }, timed) => {
    if ((await awaitAnswer(subject, multihash, ad.record, start)) || timed) end = performance.now()
  }
  for (const probe of probes.slice(0, counted)) await ask(probe, true)
  await inLanes(probes.slice(counted), LANES, (probe) => ask(probe, false))
  return end
}

/** Waits without a single lookup: nothing can be findable before it is served. */
async function allServed(subject, feed, start) {
  while (!feed.done()) {
    subject.assertRunning()
    if (performance.now() - Math.max(start, feed.lastRequest) > PATIENCE)
      throw new Error(`${subject.name} stopped fetching after ${feed.served.length} chunks`)
    await pause(start)
  }
}

/** Resolves to `{ start, seconds }`. The last multihash of every chunk is asked for, or of the `checked` last served. */
export async function ingest(scope, subject, load, { checked = Infinity, ...options } = {}) {
  const feed = await serve(scope, load, options)
  const start = performance.now()
  await feed.announce(subject)
  await allServed(subject, feed, start)
  const end = await findableAt(subject, feed.served.toReversed().slice(0, checked), start)
  return { start, seconds: (end - start) / 1000 }
}
