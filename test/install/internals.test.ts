/** One test for each private member of a library that the source uses. Run them before raising a pinned version. */
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import cassandra from 'cassandra-driver'
import { Host } from 'cassandra-driver/lib/host.js'
import { bareAddress, LISTEN, startHost } from '../p2p/hosts.js'
import { root } from '../support/paths.js'
import { until } from '../support/wait.js'

const manifestOf = (folder) => JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'))

async function pair(t) {
  const [server, client] = await Promise.all([startHost(t), startHost(t)])
  const connection = await client.dial(server.getMultiaddrs())
  await client.services.ping.ping(server.peerId)
  return { server, client, connection }
}

test('the libraries whose private members we use are pinned to the versions tested here', () => {
  for (const name of ['@libp2p/gossipsub', '@libp2p/websockets', '@libp2p/yamux', 'cassandra-driver'])
    assert.equal(
      { ...manifestOf('.').dependencies, ...manifestOf('.').optionalDependencies }[name],
      manifestOf(`node_modules/${name}`).version,
      name
    )
})

test('@libp2p/yamux onData: a frame longer than any window ends the connection at its header', async (t) => {
  const { connection } = await pair(t)
  const header = Buffer.alloc(12)
  header.writeUInt32BE(2 ** 31, 8)
  connection.muxer.send(header)
  await until('it has ended', () => connection.status !== 'open', 10_000)
})

test('@libp2p/yamux send: the small frames of one turn leave in one write', async (t) => {
  const { server, connection } = await pair(t)
  let received = 0
  await server.handle('/count', (stream) => stream.addEventListener('message', ({ data }) => (received += data.byteLength)))
  const stream = await connection.newStream('/count')
  const send = t.mock.method(connection.muxer.maConn, 'send')
  for (let i = 0; i < 100; i++) stream.send(Uint8Array.of(i))
  await until('all have arrived', () => received === 100)
  assert.ok(send.mock.calls.some((call) => call.arguments[0].byteLength >= 100 * (12 + 1)))
})

test('@libp2p/websockets _connect: a dial goes through our dialer', async (t) => {
  const [server, client] = await Promise.all([startHost(t, { listen: [LISTEN.WebSocket] }), startHost(t)])
  const address = multiaddr(bareAddress(server).replace('/ws', '/tls/sni/127.0.0.1/ws'))
  await assert.rejects(client.dial(address), /sni is not a host name/)
})

test('@libp2p/gossipsub streamsOutbound, protocols and onPeerConnected: a closed stream is listed as gone, and opened again', async (t) => {
  const { server, client, connection } = await pair(t)
  const { streamsOutbound, protocols } = client.services.pubsub
  const id = server.peerId.toString()
  await until('there is a stream', () => streamsOutbound.has(id))
  connection.streams.find(({ direction, protocol }) => direction === 'outbound' && protocols.includes(protocol)).abort(new Error('broken'))
  assert.equal(streamsOutbound.has(id), false)
  await until('there is a new one', () => streamsOutbound.has(id))
})

test('@libp2p/gossipsub sendRpc: a message that Go would reset the stream for is not sent', async (t) => {
  const { server, client } = await pair(t)
  const [from, to] = [client.services.pubsub, server.services.pubsub]
  const lengths = []
  to.addEventListener('message', ({ detail }) => lengths.push(detail.data.length))
  to.subscribe('topic')
  await until('it can be sent to', () => from.getSubscribers('topic').length > 0 && from.streamsOutbound.size > 0)
  for (const length of [2 ** 20, 1]) await from.publish('topic', new Uint8Array(length))
  await until('one has arrived', () => lengths.length > 0)
  assert.deepEqual(lengths, [1])
})

test('cassandra-driver controlConnection.shutdown: a client that never connected can be stopped from trying', () => {
  const { controlConnection } = new cassandra.Client({ contactPoints: ['127.0.0.1'], localDataCenter: 'none' })
  controlConnection.shutdown()
  assert.equal(controlConnection._isShuttingDown, true)
})

test('cassandra-driver Host.shutdown: a host closes its pool', async (t) => {
  const { options } = new cassandra.Client({ contactPoints: ['127.0.0.1'], localDataCenter: 'none' })
  const host = new Host('127.0.0.1:9042', 4, options)
  const shutdown = t.mock.method(host.pool, 'shutdown')
  await host.shutdown()
  assert.equal(shutdown.mock.callCount(), 1)
})

test('cassandra-driver Host.getInFlight and getResponseCount: a host tells of its open requests and its recent responses', () => {
  const { options } = new cassandra.Client({ contactPoints: ['127.0.0.1'], localDataCenter: 'none' })
  const host = new Host('127.0.0.1:9042', 4, options)
  assert.deepEqual([host.getInFlight(), host.getResponseCount()], [0, 0])
  Object.assign(host.pool, { connections: [{ getInFlight: () => 2 }, { getInFlight: () => 3 }], responseCounter: 7 })
  assert.deepEqual([host.getInFlight(), host.getResponseCount()], [5, 7])
})
