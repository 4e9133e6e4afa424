import assert from 'node:assert/strict'
import { readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { openCatalog } from '../../src/catalog/catalog.js'
import { SharedFetches } from '../../src/ingest/entries/shared-fetches.js'
import { checkStore } from '../../src/maintenance/check.js'
import { systemClock } from '../../src/util/clock.js'
import { openLevel } from '../store/back-ends.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const PIECE = multihashes('piece', 3000)

/** Publishers that each advertise the piece under the same entries CID. */
async function holders(t, count) {
  const chains = await Promise.all(Array.from({ length: count }, () => createChain({ chunkSize: 1000 })))
  for (const chain of chains) await chain.add('piece', PIECE)
  const publishers = await Promise.all(chains.map((chain) => startPublisher(t, chain)))
  return { chains, publishers, chunksAsked: () => publishers.map((publisher) => publisher.count('EntryChunk')) }
}

async function sync(node, publisher, chain) {
  await publisher.announce(node)
  await node.indexed(chain.steps.at(-1))
  await node.idle(chain)
}

const storedPostings = async (node) => (await node.status()).Store.Postings

test('entries that several publishers name are fetched once, and stay until their last holder removes them', async (t) => {
  const [node, { chains, publishers, chunksAsked }] = await Promise.all([startNode(t), holders(t, 4)])
  for (const at of [0, 1]) await sync(node, publishers[at], chains[at])
  await node.restart()
  await sync(node, publishers[2], chains[2])
  assert.equal(chunksAsked()[0] + chunksAsked()[1] + chunksAsked()[2], 3)
  await node.answersAs(...chains.slice(0, 3))
  assert.equal((await node.provider(chains[2].id)).IndexCount, PIECE.length)

  for (const at of [0, 1]) {
    await chains[at].remove('piece')
    await sync(node, publishers[at], chains[at])
  }
  await node.admin('POST', '/compact')
  await sync(node, publishers[3], chains[3])
  assert.deepEqual([chunksAsked()[3], await storedPostings(node)], [0, PIECE.length])
  await node.answersAs(...chains)
  await node.stop()
  assert.deepEqual((await checkStore(node.path)).problems, [])
  await node.start()

  for (const at of [2, 3]) {
    await chains[at].remove('piece')
    await sync(node, publishers[at], chains[at])
  }
  await node.admin('POST', '/compact')
  assert.equal(await storedPostings(node), 0)
  await chains[3].add('again', PIECE)
  await sync(node, publishers[3], chains[3])
  assert.equal(chunksAsked()[3], 3)
  await node.answersAs(...chains)
})

test('who names entries that are being fetched waits for them, unless it has just waited in vain', async (t) => {
  const timers = []
  const clock = { ...systemClock, after: (ms, run) => (ms < 2000 ? systemClock.after(ms, run) : (timers.push(run), { cancel() {} })) }
  const catalog = await openCatalog((await openLevel(t)).store, clock)
  const lists = {
    find: async (entries) => noted.get(entries),
    note: async (entries, list) => noted.set(entries, list),
    share: async () => true
  }
  const [fetches, noted] = [new SharedFetches(catalog, lists), new Map()]
  const first = await fetches.shareOrFetch('served', 1, 'first')
  const waiting = fetches.shareOrFetch('served', 2, 'second')
  first.ended(3000)
  assert.equal(await waiting, 3000)

  for (const entries of ['withheld', 'withheld too']) await fetches.shareOrFetch(entries, 3, 'first')
  const inVain = fetches.shareOrFetch('withheld', 4, 'second')
  timers.at(-1)()
  assert.equal(typeof (await inVain), 'object')
  assert.equal(typeof (await fetches.shareOrFetch('withheld too', 5, 'second')), 'object')
  assert.equal(timers.length, 2)
})

for (const [what, fault] of Object.entries({ withholds: faults.hang, spoils: faults.body(Buffer.from('{"Entries":[]}')) })) {
  test(`a publisher that ${what} a chunk costs another none of the entries`, async (t) => {
    const [node, { chains, publishers }] = await Promise.all([startNode(t), holders(t, 2)])
    const [, second] = chains[0].steps[0].chunks
    publishers[0].fail(second, fault)
    await publishers[0].announce(node)
    await until('the first publisher is asked for it', () => publishers[0].count(second) > 0)
    await sync(node, publishers[1], chains[1])
    for (const multihash of [PIECE[0], PIECE[1500], PIECE.at(-1)])
      assert.ok((await node.find(multihash)).some(({ provider }) => provider === chains[1].id))
  })
}

test('a newer advertisement of the context takes nothing from the sharers, and what a merge has thinned is not shared', async (t) => {
  const [node, { chains, publishers, chunksAsked }] = await Promise.all([startNode(t), holders(t, 3)])
  const other = multihashes('other', 2000)
  await chains[0].add('other', other)
  for (const at of [0, 1]) await sync(node, publishers[at], chains[at])
  await chains[0].add('piece', [...PIECE, ...multihashes('more', 1)])
  await chains[0].add('other', [...other, ...multihashes('further', 1)])
  await sync(node, publishers[0], chains[0])
  await node.admin('POST', '/compact')
  await chains[2].add('other', other)
  await sync(node, publishers[2], chains[2])
  assert.deepEqual(chunksAsked().slice(1), [0, 2])
  await node.answersAs(...chains)
})

test('when the shared postings are lost, every holder gets its own again', async (t) => {
  const [node, { chains, publishers }] = await Promise.all([startNode(t), holders(t, 2)])
  for (const at of [0, 1]) await sync(node, publishers[at], chains[at])
  await node.admin('POST', '/compact')
  await node.stop()
  const runs = join(node.path, 'store/runs')
  for (const run of readdirSync(runs)) rmSync(join(runs, run, '000003.ldb'))
  await node.start()
  await node.agrees(...chains)
})

test("a compaction leaves a sharer's count whole when only its aliases are stored under its number", async (t) => {
  const [node, { chains, publishers }] = await Promise.all([startNode(t), holders(t, 2)])
  for (const at of [0, 1]) await sync(node, publishers[at], chains[at])
  await chains[1].add('piece', multihashes('more', 5))
  await sync(node, publishers[1], chains[1])
  await node.restart({ find: { readerPrivacy: true } })
  await until('the aliases are stored', async () => (await storedPostings(node)) >= 2 * (PIECE.length + 5))
  await node.idle(chains[1])
  await node.admin('POST', '/compact')
  assert.equal((await node.provider(chains[1].id)).IndexCount, PIECE.length + 5)
})
