/** Known publishers announce one advertisement at a time. Each waits until lookups show it before it announces the next. */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseMultiaddr } from '../../../src/protocol/address/multiaddr.js'
import { encodeAnnounce } from '../../../src/protocol/ipni/announce.js'
import { recordsOf } from '../../support/client.js'
import { comparable } from '../../support/model.js'
import { connect, requestFor } from '../connection.js'
import { announceAll, awaitAnswer, inLanes } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { probeAt, removedBy } from '../load/load.js'
import { serve } from '../load/serve.js'
import { steadyShape } from '../load/shapes.js'
import { cpuSeconds, mainThreadSeconds, watchStolen, writtenBytes } from '../observe.js'
import { prefixed } from './steps.js'

const LOOK_EVERY = 100
const MOST_LOOKS = 600
/** Long enough for ipnid to end each publisher's first sync, whose short cuts a later one does not have. */
const QUIET_MS = 6000

function announceOf({ id, port }, cid) {
  const addresses = [parseMultiaddr(`/ip4/127.0.0.1/tcp/${port}/http/p2p/${id}`).bytes]
  const body = encodeAnnounce({ cid, addresses, extraData: new Uint8Array() }, 'json')
  const head = `PUT /announce HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n`
  return Buffer.concat([Buffer.from(head), body])
}

/** All that a publisher sends and serves for each advertisement after its first. */
async function scriptOf(feed, publisher) {
  const { load } = feed
  const script = []
  for (let index = 1; index < load.advertisements; index++) {
    const number = publisher.number * load.advertisements + index
    const [fields, removed] = [await feed.headAt(publisher, index), removedBy(load, number)]
    const probe = probeAt(load, removed ?? number)
    script.push({ fields, probe, number, removed, announce: announceOf(publisher, fields.head), lookup: requestFor(probe.multihash) })
  }
  return script
}

/** Resolves to the number of lookups. The answers are kept in the script, to be checked when the clock has stopped. */
async function play(scope, subject, publisher, script) {
  const [ingest, finder] = [await connect(scope, subject.addresses.ingest), await connect(scope, subject.addresses.finder)]
  let lookups = 0
  for (const step of script) {
    Object.assign(publisher, step.fields)
    assert.equal((await ingest(step.announce)).status, 204, `${subject.name} refused an announce`)
    const [before, shown] = step.removed === undefined ? [404, 200] : [200, 404]
    for (let looks = 1; ; looks++) {
      lookups++
      step.answer = await finder(step.lookup)
      if (step.answer.status === shown) break
      assert.equal(step.answer.status, before)
      if (looks === MOST_LOOKS) throw new Error(`${subject.name} never showed an advertisement of ${publisher.id}`)
      await sleep(LOOK_EVERY)
    }
  }
  return lookups
}

async function check(subject, steps) {
  const gone = new Set(steps.map(({ removed }) => removed))
  const added = steps.filter(({ removed }) => removed === undefined)
  await inLanes(added, 8, async ({ probe, number, answer }) => {
    assert.deepEqual(recordsOf(JSON.parse(answer.text)), comparable(probe.records))
    // One in seven, which meets every place between two removals, is asked for again.
    if (number % 7 === 0) assert.deepEqual(await subject.find(probe.multihash), gone.has(number) ? [] : comparable(probe.records))
  })
}

/** Every publisher plays its script. Processor time runs until the indexer is at rest. */
async function measure(scope, subject, feed, scripts) {
  const { pid } = subject.child
  const [stolenShare, cpu, mainThread, written] = [watchStolen(), cpuSeconds(pid), mainThreadSeconds(pid), writtenBytes(pid)]
  const start = performance.now()
  const lookups = await Promise.all(feed.publishers.map((publisher) => play(scope, subject, publisher, scripts[publisher.number])))
  const [seconds, stolen, steps] = [(performance.now() - start) / 1000, stolenShare(), scripts.flat()]
  await subject.settle()
  const figures = {
    announces: steps.length / seconds,
    cpu: (1000 * (cpuSeconds(pid) - cpu)) / steps.length,
    ...(subject.isIpnid && { mainThread: (1000 * (mainThreadSeconds(pid) - mainThread)) / steps.length }),
    lookups: lookups.reduce((sum, count) => sum + count) / steps.length,
    written: (writtenBytes(pid) - written) / steps.length
  }
  await check(subject, steps)
  return { figures, stolen }
}

/** The announces come in two equal rounds. The first pays for compiling the code, which a node does once in its life. */
export async function steady({ options, each }) {
  const load = await buildLoad('steady', steadyShape(options.scale))
  const half = (load.advertisements - 1) / 2
  await each(async (scope, subject, note) => {
    const feed = await serve(scope, load)
    for (const publisher of feed.publishers) await feed.setHead(publisher, 0)
    await announceAll(subject, feed)
    await inLanes(feed.publishers, 8, ({ number }) => awaitAnswer(subject, probeAt(load, number * load.advertisements)))
    const quiet = sleep(QUIET_MS)
    const scripts = await Promise.all(feed.publishers.map((publisher) => scriptOf(feed, publisher)))
    await quiet
    for (const [round, prefix] of ['', 'again.'].entries()) {
      const parts = scripts.map((script) => script.slice(round * half, (round + 1) * half))
      const { figures, stolen } = await measure(scope, subject, feed, parts)
      note(prefixed(prefix, figures), stolen)
    }
  })
}
