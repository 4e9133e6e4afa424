import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { IpnidError } from '../../src/errors.js'
import { startFollowing } from '../../src/ingest/follow/following.js'
import { importPublishers } from '../../src/ingest/follow/import-publishers.js'
import { systemClock as clock } from '../../src/util/clock.js'
import { createPeer } from '../support/chain.js'
import { until } from '../support/wait.js'

const [a, b, sidecar, blocked] = (await Promise.all([1, 2, 3, 4].map(() => createPeer()))).map(({ id }) => id)
const ADDRESS = '/dns4/a.invalid/tcp/80/http'
const { signal } = new AbortController()

async function startIndexer(t, answer) {
  const server = createServer(answer)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}

test('each publisher is imported once, and a bad record spoils no other', async (t) => {
  const providers = [
    null,
    { AddrInfo: { ID: 'nonsense', Addrs: null } },
    { AddrInfo: { ID: blocked, Addrs: [] } },
    { AddrInfo: { ID: a, Addrs: [`${ADDRESS}/p2p/${a}`, '/nonsense'] } },
    { AddrInfo: { ID: b, Addrs: ['/dns4/b.invalid/tcp/1'] }, Publisher: { ID: sidecar, Addrs: [ADDRESS] } },
    { AddrInfo: { ID: a, Addrs: ['/dns4/b.invalid/tcp/1'] }, Publisher: { ID: sidecar, Addrs: null } }
  ]
  const url = await startIndexer(t, (request, response) => response.end(request.url === '/base/providers' && JSON.stringify(providers)))
  const calls = []
  const importPublisher = async (...call) => (call[0] === blocked ? Promise.reject(new IpnidError('ERR_BLOCKED', 'no')) : calls.push(call))
  assert.deepEqual(await importPublishers(`${url}/base/`, { importPublisher }, signal), { listed: 4, imported: 2, refused: 2 })
  assert.deepEqual(calls, [
    [a, [ADDRESS], 'loopback'],
    [sidecar, [ADDRESS], 'loopback']
  ])
})

test('following heals after a failure, repeats, and keeps its password out of the log', async (t) => {
  const answers = [(response) => response.writeHead(500).end(), (response) => response.end('<html>')]
  const logins = new Set()
  const url = await startIndexer(t, ({ url: path, headers }, response) => {
    logins.add(headers.authorization)
    if (path !== '/providers') return response.writeHead(404).end()
    return answers.length > 0 ? answers.shift()(response) : response.end(JSON.stringify([{ AddrInfo: { ID: a, Addrs: [ADDRESS] } }]))
  })
  const config = await loadConfig({ overrides: { follow: { indexers: [url.replace('//', '//me:hunter2@')], interval: '10ms' } } })
  const logged = []
  const log = (fields) => logged.push(JSON.stringify(fields))
  let imports = 0
  const following = startFollowing({
    ingest: { importPublisher: async () => imports++ },
    config: () => config,
    clock,
    logger: { info: log, warn: log }
  })
  await until('it has imported twice', () => imports >= 2)
  await following.stop()
  assert.deepEqual([...logins], [`Basic ${btoa('me:hunter2')}`])
  assert.match(logged.join('\n'), /it answered 500.*\n.*not a JSON list.*\n.*"imported":1/)
  assert.doesNotMatch(logged.join('\n'), /hunter2/)
})

test('stopping does not wait for an indexer that hangs', async (t) => {
  let request
  const url = await startIndexer(t, (received) => (request = received))
  const config = await loadConfig({ overrides: { follow: { indexers: [url] } } })
  const following = startFollowing({ ingest: {}, config: () => config, clock, logger: { warn: assert.fail } })
  await until('it has asked', () => request)
  await following.stop()
  await until('it has hung up', () => request.socket.destroyed)
})

test("an indexer's Retry-After counts as seconds or as a date", async (t) => {
  for (const header of ['600', new Date(Date.now() + 600_000).toUTCString()]) {
    const url = await startIndexer(t, (_, response) => response.writeHead(429, { 'retry-after': header }).end())
    await assert.rejects(importPublishers(url, {}, signal), ({ cause }) => cause.retryAfter > 300_000 && cause.retryAfter <= 600_000)
  }
})
