import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createServer } from 'node:http'
import { test } from 'node:test'
import { startDaemon } from '../support/daemon.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { scratch } from '../support/paths.js'
import { output, refuses } from './run.js'

const env = { IPNID_ADMIN_TOKEN: 'a-token-for-this-test' }

for (const host of [LAN, PUBLIC]) {
  test(`no command sends the admin token to ${host} without TLS`, { skip: withoutHosts }, async (t) => {
    let connections = 0
    const server = createServer((_request, response) => response.end()).on('connection', () => connections++)
    await once(server.listen(0, host), 'listening')
    t.after(() => server.close())
    const [{ port }, path] = [server.address(), scratch()]
    const refusal = /token would travel to http:.* unencrypted; .*https:/
    await refuses(refusal, { path, env }, 'restore', `http://${host}:${port}`)
    await refuses(refusal, { path, env }, 'admin', 'status', '--indexer', `${host}:${port}`)
    assert.deepEqual([connections, readdirSync(path)], [0, []])
  })
}

test("the data folder's own daemon gets the token wherever it listens", { skip: withoutHosts }, async (t) => {
  const { path } = await startDaemon(t, { listen: { admin: `/ip4/${LAN}/tcp/0` } }, { env })
  await output({ path, env }, 'admin', 'status')
})
