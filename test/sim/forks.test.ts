/** A fork's abandoned branch leaves once the new one has stood for a day and has been read whole. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { grow } from './scenes.js'
import { DAY, HOUR, MINUTE, World } from './world.js'

/** A publisher whose chain of four is indexed, and then goes back to `length` and on with one more. */
async function forked(length = 2) {
  const world = await World.create(1)
  const publisher = world.addPublisher()
  grow(publisher, 4)
  world.announce(publisher)
  await world.pass(MINUTE)
  const abandoned = publisher.restore(length)
  grow(publisher, 1)
  world.announce(publisher)
  await world.pass(MINUTE)
  const answering = async (ads = abandoned) => (await Promise.all(ads.map((ad) => world.node.finds(ad)))).filter(Boolean).length
  return { world, publisher, abandoned, answering }
}

for (const length of [2, 0]) {
  test(`a fork after ${length} advertisements: the old branch answers for a day, and then leaves with no block fetched again`, async () => {
    const { world, publisher, abandoned, answering } = await forked(length)
    await world.pass(12 * HOUR)
    world.crash()
    await world.start()
    await world.pass(11 * HOUR)
    assert.equal(await answering(), abandoned.length)
    publisher.requests = []
    await world.pass(HOUR + MINUTE)
    assert.deepEqual([await answering(), await world.missing(publisher)], [0, []])
    assert.deepEqual([world.node.indexCount(publisher.id), world.node.status(publisher).forked], [length + 1, undefined])
    assert.ok(publisher.requests.every(({ what }) => what === 'head'))
  })
}

test('the old branch leaves though the publisher never stops publishing', async () => {
  const { world, publisher, answering } = await forked()
  publisher.onHead = () => grow(publisher, 1)
  await world.pass(DAY + MINUTE)
  assert.equal(await answering(), 0)
})

test('the old branch stays while the publisher is silent, and leaves when it answers', async () => {
  const { world, publisher, answering } = await forked()
  await world.pass(HOUR)
  const outage = publisher.fail(Infinity, 'ERR_CONNECTION')
  await world.pass(3 * DAY)
  assert.equal(await answering(), 2)
  outage.until = 0
  await world.pass(6 * HOUR)
  assert.equal(await answering(), 0)
})

test('a restore that is undone starts the day afresh, and the first branch is the one that stays', async () => {
  const { world, publisher, abandoned, answering } = await forked()
  await world.pass(20 * HOUR)
  const second = publisher.restore(2)
  publisher.chain.push(...abandoned)
  publisher.heads.push({ cid: publisher.head.cid, time: world.time.now })
  await world.pass(20 * HOUR)
  assert.deepEqual([await answering(), await answering(second)], [2, 1])
  await world.pass(10 * HOUR)
  assert.deepEqual([await answering(), await answering(second)], [2, 0])
})

test('a new branch with a gap proves nothing, until the gap is filled', async () => {
  const { world, publisher, answering } = await forked()
  const [missing] = grow(publisher, 2)
  const gap = publisher.fail(Infinity, 'ERR_NOT_SERVED', (what) => what === missing.cid)
  world.announce(publisher)
  await world.pass(3 * DAY)
  assert.equal(await answering(), 2)
  gap.until = 0
  await world.pass(2 * DAY)
  assert.deepEqual([await answering(), await world.missing(publisher)], [0, []])
})

test('a multihash that a merge has left only on the old branch is fetched again before that branch leaves', async () => {
  const world = await World.create(1)
  const publisher = world.addPublisher()
  for (let count = 0; count < 2; count++) publisher.append({ context: 'a', list: publisher.list(['shared']) })
  world.announce(publisher)
  await world.pass(MINUTE)
  world.send(world.node.admin.compact())
  await world.pass(MINUTE)
  const [abandoned] = publisher.restore(1)
  grow(publisher, 1)
  world.announce(publisher)
  await world.pass(DAY + HOUR)
  assert.deepEqual([await world.missing(publisher), await world.node.finds(abandoned)], [[], false])
})
