/** Who may use the admin server when no token is set. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { readFileSync, statSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { output } from '../cmd/run.js'
import { createPeer } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { Child } from '../support/process.js'
import { ask } from './ask.js'
import { startBareServers } from './bare-servers.js'

const OTHER_USER = { uid: 54_321, gid: 54_321, cwd: '/' }
const skip = spawnSync(process.execPath, ['-v'], OTHER_USER).status === 0 ? false : 'only root can run a process as another user'
const hasIpv6 = Object.values(networkInterfaces()).some((each) => each.some(({ address }) => address === '::1'))

const FETCH = `
  for (const [method, url, headers] of JSON.parse(process.argv[1])) console.log((await fetch(url, { method, headers })).status)`

/** The statuses that another user gets for `[method, url, headers]` requests. */
async function asOtherUser(...requests) {
  const child = new Child(process.execPath, ['--input-type=module', '-e', FETCH, JSON.stringify(requests)], OTHER_USER)
  assert.equal((await child.exited).code, 0, child.stderr)
  return child.stdout.trim().split('\n').map(Number)
}

test('another user may read, but neither change anything nor copy the store', { skip }, async (t) => {
  const node = await startNode(t)
  const { admin } = node.addresses
  const { id } = await createPeer()
  const { ID } = JSON.parse(await node.admin('POST', '/snapshots'))
  const refused = [
    ['PUT', `/ingest/block/${id}`],
    ['PUT', `/ingest/allow/${id}`],
    ['POST', `/ingest/sync/${id}`],
    ['PUT', `/markadprocessed/${id}`],
    ['DELETE', `/removeprovider/${id}`],
    ['PUT', '/freeze'],
    ...['/importproviders', '/compact', '/backup', '/reloadconfig', '/config/log/level', '/mirror/import', '/snapshots'].map((path) => [
      'POST',
      path
    ]),
    ['GET', `/snapshots/blocks/${ID}`],
    ['HEAD', `/snapshots/digests/${ID}`],
    ['DELETE', `/snapshots/${ID}`]
  ]
  assert.deepEqual(
    await asOtherUser(...refused.map(([method, path]) => [method, admin + path])),
    refused.map(() => 403)
  )
  assert.deepEqual(await asOtherUser(...['/metrics', '/status', '/healthcheck'].map((path) => ['GET', admin + path])), [200, 200, 200])
  assert.equal((await node.status()).Frozen, false)
  await node.admin('POST', `/ingest/sync/${id}`, '/ip4/127.0.0.1/tcp/1/http')

  const token = 'a-token-for-this-test'
  await node.reload({ admin: { token } })
  const freeze = (headers = {}) => ['PUT', `${admin}/freeze`, headers]
  assert.deepEqual(await asOtherUser(freeze(), freeze({ authorization: `Bearer ${token}` })), [401, 200])
})

test('the user is told over IPv6, and from an IPv6 socket with a mapped address', { skip: skip || !hasIpv6 }, async (t) => {
  const start = (admin) => startBareServers(t, { config: { listen: { admin } }, admin: { setFrozen: async () => {} } })
  const v6 = (await start('/ip6/::1/tcp/0')).addresses.admin
  const mapped = (await start('/ip4/127.0.0.1/tcp/0')).addresses.admin.replace('127.0.0.1', '[::ffff:127.0.0.1]')
  for (const url of [v6, mapped]) {
    assert.equal((await ask(`${url}/freeze`, { method: 'PUT', headers: { host: 'localhost' } })).status, 200)
    const script = `http.request(process.argv[1], { method: 'PUT', headers: { host: 'localhost' } }, (r) => console.log(r.resume().statusCode)).end()`
    const child = new Child(process.execPath, ['-e', script, `${url}/freeze`], OTHER_USER)
    await child.exited
    assert.equal(child.stdout, '403\n')
  }
})

test("a socket that was closed before its request is read does not count as root's", { skip }, async (t) => {
  let orders = 0
  const { addresses } = await startBareServers(t, { admin: { setFrozen: async () => orders++, folderToken: async () => undefined } })
  const script = `
    const socket = net.connect(process.argv[1], '127.0.0.1')
    socket.write('PUT /freeze HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n', () => socket.destroy())`
  // The server is in this process, so it reads nothing until the client has gone.
  assert.equal(spawnSync(process.execPath, ['-e', script, new URL(addresses.admin).port], OTHER_USER).status, 0)
  // Users are looked up in turn, so the earlier request has been judged by the time that the second of these is.
  await ask(`${addresses.admin}/freeze`, { method: 'PUT' })
  await ask(`${addresses.admin}/freeze`, { method: 'PUT' })
  assert.equal(orders, 2)
})

test("a proxy's user earns its clients nothing; the data folder's token does", async (t) => {
  const node = await startNode(t)
  const freeze = (authorization = '') =>
    ask(`${node.addresses.admin}/freeze`, { method: 'PUT', headers: { 'x-forwarded-for': '127.0.0.1', authorization } })
  assert.deepEqual([(await freeze()).status, (await freeze('Bearer wrong')).status, (await node.status()).Frozen], [401, 401, false])
  const file = join(node.path, 'admin.token')
  assert.equal(statSync(file).mode & 0o777, 0o600)
  assert.equal((await freeze(`Bearer ${readFileSync(file, 'utf8').trim()}`)).status, 200)
})

const WITHOUT_PROC = ['unshare', '-m', 'sh', '-c', 'mount -t tmpfs none /proc && exec "$@"', 'sh']
const cannotHideProc = spawnSync(WITHOUT_PROC[0], [...WITHOUT_PROC.slice(1), 'true']).status !== 0 && 'no mount namespace can be made'

test("where the system names no socket's user, changes need the token, which the CLI finds", { skip: cannotHideProc }, async (t) => {
  const daemon = await startDaemon(t, {}, { under: WITHOUT_PROC })
  assert.match(await output(daemon, 'admin', 'freeze'), /is frozen/)
  const { status, text } = await ask(`${daemon.addresses.admin}/unfreeze`, { method: 'PUT' })
  assert.deepEqual([status, (await daemon.status()).Frozen], [401, true])
  assert.match(text, /admin\.token in the data folder/)
})
