/** Ways in which a sync could lose content or load a publisher. Every step is also held to the checks in world.ts. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { DAY, HOUR, MINUTE, SECOND, World } from './world.js'

const isHead = (what) => what === 'head'

function grow(publisher, count) {
  return Array.from({ length: count }, () => publisher.append({ context: `context ${publisher.ads.size}`, list: publisher.list() }))
}

/** A node that has indexed a publisher's chain of `count` advertisements. */
async function indexed(count, ingest) {
  const world = await World.create(1, ingest)
  const publisher = world.addPublisher()
  grow(publisher, count)
  world.announce(publisher)
  await world.pass(MINUTE)
  assert.deepEqual(await world.missing(publisher), [])
  return { world, node: world.node, publisher }
}

async function assertWhole(world, publisher) {
  assert.deepEqual(await world.missing(publisher), [])
  const { state, gaps } = world.node.status(publisher)
  assert.deepEqual({ state, gaps }, { state: 'idle', gaps: [] })
}

test('a resync that meets 404s for 12 seconds drops nothing', async () => {
  const { world, node, publisher } = await indexed(200)
  world.send(node.sync(publisher, { resync: true }))
  await world.pass(50)
  publisher.fail(12 * SECOND, 'ERR_NOT_SERVED')
  await world.pass(10 * MINUTE)
  await assertWhole(world, publisher)
})

test('a resync keeps what lies beyond a gap for good, and --prune drops it', async () => {
  const { world, node, publisher } = await indexed(20)
  const pruned = publisher.chain.slice(0, 5)
  publisher.fail(Infinity, 'ERR_NOT_SERVED', (what) => pruned.some(({ cid }) => cid === what))
  world.send(node.sync(publisher, { resync: true }))
  await world.pass(DAY)
  await assertWhole(world, publisher)

  world.isExcused = (ad) => pruned.includes(ad)
  world.send(node.sync(publisher, { prune: true }))
  await world.pass(MINUTE)
  assert.deepEqual(
    (await world.missing(publisher)).toReversed(),
    pruned.map(({ cid }) => cid)
  )
  assert.deepEqual(node.status(publisher).gaps, [pruned.at(-1).cid])
})

for (const scope of [{ resync: true }, { prune: true }]) {
  test(`a sync with ${JSON.stringify(scope)} that gets an older head from a cache drops nothing`, async () => {
    const { world, node, publisher } = await indexed(100)
    grow(publisher, 100)
    world.announce(publisher)
    await world.pass(MINUTE)
    publisher.headLag = 90 * SECOND
    world.send(node.sync(publisher, scope))
    await world.pass(MINUTE)
    await assertWhole(world, publisher)
  })
}

test("an operator's depth does not cut off what was announced", async () => {
  const { world, node, publisher } = await indexed(10)
  grow(publisher, 20)
  publisher.fail(100, 'ERR_HTTP_STATUS', isHead)
  world.announce(publisher)
  await world.pass(200)
  world.send(node.sync(publisher, { resync: true, depth: 5 }))
  await world.pass(10 * MINUTE)
  await assertWhole(world, publisher)
})

test("what an operator's depth leaves out shows as a gap, until a resync", async () => {
  const world = await World.create(1)
  const publisher = world.addPublisher()
  const ads = grow(publisher, 10)
  world.send(world.node.sync(publisher, { depth: 3 }))
  await world.pass(MINUTE)
  assert.deepEqual(world.node.status(publisher).gaps, [ads[6].cid])
  world.send(world.node.sync(publisher, { resync: true }))
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
})

for (const announces of [80, 1100]) {
  test(`a gap is remembered during ${announces} announces with slow blocks`, async () => {
    const { world, node, publisher } = await indexed(1)
    const { cid } = grow(publisher, 25)[20]
    const outage = publisher.fail(Infinity, 'ERR_NOT_SERVED', (what) => what === cid)
    world.announce(publisher)
    await world.pass(SECOND)
    // Each of these walks stops at a block of its own, so that they pile up.
    const slow = new Set()
    const delay = publisher.fail(Infinity, 'ERR_STALLED', (what) => slow.has(what))
    for (let count = 0; count < announces; count++) {
      if (announces > 80 && count === 0) delay.code = 'ERR_NOT_SERVED'
      slow.add(publisher.append({ context: 'unused' }).cid)
      publisher.append({ context: `late ${count}`, list: count < 80 ? publisher.list() : undefined })
      world.announce(publisher)
      await world.pass(30)
    }
    delay.until = 0
    await world.pass(20 * MINUTE)
    assert.deepEqual(node.status(publisher).gaps, [cid])
    outage.until = 0
    await world.pass(20 * MINUTE)
    await assertWhole(world, publisher)
    assert.ok(node.traffic.most <= 24, `${node.traffic.most} requests at once`)
  })
}

for (const lag of [10, 100]) {
  test(`blocks that are served ${lag} seconds after their announce are indexed soon after, while the announces go on`, async () => {
    const { world, node, publisher } = await indexed(1)
    publisher.blockLag = lag * SECOND
    const soon = lag === 10 ? 4 : 60
    for (let second = 0; second < 3 * lag; second++) {
      grow(publisher, 1)
      world.announce(publisher)
      await world.pass(SECOND)
      const due = publisher.chain.at(-1 - lag - soon)
      if (due) assert.ok(await node.finds(due), `${due.cid} is served and not indexed after ${second} s`)
    }
  })
}

test('after a publisher restores a backup, its signed chain answers, and the abandoned branch too until a resync', async () => {
  const { world, node, publisher } = await indexed(5)
  const [kept] = publisher.chain
  publisher.append({ context: kept.context, isRm: true })
  const [abandoned] = grow(publisher, 1)
  world.announce(publisher)
  await world.pass(MINUTE)
  assert.equal(await node.finds(kept), false)

  publisher.restore(5)
  grow(publisher, 2)
  world.announce(publisher)
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
  assert.ok(await node.finds(abandoned))
  assert.equal(node.status(publisher).forked, publisher.chain[4].cid)

  world.announce(publisher, { cid: abandoned.cid, signed: true })
  await world.pass(HOUR)
  await assertWhole(world, publisher)

  world.send(node.sync(publisher, { resync: true }))
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
  assert.equal(await node.finds(abandoned), false)
  assert.equal(node.status(publisher).forked, undefined)
})

test('an old head that comes during a backlog does not hide what was added again since', async () => {
  const world = await World.create(1)
  const publisher = world.addPublisher()
  const removal = publisher.append({ context: 'a', isRm: true })
  grow(publisher, 50)
  publisher.append({ context: 'a', list: publisher.list() })
  publisher.latency = () => 100
  world.announce(publisher)
  await world.pass(SECOND)
  assert.ok(await world.node.finds(publisher.head))
  world.announce(publisher, { cid: removal.cid, signed: true })
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
})

test('a removal takes effect at once during a backlog', async () => {
  const world = await World.create(1)
  const publisher = world.addPublisher()
  const newest = grow(publisher, 200).at(-1)
  publisher.latency = () => 100
  world.announce(publisher)
  await world.pass(SECOND)
  assert.ok(await world.node.finds(newest))
  publisher.append({ context: newest.context, isRm: true })
  world.announce(publisher)
  await world.pass(SECOND)
  assert.equal(await world.node.finds(newest), false)
  assert.equal(world.node.status(publisher).state, 'syncing')
})

test('announces that were missed while the node was down are caught up at its start, the most recently active first', async () => {
  const world = await World.create(1)
  const publishers = Array.from({ length: 5 }, () => world.addPublisher())
  const byActivity = [3, 0, 4, 1, 2].map((index) => publishers[index])
  for (const publisher of byActivity.toReversed()) {
    grow(publisher, 1)
    world.announce(publisher)
    await world.pass(MINUTE)
  }
  world.crash()
  for (const publisher of publishers) {
    grow(publisher, 1)
    publisher.requests = []
  }
  await world.start()
  await world.pass(SECOND)
  for (const publisher of publishers) await assertWhole(world, publisher)
  assert.deepEqual(
    publishers.toSorted((a, b) => a.requests[0].time - b.requests[0].time).map(({ id }) => id),
    byActivity.map(({ id }) => id)
  )
})

test('time in which the node was off does not count as silence', async () => {
  const { world, publisher } = await indexed(1)
  const outage = publisher.fail(Infinity, 'ERR_CONNECTION')
  await world.pass(25 * HOUR)
  assert.ok(world.node.status(publisher).error)
  world.crash()
  await world.pass(15 * DAY)
  await world.start()
  await world.pass(HOUR)
  assert.deepEqual(await world.missing(publisher), [])
  outage.until = 0
})

test('silence counts only while other publishers answer, and a publisher that was removed for it returns whole', async () => {
  const { world, node, publisher } = await indexed(5, { removeAfter: 14 * DAY })
  const other = world.addPublisher()
  grow(other, 1)
  world.announce(other)
  await world.pass(MINUTE)
  const [own, others] = [publisher, other].map((each) => each.fail(Infinity, 'ERR_CONNECTION'))
  await world.pass(20 * DAY)
  assert.deepEqual([await world.missing(publisher), await world.missing(other)], [[], []])

  others.until = 0
  await world.pass(6 * DAY)
  assert.deepEqual(await world.missing(publisher), [])
  world.isExcused = () => true
  await world.pass(2 * DAY)
  assert.equal((await world.missing(publisher)).length, 5)
  assert.equal(node.indexCount(publisher.id), 5)
  await world.pass(7 * DAY)
  assert.equal(node.indexCount(publisher.id), 0)

  own.until = 0
  world.announce(publisher)
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
})

test('a provider that an operator has removed stays out, and returns whole when it advertises again', async () => {
  const { world, node, publisher } = await indexed(2)
  const provider = world.addPublisher().id
  const add = (context) => publisher.append({ provider, context, list: publisher.list() })
  const first = add('first')
  world.announce(publisher)
  await world.pass(MINUTE)
  world.isExcused = (ad) => ad === first
  world.send(node.admin.removeProvider(provider))
  await world.pass(MINUTE)
  grow(publisher, 1)
  world.announce(publisher)
  await world.pass(MINUTE)
  assert.deepEqual(await world.missing(publisher), [first.cid])
  add('second')
  world.announce(publisher)
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
})

test('what a publisher announced while it was blocked is indexed once it is allowed', async () => {
  const { world, node, publisher } = await indexed(2)
  world.isExcused = () => true
  world.send(node.admin.setAllowed(publisher.id, false))
  grow(publisher, 2)
  world.send(node.announce(publisher), 'ERR_BLOCKED')
  await world.pass(MINUTE)
  world.send(node.admin.setAllowed(publisher.id, true))
  await world.pass(SECOND)
  await assertWhole(world, publisher)
})

test('polls that fall due together are bounded and spread out, and an announce goes ahead of them', async () => {
  const count = Number(process.env.POLLS ?? 10_000)
  const world = await World.create(1, { pollAfter: HOUR })
  world.config.limits = { ...world.config.limits, strangers: count }
  const publishers = Array.from({ length: count }, () => world.addPublisher())
  for (const publisher of publishers) {
    publisher.append({ context: 'a' })
    world.announce(publisher)
  }
  await world.pass(MINUTE)
  for (const publisher of publishers) Object.assign(publisher, { requests: [], latency: () => 4 * SECOND })
  world.node.traffic.most = 0
  await world.pass(HOUR - MINUTE + 5 * SECOND)

  const late = publishers.findLast(({ requests }) => requests.length === 0)
  late.latency = () => 5
  const [ad] = grow(late, 1)
  world.announce(late)
  await world.pass(100)
  assert.ok(await world.node.finds(ad))
  await world.pass(10 * MINUTE)
  assert.ok(publishers.every(({ requests }) => requests.length > 0))
  assert.ok(world.node.traffic.most <= 130, `${world.node.traffic.most} requests at once`)
})

const FLOODS = {
  'the head gives 503': { covers: isHead },
  'everything gives 503, and they are signed': { covers: () => true, signed: true },
  'blocks give 503': { covers: (what) => !isHead(what) }
}

for (const [name, { covers, signed }] of Object.entries(FLOODS)) {
  test(`100 announces in 2 seconds while ${name} do not undo the backoff`, async () => {
    const { world, node, publisher } = await indexed(1)
    publisher.fail(3 * SECOND, 'ERR_HTTP_STATUS', covers)
    publisher.requests = []
    for (let count = 0; count < 100; count++) {
      grow(publisher, 1)
      world.announce(publisher, { signed })
      await world.pass(20)
    }
    const failed = publisher.requests.filter(({ what }) => covers(what))
    assert.ok(failed.length <= 8, `${failed.length} failed requests`)
    assert.ok(node.logs.length <= 8, `${node.logs.length} warnings`)
    await world.pass(MINUTE)
    await assertWhole(world, publisher)
  })
}

for (const restarts of [false, true]) {
  for (const hours of [-1, 1000]) {
    test(`retries and polls keep their pace when the clock is set by ${hours} hours${restarts ? ' and the node restarts' : ''}`, async () => {
      const { world, publisher } = await indexed(1)
      grow(publisher, 2)
      publisher.fail(10 * SECOND, 'ERR_HTTP_STATUS', (what) => !isHead(what))
      world.announce(publisher)
      await world.pass(5 * SECOND)
      world.time.wallOffset += hours * HOUR
      if (restarts) {
        world.crash()
        await world.start()
      }
      await world.pass(MINUTE)
      await assertWhole(world, publisher)
      publisher.requests = []
      await world.pass(23.9 * HOUR)
      assert.deepEqual(publisher.requests, [])
      await world.pass(0.2 * HOUR)
      assert.equal(publisher.requests.length, 1)
    })
  }
}

test('Retry-After holds over a restart', async () => {
  const { world, publisher } = await indexed(1)
  grow(publisher, 1)
  publisher.fail(100, 'ERR_HTTP_STATUS', () => true, 10 * MINUTE)
  world.announce(publisher)
  await world.pass(SECOND)
  world.crash()
  publisher.requests = []
  await world.start()
  await world.pass(9 * MINUTE)
  assert.deepEqual(publisher.requests, [])
  await world.pass(2 * MINUTE)
  await assertWhole(world, publisher)
})

for (const isDaily of [true, false]) {
  test(`the same entries under one context, 30 times ${isDaily ? 'a day apart' : 'in one walk'}, are fetched and counted once`, async () => {
    const world = await World.create(1)
    const publisher = world.addPublisher()
    const lists = [publisher.list(['x', 'y']), publisher.list(['z'])]
    for (let day = 1; day <= 30; day++) {
      for (const list of lists) publisher.append({ context: 'a', list })
      if (!isDaily && day < 30) continue
      world.announce(publisher)
      await world.pass(DAY)
    }
    await assertWhole(world, publisher)
    assert.equal(publisher.requests.filter(({ what }) => what.includes('list')).length, 5)
    assert.equal(world.node.indexCount(publisher.id), 5)
    assert.equal((await world.node.disk.stats()).postings, 5)
  })
}

test('where the entries of one context overlap, merging drops the repeats, and a repeated list still outlives a removal whole', async () => {
  const world = await World.create(1)
  const { node } = world
  const publisher = world.addPublisher()
  const lists = [1, 2, 3].map(() => publisher.list(['x', 'y']))
  for (const list of lists) publisher.append({ context: 'a', list })
  world.announce(publisher)
  await world.pass(MINUTE)
  world.send(node.admin.compact())
  await world.pass(SECOND)
  assert.equal((await node.disk.stats()).postings, 5)
  await assertWhole(world, publisher)

  publisher.append({ context: 'a', isRm: true })
  publisher.append({ context: 'a', list: lists[0] })
  world.announce(publisher)
  await world.pass(MINUTE)
  await assertWhole(world, publisher)
  assert.equal(node.indexCount(publisher.id), 3)
})
