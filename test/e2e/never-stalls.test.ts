import assert from 'node:assert/strict'
import { test } from 'node:test'
import { HTTP } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { gate, grow, isBlock, publisherOf, synced } from './scenes.js'

/** No timeout comes to the rescue: a node that waits for a hung request fails the test. */
const NO_TIMEOUT = { limits: { stallTimeout: '1h', minRate: 0 } }

test('a new advertisement is findable while the walk down an older backlog is held', async (t) => {
  const node = await startNode(t, NO_TIMEOUT)
  const publisher = await publisherOf(t, 10)
  const held = publisher.chain.steps[5].cid
  publisher.fail(held, faults.hang)
  await publisher.announce(node)
  await until('the walk is held', () => publisher.count(held) > 0)
  const added = await grow(publisher.chain, 1)
  await publisher.announce(node)
  await node.agrees(added)
})

const SILENCES = {
  'accept a connection and never answer': ['*', faults.hang],
  'promise a large chunk and never send it': [
    'EntryChunk',
    (response) => response.writeHead(200, { 'content-length': 15 << 20 }).write('{')
  ]
}

for (const [name, [pick, fault]] of Object.entries(SILENCES)) {
  test(`200 publishers that ${name} do not delay a healthy one`, async (t) => {
    const node = await startNode(t, NO_TIMEOUT)
    const silent = await Promise.all(Array.from({ length: 200 }, () => publisherOf(t, 1)))
    for (const publisher of silent) {
      publisher.fail(pick, fault)
      await publisher.announce(node)
    }
    await until('all of them hold a request', () => silent.every((publisher) => publisher.count(pick) > 0))
    const healthy = await publisherOf(t, 5, { entries: 20_000 })
    await healthy.announce(node)
    await node.agrees(healthy.chain)
  })
}

for (const [name, fault] of Object.entries({ 'give 404': faults.status(404), 'give 500': faults.status(500), hang: undefined })) {
  for (const count of [1, 8]) {
    test(`entries that ${name} in ${count} of a chain's advertisements hold up no other, and are indexed on return unless removed`, async (t) => {
      const node = await startNode(t, NO_TIMEOUT)
      const publisher = await publisherOf(t, 3)
      const { chain } = publisher
      const broken = await grow(chain, count, { entries: 4, chunkSize: 2 })
      const [removed] = await grow(chain, 1)
      await grow(chain, 3)
      const [returned, open] = gate()
      const heals = [...broken.map((step) => step.chunks[1]), removed.chunks[0]].map((cid) =>
        publisher.fail(cid, fault ?? faults.until(returned))
      )
      const sound = () => chain.steps.filter((step) => step !== removed && !broken.includes(step))
      await publisher.announce(node)
      await node.agrees(sound())

      await grow(chain, 1)
      const removal = await chain.remove(removed.contextId)
      await publisher.announce(node)
      await node.agrees(sound())
      await node.indexed(removal)
      assert.equal((await node.advertisementStatus(broken[0])).State, 'pending')

      for (const heal of heals) heal()
      open()
      await node.idle(publisher)
      await node.answersAs(chain)
    })
  }
}

test('entries that never return are given up once their context is removed', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 2)
  const [lost] = publisher.chain.steps
  publisher.fail(lost.chunks[0], faults.status(404))
  await publisher.announce(node)
  await until('they have been retried', () => publisher.count(lost.chunks[0]) >= 2)
  await publisher.chain.remove(lost.contextId)
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
})

for (const status of [404, 204]) {
  test(`a chain whose older part gives ${status} is indexed as far as it is served, and the gap is reported`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 6)
    const { steps } = publisher.chain
    for (const step of steps.slice(0, 3)) publisher.fail(step.cid, faults.status(status))
    await publisher.announce(node)
    await node.agrees(steps.slice(3))
    const gaps = async () => (await node.syncStatus(publisher.id)).Gaps
    await until('a gap is reported', async () => (await gaps()).length > 0)

    await node.restart()
    await grow(publisher.chain, 1)
    await publisher.announce(node)
    await node.agrees(steps.slice(3))
    assert.deepEqual(await gaps(), [steps[2].cid.toString()])
  })
}

for (const [name, head] of [
  ['with a signed head', undefined],
  ['without one', null]
]) {
  test(`an announce of an old advertisement changes nothing and rescans nothing, ${name}`, async (t) => {
    const node = await startNode(t)
    const publisher = await publisherOf(t, 4)
    const { chain } = publisher
    publisher.head = head
    await chain.remove('context 1')
    await chain.update('context 2', HTTP)
    await chain.setAddresses(['/dns4/moved.invalid/tcp/4001'])
    await synced(node, publisher)

    publisher.requests.length = 0
    for (const step of chain.steps.slice(0, 4)) await synced(node, publisher, { cid: step.cid })
    await node.answersAs(chain)
    // Without a head, the newest advertisement is what shows that the publisher is there.
    assert.deepEqual(
      publisher.requests.filter((request) => isBlock(request) && (head !== null || request.cid !== chain.head.toString())),
      []
    )
    assert.deepEqual((await node.provider(chain.id)).LastAdvertisement, { '/': chain.head.toString() })
  })
}

test('an old advertisement announced before the walk has reached it does not outrank its descendants', async (t) => {
  const node = await startNode(t, NO_TIMEOUT)
  const publisher = await publisherOf(t, 3)
  const { chain } = publisher
  publisher.head = null
  const old = await chain.remove('context 0')
  const [between] = await grow(chain, 1)
  await chain.add('context 0', chain.steps[0].multihashes.slice(1))
  await chain.remove('context 1')
  await chain.update('context 2', HTTP)
  await chain.setAddresses(['/dns4/moved.invalid/tcp/4001'])
  const [reached, open] = gate()
  publisher.fail(between.cid, faults.until(reached))
  await publisher.announce(node)
  await until('the walk is held', () => publisher.count(between.cid) > 0)
  await publisher.announce(node, { cid: old.cid })
  await until('the second walk has ended', () => publisher.count(chain.steps[0].cid) > 0)
  open()
  await node.idle(publisher)
  await node.answersAs(chain)
})
