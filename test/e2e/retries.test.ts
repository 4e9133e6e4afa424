import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { publisherOf, synced } from './scenes.js'

const FAULTS = {
  500: faults.status(500),
  503: faults.status(503),
  429: faults.status(429),
  'a reset': faults.reset,
  'a cut body': faults.cut,
  'a timeout': faults.hang,
  'a trickle': faults.drip(1, 100)
}

const PLACES = {
  'the head': () => 'head',
  'the newest advertisement': (steps) => steps[2].cid,
  'an older advertisement': (steps) => steps[1].cid,
  'a first chunk': (steps) => steps[1].chunks[0],
  'a later chunk': (steps) => steps[1].chunks[1]
}

test('a fault anywhere in a chain heals with no further announce', { concurrency: true }, async (t) => {
  const node = await startNode(t, { limits: { stallTimeout: '500ms' } })
  await Promise.all(
    Object.entries(FAULTS).flatMap(([name, fault]) =>
      Object.entries(PLACES).map(([place, pickOf]) =>
        t.test(`${name} at ${place}`, async (t) => {
          const publisher = await publisherOf(t, 3, { entries: 6, chunkSize: 2 })
          const pick = pickOf(publisher.chain.steps)
          publisher.fail(pick, fault, 2)
          await synced(node, publisher)
          await node.answersAs(publisher.chain)
          assert.ok(publisher.count(pick) >= 3, `it was asked for ${publisher.count(pick)} times`)
          assert.equal((await node.provider(publisher.id)).LastError, undefined)
        })
      )
    )
  )
})

test('Retry-After is honoured', async (t) => {
  const node = await startNode(t)
  await Promise.all(
    Object.values(PLACES).map(async (pickOf) => {
      const publisher = await publisherOf(t, 3, { entries: 4, chunkSize: 2 })
      const pick = String(pickOf(publisher.chain.steps))
      publisher.fail(pick, faults.status(429, { 'retry-after': '1' }), 1)
      await synced(node, publisher)
      const [refused, retry] = publisher.requests.filter(({ kind, cid }) => kind === pick || cid === pick)
      assert.ok(retry.time - refused.time >= 990, `the retry came after ${retry.time - refused.time} ms`)
    })
  )
})

/** The wait that the node has set itself after each of the publisher's first `count` failures that are seen. */
async function plannedWaits(node, publisher, count) {
  const waits = new Map()
  await until(`${count} retries are planned`, async () => {
    const { State, NextRetry } = await node.syncStatus(publisher.id)
    const wait = Date.parse(NextRetry) - (performance.timeOrigin + publisher.requests.at(-1)?.time)
    if (State === 'waiting' && wait > 50 && !waits.has(NextRetry)) waits.set(NextRetry, wait)
    return waits.size >= count
  })
  return [...waits.values()]
}

test('by default the first retry is within a second, and later ones back off, with jitter', async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: undefined, retryMax: undefined } })
  const all = await Promise.all(
    Array.from({ length: 8 }, async () => {
      const publisher = await publisherOf(t, 1)
      publisher.fail('*', faults.status(500))
      await publisher.announce(node)
      return plannedWaits(node, publisher, 3)
    })
  )
  for (const [first, , third] of all) assert.ok(first <= 1000 && third > first, `the waits were ${JSON.stringify(all)}`)
  const thirds = all.map((waits) => waits[2])
  assert.ok(Math.max(...thirds) - Math.min(...thirds) > 50, `the third waits were ${thirds.join(', ')}`)
})

test('a block that keeps coming is never timed out, however long it takes', async (t) => {
  const node = await startNode(t, { limits: { stallTimeout: '800ms' } })
  const publisher = await publisherOf(t, 1, { entries: 1000 })
  // About 64 KiB, so four times the timeout.
  publisher.fail('EntryChunk', faults.drip(1024, 50))
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
  assert.equal(publisher.count('EntryChunk'), 1)
})

test('an announce has failed entries retried at once, but a stream of announces does not undo the backoff', async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })
  const chain = await createChain()
  const broken = await chain.add('broken', multihashes('broken', 3))
  const publisher = await startPublisher(t, chain)
  publisher.fail(broken.chunks[0], faults.status(500))
  for (let index = 0; index < 6; index++) {
    const ad = await chain.add(`sound ${index}`, multihashes(`sound ${index}`, 3))
    await publisher.announce(node)
    await node.indexed(ad)
    await until('the entries have failed', () => publisher.count(broken.chunks[0]) >= Math.min(index + 1, 2))
    await until('the failure is on record', async () => (await node.syncStatus(chain.id)).State === 'waiting')
  }
  assert.equal(publisher.count(broken.chunks[0]), 2)
})
