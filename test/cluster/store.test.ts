/** The CQL store on a real Cassandra. With TEST_CQL_PORT, on the database that listens on that port of 127.0.0.1. */
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { cql } from '../../src/config/sections/cql.js'
import { silentLogger } from '../../src/log.js'
import { aliasOf, secondDigest } from '../../src/store/alias.js'
import { connect as connectTo } from '../../src/store/cql/connect.js'
import { parseLocation } from '../../src/store/cql/location.js'
import { ensureSchema, SCHEMA_VERSION } from '../../src/store/cql/schema.js'
import { Session } from '../../src/store/cql/session.js'
import { openCqlStore } from '../../src/store/cql/store.js'
import { listItem } from '../../src/store/store.js'
import { anyOrderProperty } from '../catalog/any-order.js'
import { loadKeyspace } from '../fixtures/keyspace.js'
import { checkScene, SCENE_CONFIG } from '../fixtures/scene.js'
import { put, storeContract } from '../store/contract.js'
import { multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root, scratch } from '../support/paths.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { bareClient, startCassandra, withoutCassandra } from './cassandra.js'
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
      (await client.execute(text.replace('$', `${keyspace}.ipnid_`), params, { prepare: true, fetchSize: 100_000 })).rows,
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
      : await startCassandra({ quick: true, flags: ['-Dcassandra.unsafesystem=true'], settings: { tombstone_failure_threshold: 3000 } })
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
