/** An operator's removals against unfinished walks, gaps and silence, and a replica that is behind or ahead of its source. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { moderationOf } from '../../src/admin/moderation.js'
import { keys } from '../../src/catalog/records/records.js'
import { DAY, HOUR, MINUTE, peerId, SECOND, World } from './world.js'

const [A, B, C] = [100, 101, 102].map(peerId)

/** A publisher with an advertisement for each of `providers`, which the node has not heard of. */
async function scene(providers, { seed = 2, ingest } = {}) {
  const world = await World.create(seed, ingest)
  const publisher = world.addPublisher()
  const add = (provider) => publisher.append({ provider, context: `${publisher.ads.size}`, list: publisher.list() })
  providers.forEach(add)
  world.isExcused = () => true
  const pass = (call) => (world.send(call), world.pass(MINUTE))
  return {
    world,
    publisher,
    add,
    pass,
    announce: (options) => pass(world.node.announce(publisher, options)),
    replicate: (...removals) =>
      pass(
        world.node.admin.replicate({ decisions: [], removals: removals.map((each) => ({ publisher: publisher.id, time: 1, ...each })) })
      ),
    counts: () => [A, B, C].map((provider) => world.node.indexCount(provider))
  }
}

test('a publisher that is removed in the middle of its sync loses the providers that were yet to be found', async () => {
  const { world, publisher, add, pass, announce, counts } = await scene([C, C, B, A, A])
  const slow = publisher.fail(DAY, 'ERR_CONNECTION', (what) => what === publisher.chain[2].cid)
  await announce()
  assert.deepEqual(counts(), [2, 0, 0])
  await pass(world.node.admin.removePublisher(publisher.id))
  const requests = publisher.requests.length
  await world.pass(2 * DAY)
  assert.equal(publisher.requests.length, requests, 'a removed publisher is left alone')
  slow.until = 0
  add(A)
  await announce()
  await world.pass(HOUR)
  assert.deepEqual(counts(), [3, 0, 0])
})

test("a provider's removal in the middle of a sync does not end the search for the others", async () => {
  const { world, publisher, pass, counts } = await scene([B, A, A, A])
  publisher.latency = () => SECOND
  world.announce(publisher)
  while (world.node.catalog.resident.claims.size === 0) await world.pass(100)
  assert.equal(world.node.catalog.resident.claims.size, 1)
  await pass(world.node.admin.removeProvider(A))
  assert.deepEqual(counts(), [0, 1, 0])
})

test('what a later reading finds below a gap is no newer advertisement', async () => {
  const { world, publisher, add, pass, announce, counts } = await scene([A, A, B, A])
  await pass(world.node.sync(publisher, { depth: 2 }))
  for (const provider of [A, B]) await pass(world.node.admin.removeProvider(provider))
  add(B)
  await announce()
  await world.pass(HOUR)
  assert.deepEqual([counts(), world.node.status(publisher).gaps], [[0, 2, 0], []])
})

test('a removal outlives the silence that drops its chain', async () => {
  const { world, publisher, pass, announce, counts } = await scene([A, B], { ingest: { removeAfter: DAY } })
  await announce()
  await pass(world.node.admin.removeProvider(A))
  publisher.fail(5 * DAY, 'ERR_CONNECTION')
  await world.pass(5 * DAY)
  assert.deepEqual(counts(), [0, 0, 0])
  await announce()
  assert.deepEqual(counts(), [0, 1, 0])
})

test('a removal and a block that a release has stored hold, and are listed without a time', async () => {
  const { world, publisher, add, pass, announce, counts } = await scene([A, B])
  const { admin, catalog, ingester } = world.node
  await announce()
  await pass(admin.removeProvider(A))
  await pass(
    ingester.runners.withChain(publisher.id, (chain) =>
      chain.edit((tx) => tx.changeChain({ removed: [{ provider: A, walk: tx.chain.nextWalk }] }))
    )
  )
  catalog.recordStore.commit('', [{ key: keys.allowed(C), value: false }])
  await announce()
  assert.deepEqual(counts(), [0, 1, 0])
  assert.deepEqual(JSON.parse(JSON.stringify(moderationOf(catalog, world.config.policy))), {
    decisions: [{ peer: C, allowed: false, by: 'command' }],
    removals: [{ publisher: publisher.id, provider: A, head: publisher.head.cid, by: 'command' }]
  })
  add(A)
  await announce()
  assert.deepEqual(counts(), [2, 1, 0])
})

for (const provider of [A, undefined]) {
  const kind = provider ? 'a provider' : 'a publisher'
  const others = provider ? 1 : 0

  test(`a replica that is behind the removal of ${kind} takes nothing up to its head for newer`, async () => {
    const { add, announce, replicate, counts, publisher } = await scene([A, B, A, A])
    const [heads, head] = [publisher.heads.splice(2), publisher.head.cid]
    await announce({ cid: publisher.chain[1].cid })
    await replicate({ provider, head })
    for (const each of heads) {
      publisher.heads.push(each)
      await announce({ cid: each.cid })
      assert.deepEqual(counts(), [0, others, 0])
    }
    add(A)
    await announce()
    assert.deepEqual(counts(), [4, others, 0])
  })

  test(`a replica that is ahead of the removal of ${kind} keeps what a newer advertisement names`, async () => {
    const { announce, replicate, counts, publisher } = await scene([A, B, A])
    await announce()
    await replicate({ provider, head: publisher.chain[1].cid })
    assert.deepEqual(counts(), [2, others, 0])
  })

  test(`a new replica that meets a newer advertisement before the removal's head gets ${kind} back from its source`, async () => {
    const { announce, replicate, counts, publisher } = await scene([A, B, A])
    const removal = { provider, head: publisher.chain[1].cid }
    await replicate(removal)
    await announce()
    await (provider ? replicate() : replicate({ ...removal, returned: [A] }))
    assert.deepEqual(counts(), [2, others, 0])
  })
}

test("a replica's own removal stays when its source's ends", async () => {
  const { world, publisher, pass, announce, replicate, counts } = await scene([A, B])
  await announce()
  await pass(world.node.admin.removeProvider(A))
  await replicate({ head: publisher.head.cid })
  assert.deepEqual(counts(), [0, 0, 0])
  await replicate()
  assert.deepEqual(counts(), [0, 1, 0])
})

test('whenever in a sync a removal comes, and through a crash, nothing returns but what is advertised again, and that whole', async () => {
  for (let seed = 0; seed < 30; seed++) {
    const { world, publisher, add, announce, counts } = await scene([], { seed })
    const { random } = world
    for (const provider of [A, ...Array.from({ length: random.int(2, 25) }, () => random.pick([A, B, C])), A]) add(provider)
    publisher.latency = () => random.int(1, 200)
    world.announce(publisher)
    while (world.node.catalog.resident.claimsOfProvider(A).length === 0) await world.pass(20)
    await world.pass(random.int(0, 2000))
    const isAll = random.chance(0.5)
    world.send(isAll ? world.node.admin.removePublisher(publisher.id) : world.node.admin.removeProvider(A))
    await world.pass(random.int(200, 1000))
    world.crash()
    await world.start()
    const wanted = (...back) =>
      [A, B, C].map((id) => (back.includes(id) || (!isAll && id !== A) ? publisher.chain.filter((ad) => ad.provider === id).length : 0))
    await announce({ signed: random.chance(0.5) })
    assert.deepEqual(counts(), wanted(), `seed ${seed}`)
    const back = random.pick([A, B])
    add(back)
    await announce()
    assert.deepEqual(counts(), wanted(back), `seed ${seed}`)
  }
})
