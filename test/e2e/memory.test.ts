import assert from 'node:assert/strict'
import { test } from 'node:test'
import { watchMemory } from '../../cmd/node/memory-watch.js'
import { configSchema } from '../../src/config/schema.js'
import { Backpressure } from '../../src/ingest/entries/backpressure.js'
import { silentLogger } from '../../src/log.js'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const MiB = 2 ** 20
const SMALL = { limits: { memory: '384MiB' } }
const SLOWED = /ingest is slowed to keep within limits\.memory/
const STOPPED_CLOCK = { after: () => ({ cancel() {} }) }

async function indexChains(t, node) {
  const chains = await Promise.all([1, 2, 3].map(() => createChain()))
  for (const chain of chains)
    for (let index = 0; index < 40; index++)
      await chain.add(`${index}`, multihashes(`${chain.id} ${index}`, index % 10 === 0 ? 60 : 2), { chunkSize: 20 })
  await Promise.all(chains.map(async (chain) => (await startPublisher(t, chain)).announce(node)))
  await node.agrees(...chains)
}

/** How many of 100 requests for entries go out while none is answered. */
function admitted(written, shortage) {
  const config = configSchema.parse(written)
  const backpressure = new Backpressure(STOPPED_CLOCK, () => config, shortage)
  let count = 0
  for (let index = 0; index < 100; index++)
    void backpressure.admit(false, Infinity, new AbortController().signal, () => new Promise(() => count++))
  return count
}

test('requests for entries follow the bound, and never stop', () => {
  assert.deepEqual(
    [admitted({ limits: { memory: '4GiB' } }), admitted(SMALL), admitted(SMALL, () => 0.5), admitted(SMALL, () => 1)],
    [64, 14, 7, 2]
  )
})

test('the syncs share the advertisements that may be in memory', () => {
  const config = configSchema.parse(SMALL)
  const each = (walks, shortage) => Object.assign(new Backpressure(STOPPED_CLOCK, () => config, shortage), { walks }).advertisementsEach
  assert.deepEqual([each(1), each(256), each(10_000), each(1, () => 1)], [17_408, 68, 16, 16])
})

test('the shortage rises as the memory nears the bound, and falls with it', () => {
  let [used, now] = [0, 0]
  const warnings = []
  const logger = { ...silentLogger, warn: (fields) => warnings.push(fields) }
  const shortageAt = (watch, mebibytes) => ((used = mebibytes * MiB), (now += 100), watch())
  const [small, large] = [384, 8192].map((bound) =>
    watchMemory(
      bound * MiB,
      logger,
      () => used,
      () => now
    )
  )
  assert.deepEqual(
    [319, 328, 344, 500, 319].map((mebibytes) => shortageAt(small, mebibytes)),
    [0, 0.25, 0.75, 1, 0]
  )
  assert.deepEqual(warnings, [{ usedMiB: 344, boundMiB: 384 }])
  assert.deepEqual([shortageAt(large, 8000), shortageAt(large, 8100)], [0, 1])
})

test('a daemon that stays beyond its bound says so, and still indexes everything', async (t) => {
  const ballast = 'data:text/javascript,globalThis.ballast = Buffer.alloc(384 * 2 ** 20, 1)'
  const daemon = await startDaemon(t, { ...SMALL, log: { level: 'warn' } }, { nodeFlags: ['--import', ballast] })
  await indexChains(t, daemon)
  await until('it has warned', () => SLOWED.test(daemon.child.stderr))
})

test('the memory of a program that embeds a node does not slow it', async (t) => {
  const ballast = Buffer.alloc(384 * MiB, 1)
  const admit = t.mock.method(Backpressure.prototype, 'admit')
  await indexChains(t, await startNode(t, SMALL))
  const [{ this: backpressure }] = admit.mock.calls
  assert.ok(process.memoryUsage.rss() > ballast.length)
  assert.equal(backpressure.memoryShortage(), 0)
  await until('no walk is counted', () => backpressure.walks === 0)
})
