import assert from 'node:assert/strict'
import { readdirSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { startNode } from '../../support/node.js'
import { until } from '../../support/wait.js'
import { newKubo, openSidecar } from '../sidecar/support.js'
import { readChain } from '../support.js'
import { cidsOf, DAG_PB, MockKubo, multihashOf } from './mock-kubo.js'
import { countFound, follow, rounds, untilFound, untilGone } from './support.js'

const INLINE = 'bafyaacqkbaeaeeqcpafbqaq'

async function scene(t) {
  const [node, kubo] = [await startNode(t), await MockKubo.start(t)]
  return { node, kubo, announce: [node.addresses.ingest] }
}

// Each test mostly waits for rounds.
describe('following pins', { concurrency: true }, () => {
  test("pinned blocks are found under Kubo's ID and addresses, and a direct pin holds no more than itself", async (t) => {
    const { node, kubo, announce } = await scene(t)
    const [leaves, [below], [single]] = [cidsOf('leaves', 3), cidsOf('below', 1), cidsOf('single', 1)]
    const [root, direct] = [kubo.add('file', [...leaves, INLINE]), kubo.add('direct', [below])]
    kubo.pins.set(direct, 'direct').set(single, 'recursive').set(INLINE, 'recursive')
    const publisher = await follow(t, kubo, { announce })
    await untilFound(node, [root, ...leaves, direct, single])
    const [{ addresses }] = await node.find(multihashOf(root))
    assert.deepEqual(addresses, kubo.addresses)
    assert.deepEqual([...new Set((await readChain(publisher.url)).map(({ provider }) => provider))], [kubo.id])
    assert.deepEqual({ ...publisher.kubo }, { url: kubo.url, entries: 6 })
    assert.deepEqual(publisher.events[0], { event: 'following', url: kubo.url, provider: kubo.id, pins: 4 })

    kubo.pins.set(direct, 'recursive')
    kubo.addresses = ['/ip4/192.0.2.2/tcp/4001']
    await untilFound(node, [below])
    await until('it has moved', async () => (await node.find(multihashOf(root)))[0].addresses.join() === kubo.addresses.join())
    kubo.addresses = []
    await rounds(kubo, 5)
    assert.deepEqual((await node.find(multihashOf(root)))[0].addresses, ['/ip4/192.0.2.2/tcp/4001'])
    assert.deepEqual([publisher.total('unpinned'), publisher.warnings], [0, []])
  })

  test('an unpinned block is withdrawn unless another pin holds it, which is found throughout', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const [own, shared, [alsoDirect]] = [cidsOf('own', 3), cidsOf('shared', 3), cidsOf('direct', 1)]
    const [first, second] = [kubo.add('first', [...own, ...shared, alsoDirect]), kubo.add('second', shared)]
    kubo.pins.set(alsoDirect, 'direct')
    const publisher = await follow(t, kubo, { announce })
    await untilFound(node, [first, second, ...own, ...shared])
    const { walked } = kubo
    kubo.pins.delete(first)
    await until('the first is gone', async () => {
      assert.equal(await countFound(node, [second, ...shared, alsoDirect]), 5)
      return (await countFound(node, [first, ...own])) === 0
    })
    assert.deepEqual([publisher.total('unpinned'), kubo.walked], [4, walked])

    kubo.pins.clear()
    await untilGone(node, [second, ...shared, alsoDirect])
    kubo.pins.set(first, 'recursive')
    await untilFound(node, [first, ...own, ...shared])
  })

  test('no DAG is walked again, in a round or after a restart, and what changed meanwhile is followed', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const [kept, dropped] = [cidsOf('kept', 9000), cidsOf('dropped', 2)]
    const [, doomed] = [kubo.add('kept', kept), kubo.add('dropped', [...dropped, kept[5000]])]
    const first = await follow(t, kubo, { announce })
    await first.reaches('advertised', 9004)
    const { head } = first
    await rounds(kubo, 2)
    assert.deepEqual([kubo.calls.refs, first.head], [2, head])
    await untilFound(node, dropped)
    await first.stop()

    kubo.pins.delete(doomed)
    const added = kubo.add('added', [])
    const second = await follow(t, undefined, { path: first.path })
    await untilGone(node, [doomed, ...dropped])
    await untilFound(node, [added, kept[0], kept[5000], kept.at(-1)])
    assert.deepEqual([kubo.calls.refs, second.kubo.entries], [3, 9002])
    await second.stop()
    assert.equal((await follow(t, { url: '' }, { path: first.path })).kubo, undefined)
  })

  test('more pins than one round takes are all published', async (t) => {
    const kubo = await MockKubo.start(t)
    kubo.pins = new Map(cidsOf('many', 50_010).map((cid, index) => [cid, index % 2 ? 'direct' : 'recursive']))
    const publisher = await follow(t, kubo)
    await publisher.reaches('advertised', 50_010)
    assert.deepEqual([publisher.kubo.entries, kubo.calls.refs, publisher.warnings], [50_010, 0, []])
  })

  test('while one walk hangs a new pin is found, and a pin that it replaces loses nothing that they share', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const shared = cidsOf('shared', 3)
    const old = kubo.add('old', shared)
    const publisher = await follow(t, kubo, { announce })
    await untilFound(node, shared)
    let resume
    const resumed = new Promise((resolve) => (resume = resolve))
    const next = kubo.add('next', shared)
    kubo.faults.refs = (_response, _pieces, query) => query.get('arg') === next && resumed
    kubo.pins.delete(old)
    await rounds(kubo, 5)
    await untilFound(node, [kubo.add('other', [])])
    assert.equal(publisher.total('unpinned'), 0)
    resume(false)
    await untilGone(node, [old])
    assert.deepEqual([publisher.total('unpinned'), await countFound(node, shared)], [1, 3])
  })

  test('a pin that one list leaves out, as while Kubo pins it again, stays', async (t) => {
    const kubo = await MockKubo.start(t)
    kubo.add('file', cidsOf('leaves', 3))
    const publisher = await follow(t, kubo)
    await publisher.reaches('advertised', 4)
    kubo.faults['pin/ls'] = (response, _pieces, query) =>
      query.get('type') === 'recursive' && delete kubo.faults['pin/ls'] && response.end('{}\n')
    await rounds(kubo, 5)
    assert.deepEqual([publisher.total('unpinned'), kubo.calls.refs, kubo.faults], [0, 1, {}])
  })

  test('of a pin with a missing block the rest is published, and withdrawals wait until it is unpinned', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const [readable, lost, behind] = cidsOf('leaves', 3, DAG_PB)
    const [other, broken] = [kubo.add('other', [behind]), kubo.add('broken', [readable, lost, behind])]
    kubo.missing.add(lost)
    const publisher = await follow(t, kubo, { announce })
    await untilFound(node, [broken, readable, behind])
    await publisher.warns(new RegExp(`${broken}.*failed to fetch all nodes`))
    kubo.pins.delete(other)
    await rounds(kubo, 5)
    assert.deepEqual([publisher.total('unpinned'), await countFound(node, [lost])], [0, 0])
    kubo.pins.delete(broken)
    await untilGone(node, [other, broken, readable, behind])
  })

  test('a Kubo that is down, also at the start, withdraws nothing', async (t) => {
    const kubo = await MockKubo.start(t)
    kubo.add('file', cidsOf('leaves', 3))
    const first = await follow(t, kubo)
    await first.reaches('advertised', 4)
    kubo.down()
    await first.warns(/nothing listens there/)
    await first.stop()
    const second = await follow(t, kubo, { path: first.path })
    await second.warns(/nothing listens there/)
    await kubo.up()
    await second.reaches('following', 1)
    await rounds(kubo, 5)
    assert.deepEqual([second.head, second.kubo.entries, second.warnings.length], [first.head, 4, 1])
  })

  const PARTS = {
    'a cut connection': (response, text) => response.write(text, () => response.destroy()),
    'an error in the trailer': (response, text) => (response.addTrailers({ 'X-Stream-Error': 'context canceled' }), response.end(text)),
    'a proxy that drops the trailer': (response, text) => response.end(text),
    'an empty answer': (response) => response.end(),
    'a 500': (response) => response.writeHead(500).end('{"Message":"datastore closed","Code":0,"Type":"error"}\n'),
    "a proxy's page": (response) => response.end('<html>Please sign in</html>\n')
  }
  for (const [name, answer] of Object.entries(PARTS)) {
    const inPart = (response, pieces) => (answer(response, pieces[0]), true)

    test(`a list of pins with ${name} withdraws nothing`, async (t) => {
      const kubo = await MockKubo.start(t)
      for (const each of ['one', 'two']) kubo.add(each, [])
      const publisher = await follow(t, kubo)
      await publisher.reaches('advertised', 2)
      kubo.faults['pin/ls'] = (response, pieces, query) => query.get('type') === 'recursive' && inPart(response, pieces)
      await rounds(kubo, 6)
      assert.equal(publisher.total('unpinned'), 0)
      assert.match(publisher.warnings.join(), /cannot follow Kubo/)
    })

    test(`a walk with ${name} withdraws nothing, and is made again`, async (t) => {
      const [kubo, leaves] = [await MockKubo.start(t), cidsOf('leaves', 3)]
      const old = kubo.add('old', leaves.slice(0, 2))
      const publisher = await follow(t, kubo)
      await publisher.reaches('advertised', 3)
      kubo.faults.refs = inPart
      kubo.add('new', leaves)
      kubo.pins.delete(old)
      await rounds(kubo, 5)
      assert.equal(publisher.total('unpinned'), 0)
      kubo.faults = {}
      await publisher.reaches('unpinned', 1)
      assert.deepEqual([publisher.total('unpinned'), publisher.kubo.entries], [1, 4])
    })
  }

  test('another Kubo at the same URL is refused until it is named, and then takes the place of the first', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const [shared, old] = [kubo.add('shared', []), kubo.add('old', [])]
    const first = await follow(t, kubo, { announce })
    await untilFound(node, [shared, old])
    kubo.id = (await newKubo()).id
    kubo.pins.delete(old)
    const secret = kubo.add('secret', [])
    await first.warns(/give --provider-id/)
    await first.stop()
    assert.equal(first.total('advertised'), 2)
    await assert.rejects(follow(t, kubo, { path: first.path }), { code: 'ERR_REFUSED', message: new RegExp(`--provider-id ${kubo.id}`) })

    const second = await follow(t, kubo, { path: first.path, kubo: { providerIds: [kubo.id] } })
    await untilGone(node, [old])
    await untilFound(node, [secret, shared])
    assert.equal(second.total('advertised'), 2)
  })

  test('moving from provides to pins withdraws only what is not pinned', async (t) => {
    const [node, provider] = [await startNode(t), await newKubo()]
    const [kubo, [pinned, cached]] = [await MockKubo.start(t, provider.id), cidsOf('provided', 2)]
    kubo.pins.set(pinned, 'recursive')
    const first = await openSidecar(t, { announce: [node.addresses.ingest], kubo: { url: kubo.url } })
    await provider.provide(first, [pinned, cached].map(multihashOf), { Addrs: ['/ip4/192.0.2.9/tcp/1'] })
    await untilFound(node, [pinned, cached])
    await first.stop()
    const resumed = await follow(t, undefined, { path: first.path })
    await rounds(kubo, 3)
    assert.deepEqual([resumed.kubo.entries, (await node.find(multihashOf(pinned)))[0].addresses], [2, kubo.addresses])
    await resumed.stop()

    await follow(t, kubo, { path: first.path })
    await untilGone(node, [cached])
    assert.equal(await countFound(node, [pinned]), 1)
  })

  test('what a damaged file has lost is published again without a walk, and can still be withdrawn', async (t) => {
    const { node, kubo, announce } = await scene(t)
    const leaves = cidsOf('leaves', 5)
    const [kept, dropped] = [kubo.add('kept', leaves), kubo.add('dropped', [])]
    const first = await follow(t, kubo, { announce })
    await untilFound(node, [kept, dropped])
    await first.stop()
    const folder = join(first.path, 'publisher/chain/provided')
    for (const name of readdirSync(folder)) truncateSync(join(folder, name), 1000)
    kubo.pins.delete(dropped)
    const second = await follow(t, undefined, { path: first.path })
    await untilGone(node, [dropped])
    assert.deepEqual([await countFound(node, [kept, ...leaves]), second.kubo.entries, kubo.calls.refs], [6, 6, 2])
  })
})
