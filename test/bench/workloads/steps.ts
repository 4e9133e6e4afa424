/**
 * What is measured of an indexer with one load. Each step takes `{ scope, subject, load, note, options }`, and notes its figures.
 * Its `prepare` makes its keys for a load, before any indexer starts.
 */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { multihashes } from '../../support/chain.js'
import { recordsOf } from '../../support/client.js'
import { folderBytes } from '../../support/disk.js'
import { comparable } from '../../support/model.js'
import { connect, requestFor } from '../connection.js'
import { inTurns } from '../in-turns.js'
import { awaitAnswer, ingest, inLanes } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { absentKeys, presentKeys, scatteredProbes, SPELLINGS } from '../load/keys.js'
import { probeAt } from '../load/load.js'
import { serve } from '../load/serve.js'
import {
  cpuSeconds,
  dropFromPageCache,
  mainThreadSeconds,
  median,
  MOST_STOLEN,
  readBytes,
  readIntoPageCache,
  watchStolen,
  writtenBytes
} from '../observe.js'
import { hammer, REQUESTS } from '../wrk.js'

/** Which series of keys.ts each use has. */
const SERIES = { hits: 1, routing: 2, kubo: 3, helia: 4, warm: 5, cold: 6, disk: 7 }
const WARM_KEYS = 30_000
const COLD = { first: 200, rounds: 8, keys: 32, lanes: 16, warmUp: 2000 }
const ANNOUNCES = 30
const LANE_ROUNDS = 12

const keysOf = (load, name) => presentKeys(load, REQUESTS[name].spelling, SERIES[name])
const warmKeysOf = (load, name) => presentKeys(load, REQUESTS[name].spelling, SERIES.warm, WARM_KEYS)
const preparing = (names) => (load) => names.flatMap((name) => [keysOf(load, name), warmKeysOf(load, name)])

export const prefixed = (prefix, figures) => Object.fromEntries(Object.entries(figures).map(([key, value]) => [prefix + key, value]))

/** Processor time runs until the indexer is at rest, so that work which it puts off counts too. */
export async function ingestAndSettle({ scope, subject, load, note }) {
  const { pid } = subject.child
  const [cpu, mainThread] = [cpuSeconds(pid), mainThreadSeconds(pid)]
  const { start, seconds, feed } = await ingest(scope, subject, load)
  const settled = await subject.settle()
  subject.written = writtenBytes(pid)
  note({
    advertisements: load.count / seconds,
    ingest: load.total / seconds,
    ingestSettled: load.total / Math.max(seconds, (settled - start) / 1000),
    cpu: (1000 * (cpuSeconds(pid) - cpu)) / load.count,
    ...(load.sameOrder && { fetches: 1 + feed.repeated / feed.served.length }),
    ...(subject.isIpnid && { mainThread: (1000 * (mainThreadSeconds(pid) - mainThread)) / load.count })
  })
}

async function timedLookups({ subject, options: { seconds }, note }, name, keys, settings) {
  const { pid } = subject.child
  const once = async () => {
    const [stolenShare, cpu, main, read] = [watchStolen(), cpuSeconds(pid), mainThreadSeconds(pid), readBytes(pid)]
    const { requests, rate, p99 } = await hammer(subject.addresses.finder, keys, { seconds, ...settings })
    const each = { [`${name}Cpu`]: (1e6 * (cpuSeconds(pid) - cpu)) / requests, [`${name}Read`]: (readBytes(pid) - read) / requests }
    if (subject.isIpnid) each[`${name}Main`] = (100 * (mainThreadSeconds(pid) - main)) / (cpuSeconds(pid) - cpu)
    return { figures: { [name]: rate, [`${name}P99`]: p99, ...each }, stolen: stolenShare() }
  }
  const runs = [await once()]
  if (runs[0].stolen > MOST_STOLEN && settings?.repeatable !== false) runs.push(await once())
  const [{ figures, stolen }] = runs.toSorted((a, b) => a.stolen - b.stolen)
  note(figures, stolen)
}

function warmUp({ subject, load, options }, name) {
  return hammer(subject.addresses.finder, warmKeysOf(load, name), { request: REQUESTS[name], seconds: options.seconds / 4 })
}

async function warmLookups(run, name) {
  readIntoPageCache(run.subject.path)
  await warmUp(run, name)
  await timedLookups(run, name, keysOf(run.load, name), { request: REQUESTS[name] })
}

export const hits = (run) => warmLookups(run, 'hits')
hits.prepare = preparing(['hits'])

export async function misses(run) {
  await timedLookups(run, 'misses', absentKeys(run.load), { found: false })
  // wrk cannot tell a 404 from a 500.
  await inLanes(multihashes('absent', 200), 8, async (multihash) => assert.deepEqual(await run.subject.find(multihash), []))
}
misses.prepare = absentKeys

/** wrk cannot tell an empty list of providers from a full one. */
async function checkRouting({ subject, load }, name) {
  const { path, query, headers } = REQUESTS[name]
  await inLanes(scatteredProbes(load, 100, SERIES[name]), 8, async ({ multihash, records }) => {
    const { text } = await subject.get(path + SPELLINGS.cid(multihash) + query, headers)
    const peers =
      name === 'routing'
        ? JSON.parse(text).Providers
        : text
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line))
    const expected = records.map(({ provider, addresses }) => {
      const Addrs = addresses.filter((address) => name !== 'helia' || address.endsWith('/wss'))
      return { Schema: 'peer', ID: provider, Addrs, Protocols: ['transport-bitswap'] }
    })
    assert.deepEqual(new Set(peers), new Set(expected))
  })
}

/** The peer is held to its best route, `/multihash`, so only ipnid is asked here. */
export function routing(names) {
  const step = async (run) => {
    for (const name of run.subject.isIpnid ? names : []) {
      await checkRouting(run, name)
      await warmLookups(run, name)
    }
  }
  return Object.assign(step, { prepare: preparing(names) })
}

/** Processor time for a hit on the express lane and off it, in turns. The lane leaves a connection to node:http once a request has a Content-Length. */
export async function lane({ subject, load, options, note }) {
  if (!subject.isIpnid) return
  const { pid } = subject.child
  const keys = keysOf(load, 'hits')
  const microsecondsOf = (request) => async () => {
    const before = cpuSeconds(pid)
    const { requests } = await hammer(subject.addresses.finder, keys, { request, seconds: options.seconds / 2 })
    return (1e6 * (cpuSeconds(pid) - before)) / requests
  }
  // In lower case, as wrk leaves `Content-Length` out of a request without a body.
  const withLength = { ...REQUESTS.hits, headers: { ...REQUESTS.hits.headers, 'content-length': '0' } }
  note(await inTurns(LANE_ROUNDS, { onLaneCpu: microsecondsOf(REQUESTS.hits), offLaneCpu: microsecondsOf(withLength) }))
}

export async function latency({ scope, subject, note }) {
  const load = await buildLoad('latency', { publishers: 1, advertisements: ANNOUNCES, entries: 100 })
  const feed = await serve(scope, load)
  const [publisher] = feed.publishers
  const times = []
  for (let number = 0; number < ANNOUNCES; number++) {
    await feed.setHead(publisher, number)
    const probe = probeAt(load, number)
    const start = performance.now()
    await feed.announce(subject, publisher)
    await awaitAnswer(subject, probe, start)
    times.push(performance.now() - start)
    await sleep(30)
  }
  note({ latency: median(times) })
}

/** From the end of a clean stop to the first right answer. After it neither indexer keeps spent logs, so the disk is measured then. */
export async function restart({ subject, load, note }) {
  const times = []
  for (const probe of scatteredProbes(load, 3, 0)) {
    await subject.stop()
    const start = performance.now()
    const found = await subject.startUntilFound(probe.multihash)
    const hadToWait = await awaitAnswer(subject, probe, start)
    times.push(((hadToWait ? performance.now() : found) - start) / 1000)
  }
  await inLanes(scatteredProbes(load, 200, 0), 8, (probe) => awaitAnswer(subject, probe))
  await subject.settle()
  const kept = folderBytes(subject.path)
  note({ restart: median(times), disk: kept / load.total, ...(subject.written && { amplification: subject.written / kept }) })
}

/** A start and lookups with none of the store in the page cache. */
export async function cold({ scope, subject, load, note }) {
  const probes = scatteredProbes(load, COLD.first + COLD.rounds * COLD.keys, SERIES.cold)
  const first = probes.splice(0, COLD.first)
  await subject.stop()
  dropFromPageCache(subject.path)
  await subject.start()
  await subject.settle()
  const { pid } = subject.child
  note({ coldStart: (100 * readBytes(pid)) / folderBytes(subject.path) })

  dropFromPageCache(subject.path)
  const lanes = await Promise.all(Array.from({ length: COLD.lanes }, () => connect(scope, subject.addresses.finder)))
  note({ coldFirst: COLD.first / ((await timedRound(lanes, first)) / 1000) })

  // One key over and over has the code compiled, and warms no data.
  await timedRound(lanes, Array(COLD.warmUp).fill(first[0]))
  const rounds = { cold: [], warm: [] }
  let read = 0
  for (let round = 0; round < COLD.rounds; round++) {
    const some = probes.slice(round * COLD.keys, (round + 1) * COLD.keys)
    dropFromPageCache(subject.path)
    const before = readBytes(pid)
    rounds.cold.push(await timedRound(lanes, some))
    read += readBytes(pid) - before
    rounds.warm.push(await timedRound(lanes, some))
  }
  const rateOf = (times) => COLD.keys / (median(times) / 1000)
  note({ coldHits: rateOf(rounds.cold), coldAgain: rateOf(rounds.warm), coldRead: read / probes.length })
}

/** Resolves to the milliseconds that the answers took. They are checked after that. */
async function timedRound(lanes, probes) {
  const requests = probes.map(({ multihash }) => requestFor(multihash)).entries()
  const answers = []
  const start = performance.now()
  await Promise.all(
    lanes.map(async (send) => {
      for (const [index, request] of requests) answers[index] = await send(request)
    })
  )
  const milliseconds = performance.now() - start
  for (const [index, { text }] of answers.entries()) assert.deepEqual(recordsOf(JSON.parse(text)), comparable(probes[index].records))
  return milliseconds
}

/** wrk on an index that is too large to get warm: each key is new, and the page cache starts empty. */
export async function diskHits(run) {
  await warmUp(run, 'hits')
  const keys = presentKeys(run.load, 'multihash', SERIES.disk)
  dropFromPageCache(run.subject.path)
  await timedLookups(run, 'diskHits', keys, { repeatable: false })
}
diskHits.prepare = (load) => [warmKeysOf(load, 'hits'), presentKeys(load, 'multihash', SERIES.disk)]
