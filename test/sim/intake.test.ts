/** Announces that meet a limit, or a node that is short of files. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ADDRESS } from './publisher.js'
import { grow } from './scenes.js'
import { HOUR, MINUTE, SECOND, World } from './world.js'

async function withRoomFor(strangers) {
  const world = await World.create(2)
  world.config.limits = { ...world.config.limits, strangers }
  return world
}

function newcomer(world, count = 1) {
  const publisher = world.addPublisher()
  grow(publisher, count)
  return publisher
}

/** The publishers whose announces are accepted, once the world has had time to answer. */
function announceAll(world, publishers) {
  const accepted = []
  for (const publisher of publishers)
    world.send(
      world.node.announce(publisher).then(() => accepted.push(publisher)),
      'ERR_LIMIT'
    )
  return accepted
}

test('of more newcomers at once than there is room for, each that is accepted is indexed', async () => {
  const world = await withRoomFor(5)
  const accepted = announceAll(
    world,
    Array.from({ length: 20 }, () => newcomer(world))
  )
  await world.pass(MINUTE)
  assert.equal(accepted.length, 5)
  for (const publisher of accepted) assert.deepEqual(await world.missing(publisher), [])
})

test('a newcomer keeps its place through one failure, and loses it when it goes on failing', async () => {
  const world = await withRoomFor(1)
  const [first, second] = [newcomer(world), newcomer(world)]
  first.fail(HOUR, 'ERR_CONNECTION')
  world.announce(first)
  await world.pass(100)
  const accepted = announceAll(world, [second])
  await world.pass(10 * SECOND)
  assert.deepEqual(accepted, [])
  world.announce(second)
  await world.pass(SECOND)
  assert.deepEqual([await world.missing(second), world.node.status(first)], [[], undefined])
})

for (const [stage, covers] of Object.entries({ head: /^head$/, advertisement: /ad0+1$/, entries: /list/ })) {
  test(`the node's own shortage at the ${stage} is no error of the publisher's, and costs it no place and no backoff`, async () => {
    const world = await withRoomFor(1)
    const publisher = newcomer(world, 4)
    publisher.fail(HOUR, 'ERR_SHORTAGE', (what) => covers.test(what))
    world.announce(publisher)
    await world.pass(HOUR / 2)
    const { state, error } = world.node.status(publisher)
    assert.deepEqual({ state, error }, { state: 'syncing', error: undefined })
    announceAll(world, [newcomer(world)])
    await world.pass(HOUR / 2 + 5 * SECOND)
    assert.deepEqual(await world.missing(publisher), [])
    assert.equal(publisher.requests.filter(({ what }) => what === publisher.head.cid).length, 1)
  })
}

test("announces that a rate limit has refused cause one look at a known publisher's head, and none at an unknown one's", async () => {
  const world = await World.create(2)
  const [known, unknown] = [newcomer(world), newcomer(world)]
  world.announce(known)
  await world.pass(MINUTE)
  grow(known, 2)
  known.requests = []
  for (let count = 0; count < 100; count++)
    for (const { id, head } of [known, unknown])
      world.node.ingester.announceLater({ publisher: id, cid: head.cid, addresses: [ADDRESS], signed: false, scope: 'public' })
  await world.pass(5 * SECOND)
  assert.deepEqual([await world.missing(known), unknown.requests], [[], []])
  assert.ok(known.requests.filter(({ what }) => what === 'head').length <= 2)
})
