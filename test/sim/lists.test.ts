/** What a chain's list gains and what it may cost, in virtual time. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { LISTERS } from './lists.js'
import { MINUTE, SECOND, World } from './world.js'

const LENGTH = 1200
const ROUND_TRIP_MS = 50
const WIDEST = 32

/** A publisher 50 ms away. Every tenth advertisement removes the one before it. */
async function setUp(listers, { length = LENGTH, ...ingest } = {}) {
  const world = await World.create(1, ingest)
  const publisher = world.addPublisher()
  publisher.latency = () => ROUND_TRIP_MS
  for (const [source, kind] of Object.entries(listers)) publisher.listers[source] = LISTERS[kind](publisher, world.random)
  for (let index = 0; index < length; index++)
    publisher.append(index % 10 === 9 ? { context: `${index - 1}`, isRm: true } : { context: `${index}`, list: publisher.list() })
  return { world, publisher }
}

/** Runs until the node is idle, checks every answer, and gives the seconds that it took. */
async function synced({ world, publisher }, start = () => world.announce(publisher), onStep) {
  const { node, time } = world
  const began = time.now
  let ended
  node.events.once('idle', () => (ended = time.now))
  start()
  await time.pass(30 * MINUTE, onStep)
  assert.equal(node.status(publisher).state, 'idle')
  assert.deepEqual(await world.missing(publisher), [])
  assert.equal(node.indexCount(publisher.id), publisher.live().length)
  return (ended - began) / SECOND
}

const advertisementRequests = ({ requests }) => requests.filter(({ what }) => what !== 'head' && !what.includes('list'))

for (const source of ['indexer', 'publisher']) {
  test(`with the ${source}'s list, over 300 advertisements a second come from 50 ms away, each once`, async () => {
    const setting = await setUp({ [source]: 'honest' })
    const seconds = await synced(setting)
    assert.ok(LENGTH / seconds > 300, `${LENGTH / seconds} a second`)
    assert.equal(advertisementRequests(setting.publisher).length, LENGTH)
    assert.ok(setting.world.node.traffic.most <= 2 * WIDEST)
  })
}

test("a resync goes by the node's own records", async () => {
  const setting = await setUp({})
  const { world, publisher } = setting
  assert.ok((await synced(setting)) > (LENGTH * ROUND_TRIP_MS) / SECOND)
  assert.deepEqual(publisher.listRequests, ['indexer', 'publisher'], 'a source without lists is asked once')
  publisher.requests = []
  const seconds = await synced(setting, () => world.send(world.node.sync(publisher, { resync: true })))
  assert.ok(LENGTH / seconds > 300, `${LENGTH / seconds} a second`)
  assert.equal(advertisementRequests(publisher).length, LENGTH)
})

test('an ordinary announce asks for no list, and a long one fetches nothing that is known', async () => {
  const setting = await setUp({ publisher: 'honest' }, { length: 16 })
  const { publisher } = setting
  await synced(setting)
  assert.deepEqual(publisher.listRequests, [])
  for (let index = 0; index < 100; index++) publisher.append({ context: 'more', list: publisher.list() })
  await synced(setting)
  assert.ok(publisher.listRequests.includes('publisher'))
  assert.equal(advertisementRequests(publisher).length, 116)
})

test("nothing is fetched beyond an operator's depth", async () => {
  const { world, publisher } = await setUp({ indexer: 'honest' }, { length: 300 })
  world.send(world.node.sync(publisher, { depth: 100 }))
  await world.time.pass(MINUTE)
  assert.equal(advertisementRequests(publisher).length, 100)
})

for (const kind of Object.keys(LISTERS).filter((each) => each !== 'honest')) {
  test(`a list that is "${kind}" changes no answer, slows nothing, and costs few requests`, async () => {
    const setting = await setUp({ indexer: kind })
    const { world, publisher } = setting
    const seconds = await synced(setting)
    assert.ok(seconds < (LENGTH * ROUND_TRIP_MS) / SECOND + 1, `${seconds} seconds`)
    const wasted = advertisementRequests(publisher).length - LENGTH
    assert.ok(wasted <= WIDEST * Math.log2(LENGTH / 16), `${wasted} requests were wasted`)
    assert.ok(publisher.listRequests.length <= LENGTH / 16, `${publisher.listRequests.length} pages`)
    assert.equal(world.node.status(publisher).progress.advertisements, LENGTH)
    assert.deepEqual(
      world.node.logs.filter(({ message }) => !message.includes('list is wrong')),
      []
    )
  })
}

test("the publisher's list takes over from an indexer's wrong one", async () => {
  const setting = await setUp({ indexer: 'shuffled', publisher: 'honest' })
  assert.ok(LENGTH / (await synced(setting)) > 200)
  assert.equal(setting.world.node.logs[0].source, 'https://indexer.example')
})

test('requestsPerSecond holds, and is used in full', async () => {
  const setting = await setUp({ indexer: 'honest' }, { length: 600, requestsPerSecond: 100 })
  const seconds = await synced(setting)
  const times = setting.publisher.requests.map(({ time }) => time)
  for (let index = 100; index < times.length; index++) assert.ok(times[index] - times[index - 100] >= SECOND - 1)
  assert.ok(times.length / seconds > 80, `${times.length / seconds} a second`)
})

test('with a concurrency of 1 no list is used', async () => {
  const setting = await setUp({ indexer: 'honest' }, { length: 100, concurrency: 1 })
  await synced(setting)
  assert.deepEqual(setting.publisher.listRequests, [])
})

test('after a Retry-After nothing is sent until its time, and then little at once', async () => {
  const setting = await setUp({ indexer: 'honest' })
  const { world, publisher } = setting
  world.time.after(2 * SECOND, () => publisher.fail(ROUND_TRIP_MS, 'ERR_HTTP_STATUS', () => true, 10 * SECOND))
  await synced(setting)
  const between = (from, to) => publisher.requests.filter(({ time }) => time >= from && time < to).length
  assert.ok(between(2 * SECOND - ROUND_TRIP_MS, 2 * SECOND) > WIDEST)
  assert.equal(between(2 * SECOND + 2 * ROUND_TRIP_MS, 12 * SECOND), 0)
  assert.ok(between(12 * SECOND, 13 * SECOND) > 0)
})

test('it eases off while a publisher slows down under load, and speeds up again', async () => {
  const setting = await setUp({ indexer: 'honest' }, { length: 4000 })
  const { world, publisher } = setting
  const { time, node } = world
  // From the second to the twelfth second it serves 100 requests a second, and the rest stand in line.
  const isStrained = () => time.now > 2 * SECOND && time.now < 12 * SECOND
  publisher.latency = () => Math.max(ROUND_TRIP_MS, isStrained() ? node.traffic.open * 10 : 0)
  const most = { before: 0, strained: 0, after: 0 }
  await synced(setting, undefined, () => {
    const phase = time.now < 2 * SECOND ? 'before' : time.now >= 12 * SECOND ? 'after' : time.now > 6 * SECOND && 'strained'
    if (phase) most[phase] = Math.max(most[phase], node.traffic.open)
  })
  assert.ok(most.before > WIDEST && most.strained <= WIDEST / 2 && most.after > WIDEST, JSON.stringify(most))
})

test('a publisher that has become slow for good is not taken for strained for good', async () => {
  const setting = await setUp({ indexer: 'honest' }, { length: 2500 })
  const { world, publisher } = setting
  publisher.latency = () => (world.time.now < 2 * SECOND ? ROUND_TRIP_MS : 400)
  assert.ok((await synced(setting)) < 90)
})

test('a sync whose list is in use goes on after a crash, and after a gap in the chain has closed', async () => {
  const setting = await setUp({ indexer: 'honest' }, { length: 600 })
  const { world, publisher } = setting
  publisher.fail(MINUTE, 'ERR_NOT_SERVED', (what) => what === publisher.chain[100].cid)
  world.announce(publisher)
  await world.time.pass(1.5 * SECOND)
  world.crash()
  await world.start()
  await world.time.pass(30 * SECOND)
  assert.deepEqual(world.node.status(publisher).gaps, [publisher.chain[100].cid])
  assert.equal(await world.node.finds(publisher.chain[97]), false, 'what only the list names does not count')
  await synced(setting, () => {})
})
