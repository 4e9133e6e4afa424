import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { test } from 'node:test'
import { ipnid } from '../cmd/run.js'
import { publisherOf } from '../e2e/scenes.js'
import { loadConfig } from '../../src/config/load.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { serving, storetheindexMirror } from './scenes.js'

const MISTYPED = [
  'htp://user:hunter2@127.0.0.1/cars',
  'http//user:hunter2@127.0.0.1/cars',
  'http:/user:hunter2@127.0.0.1/cars',
  'http:user:hunter2@127.0.0.1/cars',
  'user:hunter2@127.0.0.1/cars',
  'http://localhost:12/hunter2@127.0.0.1/cars',
  's3://key:hunter2@bucket',
  'file:///hunter2'
]

test('a mistyped URL is no folder, and its refusal leaves the password out', async () => {
  const mirrors = MISTYPED.flatMap((location) => [{ read: [location] }, { write: location }])
  for (const mirror of [...mirrors, { s3Endpoint: 'http://key:hunter2@127.0.0.1:9000' }]) {
    const error = await loadConfig({ overrides: { mirror } }).then(
      () => assert.fail(`${JSON.stringify(mirror)} is accepted`),
      (each) => each
    )
    assert.equal(error.code, 'ERR_CONFIG')
    assert.doesNotMatch(error.message, /hunter2/)
  }
  for (const write of ['/mnt/backup@2025', 'cars:old', '/run/user/1000/gvfs/sftp:user@host/cars'])
    await loadConfig({ overrides: { mirror: { write } } })
})

test('a password reaches its server, and no status, log or error', async (t) => {
  const logins = new Set()
  const server = await serving(t, (request, response) => {
    logins.add(request.headers.authorization)
    response.writeHead(500).end()
  })
  const [url, publisher] = [server.replace('//', '//user:hunter2@'), await publisherOf(t, 1)]
  const daemon = await startDaemon(t, { mirror: { read: [url] }, log: { level: 'debug' } })
  await publisher.announce(daemon)
  await daemon.agrees(publisher.chain)
  const commands = [
    ['import-mirror', url],
    ['import-mirror', storetheindexMirror(publisher.chain), '--confirm-with', url],
    ['import-mirror', MISTYPED[1]],
    ['mirror-status']
  ]
  let shown = ''
  for (const command of commands) {
    const { stdout, stderr } = await ipnid({}, 'admin', ...command, '--indexer', daemon.addresses.admin)
    shown += stdout + stderr + (await daemon.admin('GET', '/mirror'))
  }
  assert.match(shown, /answered 500/)
  assert.doesNotMatch(shown + daemon.child.stdout + daemon.child.stderr, /hunter2/)
  assert.deepEqual([...logins], [`Basic ${btoa('user:hunter2')}`])
})

test('init refuses a URL for the old configuration', async () => {
  const path = scratch()
  const { code, stderr } = await ipnid({ path }, 'init', '--from-storetheindex', 'https://user:hunter2@127.0.0.1/config')
  assert.notEqual(code, 0)
  assert.match(stderr, /must be a path on this machine/)
  assert.deepEqual(readdirSync(path), [])
})
