/** How soon and how often a publisher is asked. In virtual time these hold exactly, on any machine. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { grow } from './scenes.js'
import { HOUR, MINUTE, peerId, SECOND, World } from './world.js'

const timesOf = ({ requests }, wanted) => requests.filter(({ what }) => what === wanted).map(({ time }) => time)
const waitsOf = (times) => times.slice(1).map((time, index) => time - times[index])
const isChunk = ({ what }) => what.includes('list')

const PLACES = {
  'the head': () => 'head',
  'the newest advertisement': (chain) => chain[2].cid,
  'an older advertisement': (chain) => chain[1].cid,
  'a first chunk': (chain) => chain[1].list.cid,
  'a later chunk': (chain) => `${chain[1].list.cid}/1`
}

for (const [place, pickOf] of Object.entries(PLACES)) {
  test(`Retry-After is honoured at ${place}`, async () => {
    const world = await World.create(1)
    const publisher = world.addPublisher()
    const pick = pickOf(grow(publisher, 3, ['shared']))
    publisher.fail(SECOND, 'ERR_HTTP_STATUS', (what) => what === pick, MINUTE)
    world.announce(publisher)
    await world.pass(2 * MINUTE)
    const [wait] = waitsOf(timesOf(publisher, pick))
    assert.ok(wait >= MINUTE && wait < MINUTE + SECOND, `the retry came after ${wait} ms`)
    assert.deepEqual(await world.missing(publisher), [])
  })
}

test('by default the first retry is within a second, and the waits double up to ten minutes, with jitter', async () => {
  const world = await World.create(1)
  const publishers = Array.from({ length: 8 }, () => world.addPublisher())
  for (const publisher of publishers) {
    grow(publisher, 1)
    publisher.fail(Infinity, 'ERR_HTTP_STATUS', (what) => what === publisher.head.list.cid)
    world.announce(publisher)
  }
  await world.pass(HOUR)
  const all = publishers.map((publisher) => waitsOf(timesOf(publisher, publisher.head.list.cid)))
  for (const waits of all) {
    assert.ok(waits.length >= 14 && waits[0] < SECOND, waits.join())
    for (const [index, wait] of waits.entries()) {
      const ratio = wait / Math.min(500 * 2 ** index, 10 * MINUTE)
      assert.ok(ratio >= 0.75 && ratio < 1.4, waits.join())
    }
  }
  const tenths = all.map((waits) => waits[9])
  assert.ok(Math.max(...tenths) > 1.2 * Math.min(...tenths), tenths.join())
})

test('an announce has failed entries retried at once, but a stream of announces does not undo the backoff', async () => {
  const world = await World.create(1, { retryFirst: HOUR, retryMax: HOUR })
  const publisher = world.addPublisher()
  const [broken] = grow(publisher, 1)
  publisher.fail(Infinity, 'ERR_HTTP_STATUS', (what) => what === broken.list.cid)
  const tries = []
  for (let count = 0; count < 6; count++) {
    grow(publisher, 1)
    world.announce(publisher)
    await world.pass(SECOND)
    assert.deepEqual(await world.missing(publisher), [broken.cid])
    tries.push(timesOf(publisher, broken.list.cid).length)
  }
  assert.deepEqual(tries, [1, 2, 2, 2, 2, 2])
})

for (const whose of ['the same', 'another']) {
  test(`with 3,000 advertisements still to fetch, a new one of ${whose} publisher is findable within five round trips`, async () => {
    const world = await World.create(1)
    const [slow, other] = [world.addPublisher(), world.addPublisher()]
    slow.latency = other.latency = () => 100
    grow(slow, 3010)
    world.announce(slow)
    await world.pass(SECOND)
    const publisher = whose === 'another' ? other : slow
    const [added] = grow(publisher, 1)
    world.announce(publisher)
    await world.pass(500)
    assert.ok(await world.node.finds(added))
    assert.equal(world.node.status(slow).state, 'syncing')
  })
}

test('no more chunks are fetched at once than the concurrency, which one publisher may have its own of', async () => {
  const world = await World.create(1, { concurrency: 2, overrides: [{ peer: peerId(1), concurrency: 5 }] })
  for (const allowed of [2, 5]) {
    const publisher = world.addPublisher()
    // A walk brings one advertisement a round trip, so only lists of many chunks can overlap.
    grow(publisher, 16, 'abcdefgh'.split(''))
    publisher.latency = () => 100
    world.announce(publisher)
    await world.pass(MINUTE)
    const times = publisher.requests.filter(isChunk).map(({ time }) => time)
    assert.equal(Math.max(...times.map((start) => times.filter((time) => time >= start && time < start + 100).length)), allowed)
    assert.deepEqual(await world.missing(publisher), [])
  }
})

test('requests to a publisher keep to its rate', async () => {
  const world = await World.create(1, { overrides: [{ peer: peerId(0), requestsPerSecond: 25 }] })
  const publisher = world.addPublisher()
  grow(publisher, 30)
  world.announce(publisher)
  await world.pass(3 * SECOND)
  assert.equal(Math.min(...waitsOf(publisher.requests.map(({ time }) => time))), 1000 / 25)
  assert.deepEqual(await world.missing(publisher), [])
})

test("a cluster's node that is busy with many long chains stores few advertisements as pending, and takes a new head at once", async (t) => {
  const world = await World.create(1, { concurrency: 1 })
  const write = t.mock.method(world.node.disk.records, 'write')
  const roundTrip = 60
  const publishers = Array.from({ length: 100 }, () => world.addPublisher())
  for (const publisher of publishers) {
    // The entries, of three chunks, come three times as slowly as the walk.
    for (let at = 0; at < 50; at++) grow(publisher, 1, [`second ${at} ${publisher.id}`, `third ${at} ${publisher.id}`])
    publisher.latency = () => roundTrip
    world.announce(publisher)
  }
  await world.time.pass(5 * SECOND, () => {})
  const [news] = grow(publishers[0], 1)
  world.announce(publishers[0])
  await world.time.pass(10 * roundTrip, () => {})
  assert.ok(await world.node.finds(news))
  await world.time.pass(MINUTE, () => {})
  assert.deepEqual(await world.missing(publishers[0]), [])
  const pending = write.mock.calls.flatMap((call) => call.arguments[0]).filter(({ table, value }) => table === 'pending' && value)
  assert.ok(pending.length < 100, `${pending.length} of 5,000`)
})
