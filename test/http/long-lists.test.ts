/** Lists of 10,000 publishers are made in slices, and no further than their client reads. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import { createChain } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { ask, metric } from './ask.js'
import { startBareServers } from './bare-servers.js'

const COUNT = 10_000

/** Servers whose lists count the items that are made: in all, and at most in one turn of the event loop. */
async function start(t, address = '/dns4/a.invalid/tcp/80/http') {
  const made = { all: 0, inTurn: 0, most: 0 }
  function* list(item) {
    for (let index = 0; index < COUNT; index++) {
      if (made.inTurn++ === 0) setImmediate(() => (made.inTurn = 0))
      made.all++
      made.most = Math.max(made.most, made.inTurn)
      // Slices are measured in time, so each item takes some however fast the machine is.
      for (const end = performance.now() + 0.01; performance.now() < end;);
      yield item(`Peer${index}`)
    }
  }
  const idle = { state: 'idle', addresses: [address], progress: {}, backlog: { walks: 0, advertisements: 1 }, gaps: [], skipped: [] }
  const { addresses } = await startBareServers(t, {
    finder: { providers: async () => list((id) => ({ id, addresses: [address], indexCount: 0 })) },
    ingest: { publisherStatuses: () => list((publisher) => ({ ...idle, publisher })) },
    diagnosis: { providerStates: () => list(() => 'active') }
  })
  return { ...addresses, made }
}

/** Sends requests on one connection, and reads nothing. */
async function unread(t, url, ...paths) {
  const socket = connect(new URL(url).port, '127.0.0.1').pause()
  t.after(() => socket.destroy())
  await once(socket, 'connect')
  socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`).join(''))
  return socket
}

test('no list is made in one turn of the event loop', async (t) => {
  const { finder, ingest, admin, made } = await start(t)
  for (const [url, countOf] of [
    [`${finder}/providers`, ({ json }) => json.length],
    [`${ingest}/sync/status`, ({ json }) => Object.keys(json).length],
    [`${admin}/metrics`, ({ text }) => metric(text, 'ipnid_backlog_advertisements')],
    [`${admin}/metrics`, ({ text }) => metric(text, 'ipnid_providers{state="active"}')],
    [`${finder}/overview/publishers`, ({ json }) => json.matches]
  ]) {
    assert.equal(countOf(await ask(url)), COUNT, url)
    assert.ok(made.most <= COUNT / 10, `${String(url)} made ${made.most} items in one turn`)
  }
})

test('a list that is not read is not made', async (t) => {
  for (const [server, path] of [
    ['finder', '/providers'],
    ['ingest', '/sync/status']
  ]) {
    const { made, ...addresses } = await start(t, `/dns4/${'a'.repeat(10_000)}`)
    await unread(t, addresses[server], path)
    await until('the list has begun and stands still', async () => {
      const before = made.all
      await ask(`${addresses[server]}/health`)
      return before > 0 && made.all === before
    })
    assert.ok(made.all < COUNT / 2, `${path} made ${made.all} items`)
  }
})

test('listings of the mirror that wait behind an unread answer give their slots back when their client leaves', async (t) => {
  const write = scratch()
  const { cid } = await (await createChain()).add('a', [])
  const name = `${String(cid)}.car.gz`
  // More than a connection's buffers take.
  writeFileSync(join(write, name), Buffer.alloc(32 << 20))
  const node = await startNode(t, { mirror: { write }, listen: { carMirror: '/ip4/127.0.0.1/tcp/0' } })
  const listing = '/carmirror/?list=true'
  for (let round = 0; round < 2; round++) {
    const socket = await unread(t, node.addresses.carMirror, `/carmirror/${name}`, ...Array(8).fill(listing))
    await once(socket, 'readable')
    assert.equal(String(socket.read(12)), 'HTTP/1.1 200')
    socket.destroy()
  }
  const statuses = async () =>
    (await Promise.all([1, 2, 3, 4].map(() => ask(node.addresses.carMirror + listing)))).map(({ status }) => status)
  await until('four listings are served at once', async () => (await statuses()).every((status) => status === 200), 10_000)
})
