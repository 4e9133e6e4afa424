import assert from 'node:assert/strict'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { checkStore } from '../../src/maintenance/check.js'
import { createChain, digests, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { clone, cutShort, holds, listening, MIB, snapshotsOf, startRelay, startSource } from './clone-scene.js'

test('copying and resuming', async (t) => {
  const { node, chain } = await startSource(t)

  await t.test('cuts and a spoiled block cost only the blocks under way', async (t) => {
    const [relay, path, cuts, progress] = [await startRelay(t, node), scratch(), [], []]
    relay.at(1.5 * MIB, () => 'cut')
    relay.at(3 * MIB, (chunk) => void (chunk[chunk.length >> 1] ^= 1))
    const { bytes, fetched } = await clone(relay.url, path, {
      onCut: (why) => cuts.push(why),
      onProgress: (...both) => progress.push(both)
    })
    assert.match(cuts.join('\n'), /^.*was cut.*\n.*wrong checksum$/)
    assert.equal(fetched, bytes)
    assert.deepEqual(progress.at(-1), [bytes, bytes])
    assert.deepEqual(snapshotsOf(node), [])
    assert.deepEqual((await checkStore(path)).problems, [])
    await holds(t, path, chain)
  })

  await t.test('a second run keeps the sound blocks of the first, and nothing else', async (t) => {
    const path = await cutShort(await startRelay(t, node))
    const [id] = snapshotsOf(node)
    const folder = join(path, 'store.incoming/files')
    const files = readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
    const largest = files.reduce((a, b) => (statSync(a).size > statSync(b).size ? a : b))
    writeFileSync(largest, readFileSync(largest).fill(0, 100, 200))
    writeFileSync(join(folder, 'records/CURRENT'), 'longer than what the source has')
    mkdirSync(join(folder, 'stray/deep'), { recursive: true })
    writeFileSync(join(folder, 'stray/deep/file'), 'stray')

    const { bytes, fetched } = await clone(node.addresses.admin, path, { onProgress: () => assert.deepEqual(snapshotsOf(node), [id]) })
    assert.ok(fetched > MIB && fetched <= bytes - MIB, `${fetched} of ${bytes}`)
    assert.ok(!existsSync(join(path, 'store/stray')))
    assert.deepEqual((await checkStore(path)).problems, [])
    await holds(t, path, chain)
  })

  await t.test('an expired snapshot is replaced, and its blocks are used again', async (t) => {
    const path = await cutShort(await startRelay(t, node))
    await node.reload({ admin: { snapshotTimeout: '1ms' } })
    await until('the snapshot has expired', () => snapshotsOf(node).length === 0)
    await node.reload({ admin: { snapshotTimeout: undefined } })
    const { bytes, fetched } = await clone(node.addresses.admin, path)
    assert.ok(fetched <= bytes - 2 * MIB, `${fetched} of ${bytes}`)
    await holds(t, path, chain)
  })

  await t.test('it outlasts a restart of the source', async (t) => {
    const [relay, path] = [await startRelay(t, node), scratch()]
    relay.at(3.5 * MIB, () => node.restart().then(() => 'cut'))
    const { bytes, fetched } = await clone(relay.url, path)
    assert.ok(fetched < bytes + MIB, `${fetched} of ${bytes}`)
    await holds(t, path, chain)
  })

  await t.test('two folders restore at once, but one folder takes one restore', async (t) => {
    const [relay, first, second] = [await startRelay(t, node), scratch(), scratch()]
    relay.at(MIB, async () => {
      const refusal = await clone(node.addresses.admin, first).catch((error) => error)
      outcomes.push(refusal.code, await clone(node.addresses.admin, second).then(() => 'done'))
    })
    const outcomes = []
    await clone(relay.url, first)
    assert.deepEqual(outcomes, ['ERR_STORE_LOCKED', 'done'])
    for (const path of [first, second]) await holds(t, path, chain)
  })

  await t.test('a store that appears meanwhile is left alone', async (t) => {
    const [relay, path] = [await startRelay(t, node), scratch()]
    relay.at(MIB, async () => (await startNode(t, {}, { path })).stop())
    await assert.rejects(clone(relay.url, path), /already holds a store.*kept in/)
    assert.equal((await checkStore(path)).postings, 0)
  })

  await t.test('a store that is a link to an empty folder stays one', async (t) => {
    const [path, elsewhere] = [scratch(), join(scratch(), 'index')]
    mkdirSync(elsewhere)
    symlinkSync(elsewhere, join(path, 'store'))
    await clone(node.addresses.admin, path)
    assert.ok(existsSync(join(elsewhere, 'records/CURRENT')))
    await holds(t, path, chain)
  })

  await t.test('it passes through a proxy that adds a path and drops the lengths', async (t) => {
    const proxy = createServer(async ({ method, url }, response) => {
      const answer = await fetch(node.addresses.admin + url.replace(/^\/ipnid/, ''), { method })
      response.writeHead(answer.status).write(Buffer.from(await answer.arrayBuffer()))
      response.end()
    })
    const path = scratch()
    await clone(`http://${await listening(t, proxy)}/ipnid/`, path)
    await holds(t, path, chain)
  })

  await t.test('a file several times the size of the receiving memory arrives byte for byte', async (t) => {
    const [run] = readdirSync(join(node.path, 'store/runs'))
    const [path, name, bytes] = [scratch(), join('store/runs', run, 'padding'), digests('padding', 2_000_003)]
    writeFileSync(join(node.path, name), bytes)
    t.after(() => rmSync(join(node.path, name)))
    await clone(node.addresses.admin, path, { retryFor: 0 })
    assert.ok(bytes.equals(readFileSync(join(path, name))))
  })

  await t.test('a fifth snapshot is refused, a range past the end too, and a stop deletes them all', async () => {
    const take = async () => JSON.parse(await node.admin('POST', '/snapshots'))
    const [{ ID }] = await Promise.all([take(), take(), take(), take()])
    await assert.rejects(clone(node.addresses.admin, scratch()), /429: this node keeps 4 snapshots/)
    await assert.rejects(node.admin('GET', `/snapshots/blocks/${ID}?count=1000`), /404: the snapshot has only \d+ blocks/)
    await assert.rejects(node.admin('GET', '/snapshots/digests/..%2Fstore'), /404: there is no such snapshot/)
    await node.admin('DELETE', '/snapshots/..%2Fstore')
    assert.equal(snapshotsOf(node).length, 4)
    await node.restart()
    assert.deepEqual(snapshotsOf(node), [])
    await node.answersAs(chain)
  })
})

test('snapshots taken during ingest and merges are sound, and a copy catches up by itself', async (t) => {
  const [node, chain] = await Promise.all([startNode(t, { store: { bufferSize: '1MiB' } }), createChain()])
  const publisher = await startPublisher(t, chain)
  const grow = async (count) => {
    const name = `context ${chain.steps.length}`
    await chain.add(name, multihashes(name, count), { chunkSize: 2000 })
  }
  await grow(5)
  await publisher.announce(node)
  await node.idle(chain)

  const paths = [scratch(), scratch(), scratch(), scratch()]
  for (const path of paths) {
    for (const count of [9000, 40, 9000, 40]) await grow(count)
    await publisher.announce(node)
    await Promise.all([clone(node.addresses.admin, path), node.admin('POST', '/compact')])
  }
  await chain.remove('context 1')
  await grow(5)
  await publisher.announce(node)
  await node.agrees(chain)

  for (const path of paths) assert.deepEqual((await checkStore(path)).problems, [])
  const copy = await startNode(t, {}, { path: paths[1] })
  await copy.agrees(chain)
})

test("a stalled restore holds up neither the source's ingest nor its merges, and gets the store as it was", async (t) => {
  const [{ node, chain }, later, path] = [await startSource(t), await createChain(), scratch()]
  const [relay, publisher] = await Promise.all([startRelay(t, node), startPublisher(t, later)])
  await later.add('later', multihashes('later', 20_000))
  relay.at(1, async () => {
    await publisher.announce(node)
    await node.agrees(later)
    await node.admin('POST', '/compact')
  })
  await clone(relay.url, path, { retryFor: 0 })
  await node.answersAs(chain, later)
  assert.equal((await checkStore(path)).postings, 160_005)
  await holds(t, path, chain)
})
