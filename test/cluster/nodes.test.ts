/** Real daemons on a real Cassandra, which asks for a password and syncs each write to disk. */
import assert from 'node:assert/strict'
import { cpSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import * as Digest from 'multiformats/hashes/digest'
import { cql } from '../../src/config/sections/cql.js'
import { silentLogger } from '../../src/log.js'
import { secondDigest } from '../../src/store/alias.js'
import { openCqlStore } from '../../src/store/cql/store.js'
import { createChain, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { startCassandra, SYNCED, withoutCassandra } from './cassandra.js'
import { startRelay } from './relay.js'

const CREDENTIALS = 'cassandra:cassandra@'
let cassandra

const locationOf = (keyspace, port = cassandra.port) => `cql://${CREDENTIALS}127.0.0.1:${port}/${keyspace}`
const configOf = (keyspace, changes) => ({ store: { location: locationOf(keyspace) }, listen: { p2p: 'none' }, ...changes })
const secondHash = (multihash) => base58(Digest.create(0x56, secondDigest(multihash)).bytes)
const statusOf = async (url) => (await fetch(url)).status

async function chainOf(seed, advertisements = 6) {
  const chain = await createChain({ chunkSize: 10 })
  for (let index = 0; index < advertisements; index++) await chain.add(`${seed}/${index}`, multihashes(`${seed}/${index}`, 30))
  return chain
}

/** Holds the requests for the middle chunk of a chain's third advertisement, so that a sync stays half done. */
function gate(publisher) {
  const { promise, resolve } = Promise.withResolvers()
  const cid = publisher.chain.steps[2].chunks[1]
  publisher.fail(cid, faults.until(promise))
  return { open: resolve, reached: () => until('the held chunk is asked for', () => publisher.count(cid) > 0) }
}

function assertFetchedOnce({ requests, chain }) {
  const byName = (a, b) => a.localeCompare(b)
  assert.deepEqual(requests.flatMap(({ cid }) => cid ?? []).sort(byName), [...chain.blocks.keys()].sort(byName))
}

async function run(path, ...args) {
  const child = new Child(process.execPath, [bin, ...args], { env: { PATH: process.env.PATH, IPNID_PATH: path } })
  return { ...(await child.exited), stdout: child.stdout, stderr: child.stderr }
}

test('a LevelDB node never loads the driver', async (t) => {
  const watcher = join(scratch(), 'watch.cjs')
  writeFileSync(
    watcher,
    'process.on("exit", () => console.log("driver:", Object.keys(require.cache).some((file) => file.includes("cassandra-driver"))))'
  )
  const daemon = await startDaemon(t, {}, { nodeFlags: ['--require', watcher] })
  await daemon.kill('SIGTERM')
  assert.match(daemon.child.stdout, /driver: false/)
  const relay = await startRelay(t, 0)
  await assert.rejects(
    daemon.start({ store: { location: `cql://127.0.0.1:${relay.port}/away` } }),
    /driver: true\nipnid: cannot open cql:\/\/127.0.0.1:\d+\/away: /
  )
})

describe('a cluster', { skip: withoutCassandra() }, () => {
  before(async () => {
    cassandra = await startCassandra({
      quick: true,
      settings: { authenticator: 'PasswordAuthenticator', ...SYNCED }
    })
    await until('the first role exists', () =>
      openCqlStore(locationOf('shared'), cql.parse({}), silentLogger).then(
        (store) => store.close().then(() => true),
        () => false
      )
    )
  })
  after(() => cassandra?.kill())

  test('any node takes any announce, a block is fetched once, and updates, removals and admin commands hold on every node', async (t) => {
    const start = (...args) => startDaemon(t, configOf('together', { find: { readerPrivacy: true } }), { args })
    const [full, ingestOnly, findOnly] = await Promise.all([start(), start('--ingest-only'), start('--find-only')])
    const [nodes, finders] = [
      [full, ingestOnly, findOnly],
      [full, findOnly]
    ]
    const everywhere = (what, probe) => Promise.all(finders.map((node) => until(what, () => probe(node))))
    const chain = await chainOf('together')
    const publisher = await startPublisher(t, chain)
    const isFound = async (node) => (await node.find(chain.steps[5].multihashes[0])).length > 0

    await Promise.all(nodes.map((node) => publisher.announce(node)))
    await Promise.all(nodes.map((node) => node.idle(publisher)))
    await Promise.all(finders.map((node) => node.agrees(chain)))
    for (const [index, node] of nodes.entries()) {
      await chain.update(`together/${index}`, HTTP)
      await chain.remove(`together/${index + 1}`)
      await publisher.announce(node)
      await Promise.all(finders.map((finder) => finder.agrees(chain)))
    }
    assertFetchedOnce(publisher)
    assert.equal(ingestOnly.addresses.finder, undefined)
    await findOnly.indexed(chain.steps[5])
    await everywhere('the counts agree', async (node) => (await node.provider(chain.id)).IndexCount === 90)
    assert.equal(await statusOf(`${findOnly.addresses.finder}/encrypted/multihash/${secondHash(chain.steps[5].multihashes[0])}`), 200)
    assert.equal(await statusOf(`${findOnly.addresses.finder}/encrypted/multihash/${secondHash(chain.steps[1].multihashes[0])}`), 404)

    await ingestOnly.admin('PUT', `/ingest/block/${chain.id}`)
    await everywhere('the block holds', async (node) => !(await isFound(node)))
    await publisher.announce(full, { expect: 403 })
    await findOnly.admin('PUT', `/ingest/allow/${chain.id}`)
    await everywhere('it is allowed again', isFound)

    await findOnly.admin('PUT', '/freeze')
    await until('all are frozen', async () => (await full.status()).Frozen && (await ingestOnly.status()).Frozen)
    await full.admin('PUT', '/unfreeze')
    await until('none is frozen', async () => !(await findOnly.status()).Frozen && !(await ingestOnly.status()).Frozen)

    const added = await chain.add('by order', multihashes('by order', 5))
    const synced = await run(findOnly.path, 'admin', 'sync', '--pubid', chain.id, '--wait')
    assert.equal(synced.code, 0, synced.stderr)
    assert.equal((await findOnly.find(added.multihashes[0])).length, 1)

    await findOnly.admin('POST', '/compact')
    await full.answersAs(chain)
    await findOnly.admin('DELETE', `/removeprovider/${chain.id}`)
    await everywhere('the provider is gone', async (node) => !(await isFound(node)) && !(await node.provider(chain.id)))
    for (const node of nodes) {
      assert.deepEqual(await node.kill('SIGTERM'), { code: 0, signal: null })
      assert.doesNotMatch(node.child.stderr, /"level":"(warn|error)"/)
      assert.ok(!(node.child.stdout + node.child.stderr).includes(CREDENTIALS))
    }
  })

  test('nodes whose policies differ say so, and all go by the strictest, from their first answer on', async (t) => {
    const [open, chain] = [await startDaemon(t, configOf('policies')), await chainOf('policies', 1)]
    const [multihash] = chain.steps[0].multihashes
    await (await startPublisher(t, chain)).announce(open)
    await open.idle(chain)
    await open.agrees(chain)
    const strict = await startNode(t, configOf('policies', { policy: { except: [chain.id] } }))
    await until('the block holds on the other node', async () => (await open.find(multihash)).length === 0)
    await until('it says why', () => /"keys":\["policy.except"].*different policies/.test(open.child.stderr))
    const late = await startNode(t, configOf('policies'))
    assert.deepEqual(await late.find(multihash), [])
    assert.ok((await late.admin('GET', '/moderation')).includes(chain.id))

    await strict.reload({ policy: { except: [] } })
    for (const node of [open, strict, late]) await node.agrees(chain)
  })

  test('a private lookup never misses what a node without reader privacy has ingested, and finds it once that node has gone', async (t) => {
    const [hashing, chain] = [await startNode(t, configOf('privacy', { find: { readerPrivacy: true } })), await chainOf('privacy', 1)]
    const status = (multihash) => statusOf(`${hashing.addresses.finder}/encrypted/multihash/${secondHash(multihash)}`)
    const [[known], [unknown]] = [chain.steps[0].multihashes, multihashes('unknown', 1)]
    await until('the empty index is hashed', async () => (await status(unknown)) === 404)
    const plain = await startNode(t, configOf('privacy'))
    await until('it has heard of the other node', async () => (await status(unknown)) === 503)
    await hashing.restart()
    await (await startPublisher(t, chain)).announce(plain)
    await hashing.agrees(chain)
    assert.deepEqual([await status(known), await status(unknown)], [503, 503])
    await plain.stop()
    await until('the index is hashed', async () => (await status(unknown)) === 404, 120_000)
    assert.equal(await status(known), 200)
  })

  test('a find-only node keeps an announce for the first node that ingests, and its sync() waits for that', async (t) => {
    const findOnly = await startNode(t, configOf('shared', { ingest: { enabled: false } }))
    const [announced, ordered] = [await startPublisher(t, await chainOf('kept')), await startPublisher(t, await chainOf('ordered'))]
    await announced.announce(findOnly)
    const syncing = findOnly.indexer.sync(ordered.id, { addresses: [ordered.address] })
    await startNode(t, configOf('shared'))
    await syncing
    await findOnly.answersAs(ordered.chain)
    await findOnly.agrees(announced.chain)
  })

  test('when a node is killed mid-sync, another finishes unprompted within 30 seconds', async (t) => {
    const [doomed, heir] = await Promise.all([1, 2].map(() => startDaemon(t, configOf('shared'))))
    const publisher = await startPublisher(t, await chainOf('killed'))
    const held = gate(publisher)
    await publisher.announce(doomed)
    await held.reached()
    await heir.indexed(publisher.chain.steps[5])
    await doomed.kill()
    held.open()
    await until('the sync is finished', async () => (await heir.syncStatus(publisher.id))?.State === 'idle', 30_000)
    await heir.agrees(publisher.chain)
    assert.equal((await heir.provider(publisher.id)).IndexCount, 180)
    assert.equal(publisher.count(publisher.chain.steps[5].chunks[0]), 1)
  })

  test('a node that is paused past its lease does no harm when it goes on', async (t) => {
    const [paused, heir] = await Promise.all([1, 2].map(() => startDaemon(t, configOf('shared', { cql: { lease: '3s' } }))))
    const chain = await chainOf('paused')
    const publisher = await startPublisher(t, chain)
    const held = gate(publisher)
    await publisher.announce(paused)
    await held.reached()
    await heir.indexed(chain.steps[5])
    paused.child.process.kill('SIGSTOP')
    // It will wake up to the chunk of a context that is removed by then.
    held.open()
    await chain.remove('paused/2')
    await chain.update('paused/3', HTTP)
    await publisher.announce(heir)
    await heir.agrees(chain)
    await heir.idle(publisher)
    paused.child.process.kill('SIGCONT')
    await until('it knows', () => paused.child.stderr.includes('the lease of a publisher was lost'))
    await chain.add('afterwards', multihashes('afterwards', 30))
    await publisher.announce(paused)
    for (const node of [paused, heir]) {
      await node.agrees(chain)
      await until('the count is right', async () => (await node.provider(chain.id)).IndexCount === 180)
      assert.equal((await node.idle(publisher)).Backlog.Advertisements, 0)
    }
  })

  test('a wrong password is named as the fault, and not shown', async () => {
    const { code, stdout, stderr } = await run(scratch(), 'daemon', '--store', `cql://cassandra:hunter2@127.0.0.1:${cassandra.port}/shared`)
    assert.equal(code, 1)
    assert.match(stderr, /^ipnid: cannot open cql:\/\/127.0.0.1:\d+\/shared: .*password/)
    assert.doesNotMatch(stdout + stderr, /hunter2/)
  })

  test('migrate resumes after a kill, keeps the sync state, and refuses other data', async (t) => {
    const chain = await chainOf('migrated')
    await chain.add('bulk', multihashes('bulk', 45_000), { chunkSize: 16_384 })
    const publisher = await startPublisher(t, chain)
    const single = await startNode(t)
    await publisher.announce(single)
    await single.idle(publisher)
    await chain.remove('migrated/1')
    await publisher.announce(single)
    await single.agrees(chain)
    const migrate = (path, keyspace) => run(path, 'migrate', '--json', '--to', locationOf(keyspace))
    assert.match((await migrate(single.path, 'moved')).stderr, /in use|lock|open/)
    await single.stop()
    assert.match((await migrate(single.path, 'shared')).stderr, /already holds an index/)

    const relay = await startRelay(t, cassandra.port)
    const stalled = relay.stallAt('"postings":4')
    const cutOff = new Child(process.execPath, [bin, 'migrate', '--to', locationOf('moved', relay.port)], {
      env: { IPNID_PATH: single.path }
    })
    await stalled
    await cutOff.kill()
    await assert.rejects(startNode(t, configOf('moved')), /a migration into .* is not finished/)

    const changed = scratch()
    cpSync(single.path, changed, { recursive: true })
    const other = await startNode(t, {}, { path: changed })
    await other.admin('PUT', '/freeze')
    await other.stop()
    assert.match((await migrate(changed, 'moved')).stderr, /holds a copy of another store/)

    const { stdout, stderr } = await migrate(single.path, 'moved')
    const { Location, Records, Postings, Resumed } = JSON.parse(stdout || assert.fail(stderr))
    assert.equal(Location, cassandra.url('moved'))
    assert.ok(Resumed >= Records + 20_000 && Resumed < Postings, stdout)

    const node = await startNode(t, configOf('moved'))
    await node.answersAs(chain)
    await chain.add('after the move', multihashes('after the move', 30))
    await chain.remove('migrated/0')
    await publisher.announce(node)
    await node.agrees(chain)
    assertFetchedOnce(publisher)
    assert.equal((await migrate(single.path, 'moved')).code, 0)
    await node.restart()
    await node.answersAs(chain)
  })

  test('while the database is away lookups answer 503, and after its restart nothing is lost', async (t) => {
    const [node, leaving] = await Promise.all([1, 2].map(() => startDaemon(t, configOf('shared'))))
    const publishers = [await startPublisher(t, await chainOf('outage')), await startPublisher(t, await chainOf('left'))]
    const gates = publishers.map(gate)
    await Promise.all([publishers[0].announce(node), publishers[1].announce(leaving)])
    for (const { reached } of gates) await reached()
    const [{ chain }] = publishers
    // What is under way as the database goes is only the held advertisement.
    for (const step of chain.steps.toSpliced(2, 1)) await node.indexed(step)
    const lookUp = (multihash) => statusOf(`${node.addresses.finder}/multihash/${base58(multihash)}`)
    const [known] = chain.steps[5].multihashes

    await cassandra.kill()
    for (const { open } of gates) open()
    assert.deepEqual([await lookUp(known), await lookUp(multihashes('unknown', 1)[0])], [503, 503])
    await until('the status tells', async () => /database is unavailable/.test((await node.status()).Paused))
    const newcomer = await startPublisher(t, await chainOf('newcomer'))
    for (const publisher of [publishers[0], newcomer]) await publisher.announce(node, { expect: 503 })
    assert.deepEqual(await leaving.kill('SIGTERM'), { code: 0, signal: null })

    const starting = cassandra.start()
    const statuses = new Set()
    await until('lookups are answered', async () => statuses.add(await lookUp(known)).has(200))
    await starting
    assert.deepEqual([...statuses], [503, 200])
    for (const publisher of publishers) {
      await node.idle(publisher)
      await node.agrees(publisher.chain)
    }
    await node.agrees(newcomer.chain)
    assertFetchedOnce(publishers[0])
    assert.deepEqual(await node.kill('SIGTERM'), { code: 0, signal: null })
  })
})
