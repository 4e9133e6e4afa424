/** A real Cassandra of three hosts, with three copies. `SEED` and `ROUNDS` give another story; `STOCK=1` leaves every time-out as it comes. */
import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { cql } from '../../src/config/sections/cql.js'
import { silentLogger } from '../../src/log.js'
import { connect } from '../../src/store/cql/session/connect.js'
import { parseLocation } from '../../src/store/cql/session/location.js'
import { openCqlStore } from '../../src/store/cql/store.js'
import { createChain, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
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

  test('a new keyspace gets three copies', async (t) => {
    const store = await openCqlStore(config.store.location, cql.parse(NODE_TIMES), silentLogger)
    const client = bareClient(cassandra.port)
    t.after(() => Promise.all([store.close(), client.shutdown()]))
    const { rows } = await client.execute("SELECT replication FROM system_schema.keyspaces WHERE keyspace_name = 'three'")
    assert.equal(rows[0].replication.datacenter1, '3')
  })

  test("with one host down, a daemon's own pause is no outage", async (t) => {
    const daemon = await startDaemon(t, { ...config, store: { location: cassandra.url('pause') }, cql: { timeout: '4s' } })
    const chain = await createChain()
    await chain.add('paused', multihashes('paused', 10))
    const publisher = await startPublisher(t, chain)
    const [down, ...others] = cassandra.hosts
    const signalHosts = (signal) => others.forEach(({ child }) => child.process.kill(signal))
    const lookUp = async (multihash) => (await fetch(`${daemon.addresses.finder}/multihash/${base58(multihash)}`)).status
    t.after(() => down.start().then(() => cassandra.whole()))
    // These hosts wait 5 s for a dead one before they ask another. That exceeds this daemon's time-out, and so is a real outage.
    await cassandra.lose(down)
    const isWell = async () => (await lookUp(multihashes('first', 1)[0])) === 404 && !(await daemon.status()).Paused
    await until('the daemon does without that host', isWell)

    // The hosts are held so that requests are under way when the pause begins: more than the driver lets time out on one connection.
    signalHosts('SIGSTOP')
    const lookups = Promise.all(multihashes('unknown', 200).map(lookUp))
    await sleep(1000)
    daemon.child.process.kill('SIGSTOP')
    signalHosts('SIGCONT')
    await sleep(8000)
    const logged = daemon.child.stderr.length
    daemon.child.process.kill('SIGCONT')

    await publisher.announce(daemon).catch((error) => assert.fail(`${error.message}\n${daemon.child.stderr.slice(-3000)}`))
    assert.deepEqual(new Set(await lookups), new Set([404]))
    await daemon.agrees(chain)
    assert.doesNotMatch(daemon.child.stderr.slice(logged), /database is|request failed/)
  })

  test(
    `the story of seed ${SEED}: with one host away nothing fails, with two all is refused, and it heals`,
    { timeout: ROUNDS * 300_000 },
    (t) => playStory(t, cassandra, config, SEED, ROUNDS)
  )
})
