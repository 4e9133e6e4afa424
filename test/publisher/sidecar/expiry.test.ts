import assert from 'node:assert/strict'
import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { commit, openDatabase, putJson, readJson } from '../../../src/publisher/chain/database.js'
import { multihashes } from '../../support/chain.js'
import { startNode } from '../../support/node.js'
import { scratch } from '../../support/paths.js'
import { until } from '../../support/wait.js'
import { readChain, runCommand, serve } from '../support.js'
import { hexes, keepProviding, newKubo, openSidecar } from './support.js'

const filesOf = ({ path }) => join(path, 'publisher/chain/provided')
const routing = { expireAfter: 3000 }
const never = { expireAfter: Infinity }

/** Stops a sidecar, and starts it as if it had run for 100 hours more. */
async function muchLater(t, sidecar, options?) {
  await sidecar.stop()
  const db = await openDatabase(join(sidecar.path, 'publisher/chain'))
  await commit(db, (batch) => putJson(batch, 'sidecar/time', readJson(db, 'sidecar/time') + 100 * 3_600_000))
  await db.close()
  return openSidecar(t, { path: sidecar.path, routing: options })
}

/** A new CID is advertised after any pass of expiry that is due. */
async function afterPass(sidecar, kubo, name) {
  const before = sidecar.total('advertised')
  await kubo.provide(sidecar, multihashes(name, 1))
  await sidecar.reaches('advertised', before + 1)
}

test('by default only what Kubo leaves out of a whole round of reprovides expires', async (t) => {
  const [first, kubo, kept] = [await openSidecar(t), await newKubo(), multihashes('kept', 20)]
  await kubo.provide(first, [...kept, ...multihashes('dropped', 3)])
  await first.reaches('advertised', 23)
  const second = await muchLater(t, first)
  await afterPass(second, kubo, 'after a silence')
  await kubo.provide(second, kept.slice(0, 15))
  await afterPass(second, kubo, 'within a round')
  assert.equal(second.total('expired'), 0)
  for (const round of [kept.slice(15), kept, kept]) await kubo.provide(second, round)
  await second.reaches('expired', 3)
  assert.deepEqual([second.total('expired'), second.routing.entries], [3, 22])
})

test('the time of expiry is remembered, until it is auto again', async (t) => {
  const [first, kubo, [kept, dropped]] = [await openSidecar(t, { routing: never }), await newKubo(), multihashes('remembered', 2)]
  const reprovide = async (sidecar) => {
    for (let round = 0; round < 8; round++) await kubo.provide(sidecar, [kept])
  }
  await kubo.provide(first, [kept, dropped])
  await first.reaches('advertised', 2)
  const second = await muchLater(t, first)
  await reprovide(second)
  await afterPass(second, kubo, 'later')
  assert.equal(second.total('expired'), 0)

  const third = await muchLater(t, second, { expireAfter: 'auto' })
  await reprovide(third)
  await third.reaches('expired', 2)
  const fourth = await muchLater(t, await muchLater(t, third, { expireAfter: 150 * 3_600_000 }))
  await fourth.reaches('expired', 1)
})

test('what is no longer provided expires, and the rest of its context is always found', async (t) => {
  const [node, kubo] = [await startNode(t), await newKubo()]
  const sidecar = await openSidecar(t, { announce: [node.addresses.ingest], routing })
  const [kept, dropped] = [multihashes('kept', 20), multihashes('dropped', 20)]
  await kubo.provide(sidecar, [...dropped, ...kept])
  const stop = keepProviding(t, kubo, sidecar, kept)
  await until('they are found', async () => (await node.find(kept[0])).length > 0)
  await until('the dropped are gone', async () => {
    assert.notEqual((await node.find(kept[0])).length, 0)
    return (await node.find(dropped[0])).length === 0
  })
  for (const multihash of kept) assert.equal((await node.find(multihash)).length, 1)
  assert.deepEqual([sidecar.total('expired'), sidecar.routing.entries], [20, 20])
  await until('the old file is deleted', () => readdirSync(filesOf(sidecar)).length === 1)

  const late = await startNode(t)
  await stop()
  await sidecar.stop()
  const again = await openSidecar(t, { path: sidecar.path, announce: [late.addresses.ingest], routing: never })
  await late.indexed(again.head)
  await late.idle(again)
  assert.deepEqual([(await late.find(kept[0])).length, (await late.find(dropped[0])).length], [1, 0])
  assert.equal((await again.exportTo(scratch())).length, 5, 'three advertisements, the live chunk and the head')
  assert.equal((await runCommand(t, scratch(), ['ads', 'list', again.url, '--entries'])).code, 0)
  await kubo.provide(again, dropped)
  await until('the dropped are back', async () => (await late.find(dropped[0])).length === 1)
})

test('the removal waits, over a restart, until the indexer has the rest under a new context', async (t) => {
  const indexer = { isSlow: true, asked: [] }
  const url = await serve(t, (request, response) => {
    if (request.url.startsWith('/sync/status/ad/')) indexer.asked.push(request.url.split('?')[0].split('/').at(-1))
    response.end(JSON.stringify({ Indexed: !indexer.isSlow }))
  })
  const [first, kubo, [kept, dropped]] = [await openSidecar(t, { announce: [url], routing }), await newKubo(), multihashes('slow', 2)]
  await kubo.provide(first, [kept, dropped])
  const stop = keepProviding(t, kubo, first, [kept])
  await until('the indexer has said no a few times', () => indexer.asked.length > 3)
  await stop()
  await first.stop()

  const second = await openSidecar(t, { path: first.path, announce: [url], routing: never })
  indexer.asked = []
  await until('it has said no again', () => indexer.asked.length > 3)
  const [old, successor, ...more] = await readChain(second.url)
  assert.deepEqual([hexes(successor.multihashes), more, indexer.asked[0]], [hexes([kept]), [], successor.cid])
  assert.notDeepEqual(successor.contextId, old.contextId)
  indexer.isSlow = false
  await second.reaches('withdrawn', 1)
})

test('time in which the sidecar is down does not count, and time before a restart does', async (t) => {
  const [first, kubo] = [await openSidecar(t, { routing }), await newKubo()]
  await kubo.provide(first, multihashes('down', 3))
  await first.reaches('advertised', 3)
  await first.stop()
  await sleep(routing.expireAfter)
  const second = await openSidecar(t, { path: first.path, routing })
  await kubo.provide(second, multihashes('later', 1))
  await second.reaches('advertised', 1)
  assert.equal(second.events[0].event, 'advertised', 'the pass at the start expired nothing')
  await second.reaches('expired', 3)
  assert.equal(second.events.find(({ event }) => event === 'expired').entries, 3, 'the later one is younger')
})

test('entries that a crash left in two contexts are advertised from one', async (t) => {
  const [first, kubo, entries] = [await openSidecar(t), await newKubo(), multihashes('twice', 5)]
  await kubo.provide(first, entries)
  await first.reaches('advertised', 5)
  await first.stop()
  const db = await openDatabase(join(first.path, 'publisher/chain'))
  await commit(db, (batch) => {
    putJson(batch, 'sidecar/context/2', { ...readJson(db, 'sidecar/context/1'), number: 2, advertised: 0 })
    putJson(batch, 'sidecar/contexts', 2)
  })
  await db.close()
  for (const copy of ['2', '3']) cpSync(join(filesOf(first), '1'), join(filesOf(first), copy))

  const second = await openSidecar(t, { path: first.path })
  await until('the copies are gone', () => readdirSync(filesOf(first)).join() === '1')
  assert.deepEqual([second.routing.entries, second.head], [5, first.head])
})
