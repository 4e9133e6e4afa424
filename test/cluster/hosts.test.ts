/** A real Cassandra of three hosts, with three copies. `SEED` and `ROUNDS` give another story; `STOCK=1` leaves every time-out as it comes. */
import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import driver from 'cassandra-driver'
import { cql } from '../../src/config/sections/cql.js'
import { connect } from '../../src/store/cql/connect.js'
import { parseLocation } from '../../src/store/cql/location.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { bareClient, startCassandra, SYNCED, withoutCassandra } from './cassandra.js'
import { playStory } from './story.js'

const SEED = Number(process.env.SEED ?? 1)
const ROUNDS = Number(process.env.ROUNDS ?? 2)
/** A busy machine must not pass for a lost host, and a lost daemon should not be waited for long. */
const HOST_TIMES = process.env.STOCK ? {} : { read_request_timeout: '10s', write_request_timeout: '10s', cas_contention_timeout: '5s' }
const NODE_TIMES = process.env.STOCK ? {} : { timeout: '10s', lease: '3s' }

describe('on three hosts', { skip: withoutCassandra() }, () => {
  let cassandra
  let config
  before(async () => {
    cassandra = await startCassandra({ hosts: 3, quick: true, settings: { ...SYNCED, ...HOST_TIMES } })
    config = { store: { location: cassandra.url('three') }, listen: { p2p: 'none' }, cql: NODE_TIMES }
  })
  after(() => cassandra?.kill())

  test('one contact point, on any port, leads to every host', async (t) => {
    const { client, close } = await connect(parseLocation(`cql://127.0.0.2:${cassandra.port}/none`), cql.parse(NODE_TIMES))
    t.after(close)
    const asked = new Set()
    await until(
      'each host has answered',
      async () => asked.add((await client.execute('SELECT key FROM system.local')).info.queriedHost).size === 3
    )
  })

  test('an order that comes back from a replica which missed its deletion is not carried out again', async (t) => {
    const client = bareClient(cassandra.port)
    t.after(() => client.shutdown())
    const orders = async (consistency) =>
      (await client.execute('SELECT item FROM three.ipnid_orders', [], { consistency: driver.types.consistencies[consistency] })).rows
        .length
    const findOnly = await startNode(t, { ...config, ingest: { enabled: false } })
    const { rows } = await client.execute("SELECT replication FROM system_schema.keyspaces WHERE keyspace_name = 'three'")
    assert.equal(rows[0].replication.datacenter1, '3')
    // So no hint is kept and a tombstone is forgotten at once, as they are after three hours.
    await client.execute('ALTER TABLE three.ipnid_orders WITH gc_grace_seconds = 0')

    const chain = await createChain()
    await chain.add('photos', multihashes('photos', 10))
    const publisher = await startPublisher(t, chain)
    const node = await startNode(t, config)
    await publisher.announce(node)
    await findOnly.agrees(chain)
    await node.stop()
    await findOnly.admin('DELETE', `/removeprovider/${chain.id}`)
    assert.equal(await orders('all'), 1)

    const stale = cassandra.hosts[2]
    await stale.kill()
    await node.start()
    await until('the provider is removed', async () => !(await findOnly.provider(chain.id)))
    await chain.add('videos', multihashes('videos', 10))
    await publisher.announce(node)
    await findOnly.agrees(chain)
    await Promise.all([node.stop(), findOnly.stop()])
    await stale.start()
    await cassandra.whole()
    await until('the order is back', async () => (await orders('all')) === 1)

    await node.start()
    await until('the order is gone again', async () => (await orders('all')) === 0)
    await node.answersAs(chain)
  })

  test(
    `the story of seed ${SEED}: with one host away nothing fails, with two all is refused, and it heals`,
    { timeout: ROUNDS * 300_000 },
    (t) => playStory(t, cassandra, config, SEED, ROUNDS)
  )
})
