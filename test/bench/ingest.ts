/** Feeds a load to an indexer and times it, from the announce until the last multihash is findable, in whatever order it works. */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { comparable } from '../support/model.js'
import { scatteredProbes } from './load/keys.js'
import { probeAt } from './load/load.js'
import { serve } from './load/serve.js'
import { CHUNK_SIZE } from './load/shapes.js'
import { say } from './observe.js'

/** Milliseconds without progress after which a workload has failed. */
const PATIENCE = 300_000
const PROGRESS_EVERY = 30_000
const LANES = 8
/** Of the chunks that were served last, and of scattered multihashes. */
const MOST_CHECKED = 1000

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

/** Waits until a probe's multihash has all its records, and checks the answer. Resolves to whether it had to wait. */
export async function awaitAnswer(subject, { multihash, records }, start = performance.now()) {
  const began = performance.now()
  for (let waited = false; ; waited = true) {
    const found = await subject.find(multihash)
    if (found.length >= records.length) {
      assert.deepEqual(found, comparable(records), `${subject.name} gave a wrong answer: ${JSON.stringify(found)}`)
      return waited
    }
    if (performance.now() - began > PATIENCE) throw new Error(`${subject.name} never indexed an advertisement of ${records[0].provider}`)
    await pause(start)
  }
}

/**
 * Asks for every probe, the likeliest to be late first, and resolves to the time at which all were findable. The first
 * `counted` always count; the rest are a check, which moves the time on only when one of them is still missing.
 */
export async function findableAt(subject, probes, start, counted = 16) {
  let end
  const ask = async (probe, timed) => {
    if ((await awaitAnswer(subject, probe, start)) || timed) end = performance.now()
  }
  for (const probe of probes.slice(0, counted)) await ask(probe, true)
  await inLanes(probes.slice(counted), LANES, (probe) => ask(probe, false))
  return end
}

/** Waits without a single lookup: nothing can be findable before it is served. */
async function allServed(subject, feed, start) {
  for (let reported = start; feed.progress < 1; await pause(start)) {
    const [now, percent] = [performance.now(), Math.floor(feed.progress * 100)]
    subject.assertRunning()
    if (now - Math.max(start, feed.lastRequest) > PATIENCE) throw new Error(`${subject.name} stopped fetching at ${percent}%`)
    if (now - reported < PROGRESS_EVERY) continue
    say(`${subject.name} has fetched ${percent}%`)
    reported = now
  }
}

export const announceAll = (subject, feed) => inLanes(feed.publishers, 32, (publisher) => feed.announce(subject, publisher))

/** Resolves to `{ start, seconds, feed }`. `delay` is the publishers' distance in milliseconds. */
export async function ingest(scope, subject, load, delay) {
  const feed = await serve(scope, load, delay)
  // Checks cost the indexer processor time too, so a small load gets fewer.
  const checked = Math.min(MOST_CHECKED, Math.max(40, Math.ceil((load.count * load.rowsEach) / 100)))
  // That a shared chunk was served says nothing of its other holders, so each is checked.
  const scattered = scatteredProbes(load, load.sameOrder ? load.count : checked, 0)
  const start = performance.now()
  await announceAll(subject, feed)
  await allServed(subject, feed, start)
  const endOf = (row) => probeAt(load, Math.floor(row / load.rowsEach), Math.min(load.entries, (row % load.rowsEach) * CHUNK_SIZE) - 1)
  const end = await findableAt(subject, [...feed.served.slice(-checked).toReversed().map(endOf), ...scattered], start)
  return { start, seconds: (end - start) / 1000, feed }
}
