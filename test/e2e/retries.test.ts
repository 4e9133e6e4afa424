import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startNode } from '../support/node.js'
import { faults } from '../support/publisher.js'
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

test("a server's Retry-After sets the next retry", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  publisher.fail('head', faults.status(429, { 'retry-after': '1800' }))
  await publisher.announce(node)
  const { NextRetry, Error: error } = await node.waiting(publisher)
  assert.equal(Math.round((Date.parse(NextRetry) - Date.parse(error.Time)) / 60_000), 30)
})
