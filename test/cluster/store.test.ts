/** The CQL store on a real Cassandra, of TEST_CQL_HOSTS hosts or else one. With TEST_CQL_PORT, on the database that listens on that port of 127.0.0.1. */
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { deflateSync } from 'node:zlib'
import driver from 'cassandra-driver'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { RecordStore } from '../../src/catalog/records/record-store.js'
import { cql } from '../../src/config/sections/cql.js'
import { silentLogger } from '../../src/log.js'
import { aliasOf, secondDigest } from '../../src/store/alias.js'
import { connect as connectTo } from '../../src/store/cql/session/connect.js'
import { parseLocation } from '../../src/store/cql/session/location.js'
import { migrationTarget } from '../../src/store/cql/migration.js'
import { ensureSchema, SCHEMA_VERSION } from '../../src/store/cql/schema.js'
import { Session } from '../../src/store/cql/session/session.js'
import { openCqlStore, withSession } from '../../src/store/cql/store.js'
import { listItem } from '../../src/store/store.js'
import { anyOrderProperty } from '../catalog/any-order.js'
import { grow, synced } from '../e2e/scenes.js'
import { loadKeyspace } from '../fixtures/keyspace.js'
import { checkScene, SCENE_CONFIG } from '../fixtures/scene.js'
import { put, storeContract } from '../store/contract.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root, scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { bareClient, startCassandra, withoutCassandra } from './cassandra.js'
import { placeholderTests } from './placeholders.js'
import { startRelay } from './relay.js'

let port = Number(process.env.TEST_CQL_PORT)
let cassandra
let client
const keyspaces = []

function newKeyspace(t) {
  const keyspace = `test_${randomBytes(6).toString('hex')}`
  if (!cassandra) keyspaces.push(keyspace)
  const connect = (config, at = port) =>
    openCqlStore(`cql://127.0.0.1:${at}/${keyspace}`, cql.parse({ lease: '2s', timeout: '30s', ...config }), silentLogger)
  return {
    keyspace,
    connect,
    query: async (text, params) =>
      (
        await client.execute(text.replace('$', `${keyspace}.ipnid_`), params, {
          prepare: true,
          fetchSize: 100_000,
          consistency: driver.types.consistencies.quorum
        })
      ).rows,
    open: async (config, at) => {
      const store = await connect(config, at)
      t.after(() => store.close())
      return store
    }
  }
}

async function openCql(t) {
  const { connect } = newKeyspace(t)
  const held = {
    store: await connect(),
    async reopen() {
      await held.store.close()
      held.store = await connect()
    }
  }
  t.after(() => held.store.close())
  return held
}

const ad = (item, value) => ({ table: 'ads', group: 'cid', item, value })
const deadAre = (isDead) => async (numbers) => new Set([...numbers].filter(isDead))

describe('on Cassandra', { skip: !port && withoutCassandra() }, () => {
  before(async () => {
    // New schemas are not synced to disk. The low threshold lets a few thousand tombstones stand for a hundred thousand.
    cassandra = port
      ? undefined
      : await startCassandra({
          hosts: Number(process.env.TEST_CQL_HOSTS ?? 1),
          quick: true,
          flags: ['-Dcassandra.unsafesystem=true'],
          settings: { tombstone_failure_threshold: 3000 }
        })
    port ||= cassandra.port
    client = bareClient(port)
  })
  after(async () => {
    for (const keyspace of keyspaces) await client.execute(`DROP KEYSPACE IF EXISTS ${keyspace}`, [], { readTimeout: 60_000 })
    await client?.shutdown()
    await cassandra?.kill()
  })

  storeContract('CQL', openCql)
  anyOrderProperty('CQL', openCql, 25)

  test('the keyspace that each version wrote opens whole', async (t) => {
    const names = readdirSync(join(root, 'test/fixtures')).filter((name) => name.startsWith('cql-'))
    assert.ok(names.includes(`cql-${SCHEMA_VERSION}`), 'the current schema has no fixture')
    for (const name of names) {
      const read = (file) => JSON.parse(readFileSync(join(root, 'test/fixtures', name, file), 'utf8'))
      const { keyspace } = newKeyspace(t)
      await loadKeyspace(client, keyspace, read('keyspace.json'))
      const node = await startNode(t, { ...SCENE_CONFIG, store: { location: `cql://127.0.0.1:${port}/${keyspace}` } })
      await checkScene(t, node, read('expected.json'))
    }
  })

  test('nodes that start at once make one schema and share one counter; another version is refused by name', async (t) => {
    const { open, query } = newKeyspace(t)
    const stores = await Promise.all([open(), open(), open()])
    const firsts = await Promise.all(stores.flatMap(({ records }) => [records.reserve(2 ** 32), records.reserve(2 ** 32)]))
    firsts.sort((a, b) => a - b).reduce((end, first) => (assert.ok(first >= end, `${firsts.join()} overlap`), first + 2 ** 32), 1)
    const list = multihashes('large numbers', 1)
    await put(stores[0], firsts[5], list)
    assert.deepEqual(await stores[1].postings.get(list[0]), [firsts[5]])
    const leases = await Promise.all(stores.map(({ cluster }) => cluster.acquire('owner')))
    assert.equal(leases.filter(Boolean).length, 1)
    await query("UPDATE $meta SET value = '7' WHERE name = 'version' IF EXISTS")
    await assert.rejects(open(), { code: 'ERR_STORE_VERSION', message: /has schema version 7; this ipnid reads version 1/ })
  })

  test('a start outlasts a table that the database lists and does not serve yet', async (t) => {
    const { keyspace, query } = newKeyspace(t)
    const [location, config] = [parseLocation(`cql://127.0.0.1:${port}/${keyspace}`), cql.parse({ timeout: '30s' })]
    const connection = await connectTo(location, config)
    const session = new Session(connection, location, config, silentLogger)
    t.after(() => session.close())
    t.mock.method(session, 'read', async () => [{ table_name: 'ipnid_meta' }], { times: 1 })
    await ensureSchema(session, connection.dataCenter)
    assert.equal((await query("SELECT value FROM $meta WHERE name = 'version'"))[0].value, SCHEMA_VERSION)
  })

  test("a lease is one node's until it is released, and others hear of its writes", async (t) => {
    const { open } = newKeyspace(t)
    const [one, two] = [await open(), await open()]
    for (const [holder, other, value] of [
      [one, two, '1'],
      [two, one, '2'],
      [one, two, '3']
    ]) {
      assert.ok(await holder.cluster.acquire('owner'))
      assert.equal(await other.cluster.acquire('owner'), undefined)
      await assert.rejects(other.records.write([ad('a', 'no')], 'owner'), { code: 'ERR_LEASE_LOST' })
      await other.cluster.changed()
      await holder.records.write([ad('a', value)], 'owner')
      assert.deepEqual(await other.cluster.changed(), ['owner'])
      await holder.records.write([{ table: 'settings', group: '', item: 'x', value }])
      assert.deepEqual(await other.cluster.changed(), [''])
      assert.equal(await other.records.get('ads', 'cid', 'a'), value)
      await holder.cluster.release('owner')
    }
  })

  for (const [how, absence] of Object.entries({ 'as soon as it hears of the next holder': 0, 'also if it has missed the feed': 20_000 })) {
    test(`a node that was taken for dead unawares knows that its lease is lost, ${how}`, async (t) => {
      const { open, query } = newKeyspace(t)
      const deposed = await open({ lease: '1h' })
      const [lost, kept] = [await deposed.cluster.acquire('lost'), await deposed.cluster.acquire('kept')]
      for (const owner of ['lost', 'kept']) await deposed.records.write([ad(owner, '1')], owner)
      await deposed.cluster.changed()
      // As when a host whose clock is ahead lets the heartbeat run out.
      await query('DELETE FROM $nodes WHERE shard = 0')
      const heir = await open()
      assert.ok(await heir.cluster.acquire('lost'))
      await heir.records.write([ad('lost', '2')], 'lost')
      if (absence) await query('DELETE FROM $changes WHERE shard IN (0, 1)')
      const { now } = Date
      t.mock.method(Date, 'now', () => now() + absence)
      assert.ok((await deposed.cluster.changed()).includes('lost'))
      assert.deepEqual([lost.aborted, kept.aborted], [true, false])
    })
  }

  for (const [size, length] of Object.entries({ small: 0, large: 40 })) {
    const filler = Array.from({ length }, (_, index) => ad(`filler${index}`, randomBytes(30_000).toString('hex')))
    test(`a ${size} write that is cut off halfway is finished unprompted, and its late rest undoes nothing`, async (t) => {
      const { open } = newKeyspace(t)
      const other = await open()
      const relay = await startRelay(t, port)
      const paused = await open({}, relay.port)
      const lease = await paused.cluster.acquire('owner')
      // A journal is deflated, so this text first passes with the records themselves.
      const mark = 'stale '.repeat(20)
      const stalled = relay.stallAt(mark)
      const writing = paused.records.write(
        [ad('a', mark), ad('b', mark), ...filler, { table: 'numbers', group: '1', item: '', value: 'first' }],
        'owner'
      )
      await stalled
      assert.equal(await other.records.get('numbers', '1', ''), 'first')
      assert.equal(await other.records.get('ads', 'cid', 'a'), undefined)

      await until('the write is told of', async () => (await other.cluster.changed()).includes('owner'))
      assert.equal((await other.records.scan('ads', 'cid', '', 100)).length, 2 + filler.length)
      await until('the lease is free', () => other.cluster.acquire('owner'))
      await other.records.write([ad('a', 'fresh'), ad('b', undefined)], 'owner')
      relay.resume()
      await writing
      await assert.rejects(paused.records.write([ad('a', 'later')], 'owner'), { code: 'ERR_LEASE_LOST' })
      assert.ok(lease.aborted)
      assert.deepEqual(await other.records.scan('ads', 'cid', '', 2), [
        ['a', 'fresh'],
        ...filler.slice(0, 1).map(({ item, value }) => [item, value])
      ])
    })
  }

  test('while the database is silent, reads reject, patient ones and writes wait; a lease taken meanwhile is known to be lost', async (t) => {
    const { open } = newKeyspace(t)
    const other = await open()
    const relay = await startRelay(t, port)
    const store = await open({ timeout: '2s' }, relay.port)
    const [lost, kept] = [await store.cluster.acquire('lost'), await store.cluster.acquire('kept')]
    await relay.stallAt('')
    const list = multihashes('silence', 30)
    const writes = Promise.all([store.records.write([ad('a', '1')], 'kept'), put(store, 1, list)])
    await until('it is at fault', () => store.fault())
    await assert.rejects(store.postings.get(list[0]), { code: 'ERR_STORE_UNAVAILABLE' })
    await assert.rejects(store.records.get('ads', 'cid', 'none'), { code: 'ERR_STORE_UNAVAILABLE' })
    const patient = store.records.get('ads', 'cid', 'none', true)
    assert.equal((await store.stats()).runs, 0)
    await until('the lease is free', () => other.cluster.acquire('lost'))
    relay.resume()
    await writes
    assert.equal(await patient, undefined)
    await until('the loss is known', () => lost.aborted && !store.fault())
    assert.equal(kept.aborted, false)
    assert.deepEqual([await store.records.get('ads', 'cid', 'a'), await store.postings.get(list[29])], ['1', [1]])
  })

  test('no advertisement or announce is too large, and none holds up another publisher', async (t) => {
    const node = await startNode(t, { store: { location: `cql://127.0.0.1:${port}/${newKeyspace(t).keyspace}` }, cql: { timeout: '30s' } })
    const [large, linked, other] = await Promise.all([1, 2, 3].map(async () => startPublisher(t, await createChain({ codec: 'dag-cbor' }))))
    // JSON writes each quote as two characters, so these 9 MB make a record of 18 MB.
    const addresses = Array.from({ length: 256 }, (_, index) => `/dns4/${'"'.repeat(1000)}/tcp/${index + 1}`)
    const providers = await Promise.all(Array.from({ length: 36 }, async () => ({ ...(await createPeer()), addresses })))
    await large.chain.add('small', multihashes('beside the large', 5))
    await large.chain.extend(providers, { context: 'large', multihashes: multihashes('large', 1), metadata: Uint8Array.of(0x80, 0x12) })
    await large.announce(node)
    await node.idle(large)

    const longLink = CID.createV1(0x71, Digest.create(0, randomBytes(70_000)))
    await linked.chain.add('first', multihashes('first', 5))
    await linked.announce(node, { cid: longLink, format: 'cbor' })
    await node.agrees(linked.chain)
    linked.chain.steps.push({ cid: longLink, multihashes: [], invalid: true })
    await linked.chain.add('above a long link', [])
    await linked.announce(node)
    assert.match((await node.failure(linked)).Message, /too long/)

    await other.chain.add('other', multihashes('other', 5))
    await other.announce(node)
    await node.idle(other)
    await node.restart()
    await node.answersAs(large.chain, linked.chain, other.chain)
  })

  test('a stored command that comes back from a replica which missed its deletion is not carried out again', async (t) => {
    const { keyspace, query } = newKeyspace(t)
    const config = { store: { location: `cql://127.0.0.1:${port}/${keyspace}` }, cql: { timeout: '30s' } }
    const findOnly = await startNode(t, { ...config, ingest: { enabled: false } })
    const node = await startNode(t, config)
    const commands = async () => (await query('SELECT JSON * FROM $orders')).filter((row) => JSON.parse(row['[json]']).name !== 'notices')
    const chain = await createChain()
    await chain.add('photos', multihashes('photos', 10))
    const publisher = await startPublisher(t, chain)
    await publisher.announce(node)
    await findOnly.agrees(chain)
    await node.stop()
    const removing = findOnly.admin('DELETE', `/removeprovider/${chain.id}`)
    const command = await until('the command is stored', async () => (await commands()).at(0))
    await Promise.all([node.start(), removing])
    await until('the provider is removed', async () => !(await findOnly.provider(chain.id)) && (await commands()).length === 0)
    await chain.add('videos', multihashes('videos', 10))
    await publisher.announce(node)
    await findOnly.agrees(chain)

    // As a read repair does, once the other replicas have forgotten the tombstone.
    await query('INSERT INTO $orders JSON ?', [command['[json]']])
    await until('the command is gone again', async () => (await commands()).length === 0)
    await node.answersAs(chain)
  })

  test('a long record is read whole while it is replaced, and leaves no parts behind', async (t) => {
    const { open, query } = newKeyspace(t)
    const [writer, reader] = [await open(), await open()]
    const values = [1, 2, 3].map(() => `é${randomBytes(300_000).toString('hex')}`)
    const write = async ({ cluster, records }, value) => {
      await cluster.acquire('owner')
      await records.write([ad('a', value), ad('b', '\0not a pointer')], 'owner')
    }
    await write(writer, values[0])
    let isWriting = true
    const writing = (async () => {
      for (const value of [...values, ...values]) await write(writer, value)
    })().finally(() => (isWriting = false))
    // oxlint-disable-next-line no-unmodified-loop-condition
    while (isWriting) assert.ok(values.includes(await reader.records.get('ads', 'cid', 'a')))
    await writing
    const last = [
      ['a', values[2]],
      ['b', '\0not a pointer']
    ]
    assert.deepEqual(await reader.records.scan('ads', 'cid', '', 5), last)
    const dumped = []
    for await (const { item, value } of reader.records.dump()) dumped.push([item, value])
    assert.deepEqual(dumped, last)
    await writer.cluster.release('owner')
    await reader.cluster.acquire('owner')
    await reader.records.write([ad('a', 'short'), ad('b', undefined)], 'owner')
    assert.deepEqual(await query('SELECT id FROM $journals'), [])
  })

  test('a keyspace that version 0.1.0 left stuck on a long record recovers', async (t) => {
    const { open, query } = newKeyspace(t)
    const store = await open()
    const value = 'x'.repeat(18e6)
    const journal = deflateSync(JSON.stringify([ad('a', value)]))
    await query("INSERT INTO $leases (owner, holder, epoch, stamp, journal) VALUES ('owner', 'dead', 1, 5, ?) IF NOT EXISTS", [journal])
    assert.ok(await store.cluster.acquire('owner'))
    assert.ok((await store.records.get('ads', 'cid', 'a')) === value)
  })

  test('a write that the database refuses sets only its owner aside, and is finished once it can be', async (t) => {
    const { open, query } = newKeyspace(t)
    const store = await open()
    const { records, cluster } = store
    const [refused, other] = [await cluster.acquire('refused'), await cluster.acquire('other')]
    await query('ALTER TABLE $orders RENAME item TO lost')
    await assert.rejects(records.write([{ table: 'orders', group: '', item: 'a', value: 'kept' }], 'refused'), {
      code: 'ERR_STORE_WRITE',
      message: /the database refuses a request: .*item/
    })
    assert.deepEqual([refused.aborted, other.aborted, store.fault()], [true, false, undefined])
    await records.write([ad('a', 'goes on')], 'other')
    await query('ALTER TABLE $orders RENAME lost TO item')
    assert.equal(await cluster.acquire('refused'), undefined)
    const now = performance.now.bind(performance)
    t.mock.method(performance, 'now', () => now() + 60_000)
    assert.ok(await cluster.acquire('refused'))
    assert.equal(await records.get('orders', '', 'a'), 'kept')
  })

  test('a multihash that is too long for a row fails alone', async (t) => {
    const store = await newKeyspace(t).open()
    await assert.rejects(put(store, 1, [Digest.create(0, new Uint8Array(2 ** 24)).bytes]), { code: 'ERR_STORE_WRITE' })
    const list = multihashes('after the long one', 1)
    await put(store, 2, list)
    assert.deepEqual([await store.postings.get(list[0]), store.fault()], [[2], undefined])
  })

  test("a range whose read outlasts this node's time-out is narrowed", async (t) => {
    const relay = await startRelay(t, port)
    const { open } = newKeyspace(t)
    const [direct, store] = [await open(), await open({ timeout: '5s' }, relay.port)]
    const list = multihashes('slow', 20)
    await put(direct, 1, list)
    store.postings.collectWith(deadAre(() => true))
    // The ring's last token.
    await Promise.all([relay.swallow(Buffer.from('000000087fffffffffffffff', 'hex')), store.postings.compact()])
    assert.deepEqual((await Promise.all(list.map((multihash) => direct.postings.get(multihash)))).flat(), [])
  })

  test('a multihash with very many records is spread over partitions, and found and collected whole', async (t) => {
    const { open, query } = newKeyspace(t)
    const store = await open()
    const popular = multihashes('popular', 1)
    const numbers = Array.from({ length: 14_000 }, (_, index) => index * 50 + 1)
    for (let at = 0; at < numbers.length; at += 200)
      await Promise.all(numbers.slice(at, at + 200).map((number) => put(store, number, popular)))
    const first = (await query('SELECT number FROM $postings')).length
    assert.ok(first < 12_000, `the first partition has ${first} rows`)
    const later = await open()
    await put(later, numbers.at(-1) + 1, popular)
    assert.equal((await query('SELECT number FROM $postings')).length, first)
    assert.deepEqual(await later.postings.get(popular[0]), [...numbers, numbers.at(-1) + 1])
    later.postings.collectWith(deadAre((number) => number % 500 === 1 || number > numbers.at(-1)))
    await later.postings.compact()
    assert.deepEqual(
      await store.postings.get(popular[0]),
      numbers.filter((number) => number % 500 !== 1)
    )
  })

  test('records that are read together share requests, and each gets its own value', async (t) => {
    const { records } = await newKeyspace(t).open()
    const all = ['ads', 'contexts'].flatMap((table) =>
      ['a', 'b', 'c', 'd'].flatMap((group) => ['', 'x', 'y'].map((item) => ({ table, group, item })))
    )
    const stored = all.map((key, index) => ({ ...key, value: index % 5 === 0 ? undefined : String(index) }))
    await records.write(stored)
    const execute = t.mock.method(driver.Client.prototype, 'execute')
    const values = await Promise.all([...all, ...all].map(({ table, group, item }) => records.get(table, group, item)))
    assert.deepEqual(
      values,
      [...stored, ...stored].map(({ value }) => value)
    )
    assert.equal(execute.mock.calls.filter((call) => call.arguments[0].includes('ipnid_records')).length, 2 * Math.ceil(all.length / 16))
  })

  test('a first sync asks for hardly any records that are not there, and a later one for several in a request', async (t) => {
    const node = await startNode(t, { store: { location: `cql://127.0.0.1:${port}/${newKeyspace(t).keyspace}` }, cql: { timeout: '30s' } })
    const publisher = await startPublisher(t, await createChain())
    const execute = t.mock.method(driver.Client.prototype, 'execute')
    const isRead = ({ arguments: [query, params] }) => query.startsWith('SELECT') && ['ads', 'contexts'].includes(params?.[0])
    // How many advertisements are stored as pending and read back depends on the database's speed, so those reads are not counted.
    const misses = async ({ arguments: [, [, groups]], result }) => (await result).rows.length < groups.length
    const reads = []
    for (const _ of ['first', 'later']) {
      await node.restart()
      await grow(publisher.chain, 100)
      execute.mock.resetCalls()
      await synced(node, publisher)
      reads.push((await Promise.all(execute.mock.calls.filter(isRead).map(misses))).filter(Boolean).length)
    }
    assert.ok(reads[0] < 5 && reads[1] >= 5 && reads[1] < 200, `${reads.join(' and ')} requests`)
    await node.answersAs(publisher.chain)
  })

  test('the last records of a sync do not linger', async (t) => {
    const node = await startNode(t, { store: { location: `cql://127.0.0.1:${port}/${newKeyspace(t).keyspace}` }, cql: { timeout: '30s' } })
    const publisher = await startPublisher(t, await createChain())
    await grow(publisher.chain, 3)
    const flushed = t.mock.method(RecordStore.prototype, 'flushed')
    const idle = Promise.withResolvers()
    node.indexer.events.once('idle', () => {
      flushed.mock.resetCalls()
      queueMicrotask(() => idle.resolve(flushed.mock.calls.map((call) => call.arguments[0])))
    })
    await synced(node, publisher)
    assert.deepEqual(await idle.promise, [publisher.id])
  })

  test('a record that is written beneath gives way to every write, earlier or later', async (t) => {
    const { cluster, records } = await newKeyspace(t).open()
    const items = ['put before', 'deleted before', 'put after', 'deleted after', 'alone'].map((name) => name.replace(' ', '-'))
    await cluster.acquire('owner')
    await records.write([ad(items[0], 'true'), ad(items[1], undefined)], 'owner')
    await Promise.all(items.map((item) => cluster.writeBeneath(ad(item, 'beneath'))))
    await records.write([ad(items[2], 'true'), ad(items[3], undefined)], 'owner')
    const values = await Promise.all(items.map((item) => records.get('ads', 'cid', item)))
    assert.deepEqual(values, ['true', undefined, 'true', undefined, 'beneath'])
  })

  test('a record that is written beneath gives way to a migrated one', async (t) => {
    const { keyspace, open } = newKeyspace(t)
    const target = await withSession(`cql://127.0.0.1:${port}/${keyspace}`, cql.parse({ timeout: '30s' }), silentLogger, (session) =>
      migrationTarget(session, 'source')
    )
    t.after(() => target.close())
    await target.put([ad('a', 'migrated')])
    await target.finish(target.state, 1)
    const { cluster, records } = await open()
    // At equal timestamps the database would keep the value that sorts last.
    await cluster.writeBeneath(ad('a', 'written beneath'))
    assert.equal(await records.get('ads', 'cid', 'a'), 'migrated')
  })

  placeholderTests((t) => newKeyspace(t).open)

  test('bytes that pose as an alias do not hide the true one', async (t) => {
    const store = await newKeyspace(t).open()
    const [original, impostor] = multihashes('alias', 2)
    const digest = secondDigest(original)
    await put(store, 1, [aliasOf(digest, original)])
    await put(store, 1, [aliasOf(digest, impostor)])
    assert.deepEqual(await store.postings.aliased(digest), [Buffer.from(original)])
    assert.deepEqual(await store.postings.get(aliasOf(digest, impostor)), [1])
  })

  test('dead postings go in the background, whichever node saw them die, and their tombstones stop no later pass', async (t) => {
    const { open, query } = newKeyspace(t)
    const [witness, collector] = [await open({ collectEvery: '100ms' }), await open({ collectEvery: '100ms', collectRate: 100_000 })]
    await put(witness, 1, multihashes('dead', 8000))
    await put(witness, 2, multihashes('live', 10))
    collector.postings.collectWith(deadAre((number) => number === 1))
    witness.postings.died(8000)
    const passes = async () => (await query('SELECT name FROM $meta')).filter(({ name }) => name.startsWith('collector/postings/')).length
    await until('every slice is walked', async () => (await passes()) === 32)
    const left = []
    for await (const {
      number,
      multihashes: { count }
    } of witness.postings.all())
      left.push(...Array(count).fill(number))
    assert.deepEqual(left, Array(10).fill(2))
  })

  test('a queue forgets the ranges that it has emptied, and finds them when they are used again', async (t) => {
    const { open, query } = newKeyspace(t)
    const { records, cluster } = await open()
    const row = (number, value) => ({ table: 'pending', group: 'owner', item: listItem(number), value })
    const numbers = Array.from({ length: 150 }, (_, index) => index * 5000 + 1)
    const values = async () => (await records.scan('pending', 'owner', listItem(0), 1000)).map(([, value]) => value)
    await cluster.acquire('owner')
    await records.write(
      numbers.map((number) => row(number, String(number))),
      'owner'
    )
    assert.deepEqual(await values(), numbers.map(String))
    await records.write(
      numbers.filter((number) => number !== 350_001).map((number) => row(number)),
      'owner'
    )
    assert.deepEqual(await values(), ['350001'])
    assert.equal((await query("SELECT item FROM $records WHERE name = 'pending' AND grp = 'owner' AND part = '*'")).length, 1)
    await records.write([row(2, 'again')], 'owner')
    assert.deepEqual(await values(), ['again', '350001'])
  })

  test(
    'the data center must exist, and with TLS the certificate must be trusted and name the host',
    { skip: without('openssl') },
    async (t) => {
      const folder = scratch()
      execFileSync(
        'openssl',
        ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', 'key', '-out', 'cert', '-subj', '/CN=db.invalid'],
        { cwd: folder, stdio: 'ignore' }
      )
      const [tlsKeyFile, tlsCaFile] = [join(folder, 'key'), join(folder, 'cert')]
      const relay = await startRelay(t, port, {
        key: readFileSync(tlsKeyFile),
        cert: readFileSync(tlsCaFile),
        ca: readFileSync(tlsCaFile),
        requestCert: true
      })
      const { open } = newKeyspace(t)
      const mutual = { tlsCaFile, tlsKeyFile, tlsCertFile: tlsCaFile }
      await assert.rejects(open({ ...mutual, tlsCaFile: '' }, relay.port), { code: 'ERR_STORE_UNAVAILABLE', message: /self.signed/ })
      await assert.rejects(open(mutual, relay.port), { code: 'ERR_STORE_UNAVAILABLE', message: /does not match/ })
      await assert.rejects(open({ localDataCenter: 'moon' }), { code: 'ERR_STORE_UNAVAILABLE', message: /moon/ })
      await assert.rejects(open({ tlsCaFile: join(folder, 'none') }, relay.port), { code: 'ERR_CONFIG' })
      const store = await open({ ...mutual, tlsServerName: 'db.invalid' }, relay.port)
      assert.equal(await store.records.reserve(1), 1)
    }
  )
})
