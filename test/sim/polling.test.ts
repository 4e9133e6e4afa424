/** Silent publishers, at the default periods. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { grow } from './scenes.js'
import { DAY, HOUR, MINUTE, peerId, World } from './world.js'

const asked = ({ requests }) => requests.map(({ what }) => what)

async function addIndexed(world) {
  const publisher = world.addPublisher()
  const [, removed] = grow(publisher, 3)
  publisher.append({ context: removed.context, isRm: true })
  world.announce(publisher)
  await world.pass(MINUTE)
  assert.deepEqual(await world.missing(publisher), [])
  publisher.requests = []
  return publisher
}

function silence(world, publisher) {
  world.isExcused = ({ provider }) => provider === publisher.id
  return publisher.fail(Infinity, 'ERR_CONNECTION')
}

async function restart(world) {
  world.crash()
  await world.start()
  await world.pass(MINUTE)
}

const isHidden = async (world, publisher) => (await world.missing(publisher)).length === publisher.live().length

test('a silent publisher is polled daily, also after a restart, and stays visible while it answers', async () => {
  const world = await World.create(1)
  const publisher = await addIndexed(world)
  await world.pass(20 * DAY + HOUR)
  assert.deepEqual(asked(publisher), Array(20).fill('head'))
  await restart(world)
  grow(publisher, 2)
  await world.pass(23 * HOUR)
  assert.equal((await world.missing(publisher)).length, 2)
  await world.pass(2 * HOUR)
  assert.deepEqual(await world.missing(publisher), [])
})

test('a provider whose polls fail for a week is hidden, and comes back whole without a block fetched again', async () => {
  const world = await World.create(1)
  const publisher = await addIndexed(world)
  const outage = silence(world, publisher)
  await world.pass(8 * DAY - HOUR)
  assert.deepEqual(await world.missing(publisher), [])
  await world.pass(2 * HOUR)
  assert.ok(await isHidden(world, publisher))
  await restart(world)
  assert.ok(await isHidden(world, publisher))

  publisher.requests = []
  outage.until = 0
  await world.pass(5 * HOUR)
  assert.deepEqual(await world.missing(publisher), [])
  assert.deepEqual(asked(publisher), ['head'])
})

test("a node's only publisher is silent for a year: it is hidden, polled slowly, and comes back whole with no announce", async () => {
  const world = await World.create(1)
  const publisher = await addIndexed(world)
  const outage = silence(world, publisher)
  await world.pass(364 * DAY)
  await restart(world)
  await world.pass(HOUR * 12)
  assert.ok(await isHidden(world, publisher))
  assert.equal(world.node.indexCount(publisher.id), 2)

  publisher.requests = []
  await world.pass(10 * 5 * HOUR)
  assert.deepEqual(asked(publisher), Array(10).fill('head'))
  outage.until = 0
  await world.pass(5 * HOUR)
  assert.deepEqual([await world.missing(publisher), asked(publisher)], [[], Array(11).fill('head')])
})

test('with a removeAfter, a silent provider is removed and polled no more, and comes back whole when it announces', async () => {
  const world = await World.create(1, { removeAfter: 14 * DAY })
  const { node } = world
  const publisher = await addIndexed(world)
  const outage = silence(world, publisher)
  await world.pass(15 * DAY - HOUR)
  assert.equal(node.indexCount(publisher.id), 2)
  await world.pass(2 * HOUR)
  assert.deepEqual([node.indexCount(publisher.id), node.status(publisher)], [0, undefined])

  publisher.requests = []
  outage.until = 0
  await world.pass(2 * DAY)
  assert.deepEqual(asked(publisher), [])
  world.announce(publisher)
  await world.pass(MINUTE)
  assert.deepEqual([await world.missing(publisher), node.indexCount(publisher.id)], [[], 2])
})

test('one provider may have periods of its own', async () => {
  const world = await World.create(1, { overrides: [{ peer: peerId(1), pollAfter: HOUR, pollRetry: MINUTE, hideAfter: HOUR }] })
  const [usual, special] = [await addIndexed(world), await addIndexed(world)]
  silence(world, special)
  await world.pass(2 * HOUR + MINUTE)
  assert.ok(await isHidden(world, special))
  assert.deepEqual([await world.missing(usual), asked(usual)], [[], []])
})
