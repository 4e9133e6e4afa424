/** The find server's limits and time-outs where lookup threads own its sockets, which bare servers do without. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { test } from 'node:test'
import { Worker } from 'node:worker_threads'
import { Connections } from '../../src/http/connections.js'
import { multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { until } from '../support/wait.js'
import { metric } from './ask.js'

const LOOKUP = `GET /multihash/${base58(multihashes('absent', 1)[0])} HTTP/1.1\r\nHost: a\r\n\r\n`
const HEALTH = 'GET /health HTTP/1.1\r\nHost: a\r\n\r\n'

async function dial(t, port, text = '') {
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  t.after(() => socket.destroy())
  await once(socket, 'connect')
  const client = { socket, heard: '', closed: new Promise((resolve) => socket.on('close', resolve)) }
  socket.on('data', (data) => (client.heard += data)).write(text)
  return client
}

const portOf = (node) => Number(new URL(node.addresses.finder).port)
const statusesOf = ({ heard }) => [...heard.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, status]) => Number(status))
const openConnections = async (node) => metric(await node.admin('GET', '/metrics'), 'ipnid_http_connections{server="finder"}')

/** The connections of so many threads, and a function that gives one of them a new socket. */
async function threadsWith(t, threads, connections) {
  const server = createServer().listen(0, '127.0.0.1')
  t.after(() => server.close())
  await once(server, 'listening')
  const count = new Int32Array(1)
  const onCrowded = () => queueMicrotask(() => all.forEach((each) => each.trim()))
  const limits = () => ({ connections, idleTimeout: 60_000 })
  const all = Array.from({ length: threads }, () => new Connections(limits, false, { count, threads, onCrowded }))
  async function admit(thread) {
    const [[socket]] = await Promise.all([once(server, 'connection'), dial(t, server.address().port)])
    all[thread].admit(socket)
    return socket
  }
  return { all, admit }
}

test("at the limit, one thread's silent connections give way to another's newcomers", async (t) => {
  const { all, admit } = await threadsWith(t, 2, 8)
  const sockets = []
  for (const thread of [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1]) sockets.push(await admit(thread))
  assert.deepEqual(
    sockets.map(({ destroyed }) => destroyed),
    [...Array(3).fill(true), ...Array(8).fill(false)]
  )
  assert.equal(all[0].size, 8)
})

test('a silent connection that is relayed gives way before a newer one', async (t) => {
  const { all, admit } = await threadsWith(t, 1, 2)
  const [relayed, newer] = [await admit(0), await admit(0)]
  all[0].relayed.add(relayed)
  all[0].dropIdle()
  await admit(0)
  assert.deepEqual([relayed.destroyed, newer.destroyed], [true, false])
})

test('silent connections make room for newcomers on every thread, and an active one stays', async (t) => {
  const node = await startNode(t, { find: { threads: 3 }, http: { connections: 12 } })
  const active = await dial(t, portOf(node))
  const silent = []
  for (let round = 1; round <= 10; round++) {
    active.socket.write(LOOKUP)
    await until('it is answered', () => statusesOf(active).length === round)
    silent.push(...(await Promise.all([1, 2, 3].map(() => dial(t, portOf(node))))))
  }
  await until('the rest are turned away', () => silent.filter(({ heard }) => heard.includes('http.connections')).length >= 19)
  assert.ok((await openConnections(node)) <= 12)
  assert.deepEqual(statusesOf(active), Array(10).fill(404))
})

test('clients that trickle or idle are dropped, whether a thread or the routes have them', async (t) => {
  const node = await startNode(t, { http: { requestTimeout: '200ms', idleTimeout: '1500ms' } })
  const idle = await Promise.all(['', LOOKUP, HEALTH, HEALTH + HEALTH].map((text) => dial(t, portOf(node), text)))
  const slow = await dial(t, portOf(node), 'GET /health HTTP/1.1\r\nX: ')
  await until('it is closed', () => slow.socket.destroyed || void slow.socket.write('x'))
  assert.match(slow.heard, /^HTTP\/1.1 408[^]*http.requestTimeout/)
  await Promise.all(idle.map(({ closed }) => closed))
  assert.deepEqual(idle.map(statusesOf), [[], [404], [200], [200, 200]])
  assert.equal(await openConnections(node), 0)
})

test('requests that do not wait for their answers are all answered, in order', async (t) => {
  const node = await startNode(t)
  const client = await dial(t, portOf(node))
  client.socket.setNoDelay()
  for (let index = 0; index < 600; index++) {
    client.socket.write(index % 3 === 0 ? HEALTH : LOOKUP)
    if (index < 100) await new Promise(setImmediate)
  }
  await until('all are answered', () => statusesOf(client).length >= 600)
  assert.deepEqual(statusesOf(client), Array(200).fill([200, 404, 404]).flat())
})

test('a stop waits neither for a stalled client nor for threads that are being started anew', async (t) => {
  const starts = t.mock.method(Worker.prototype, 'postMessage')
  const node = await startNode(t, { find: { threads: 2 } })
  const started = () => starts.mock.calls.filter((call) => call.arguments[0].type === 'start').map((call) => call.this)
  const stalled = await dial(t, portOf(node), 'POST /multihash HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\n')
  await until('it is counted', async () => (await openConnections(node)) === 1)
  await node.stop()
  await stalled.closed
  await node.start()
  await started().at(-1).terminate()
  await until('the first new thread is started', () => started().length > 4)
  await node.stop()
  assert.deepEqual([...new Set(started().map(({ threadId }) => threadId))], [-1])
})
