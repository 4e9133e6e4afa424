import { Level } from 'level'
import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ask, cidOf } from '../http/ask.js'
import { createChain, multihashes } from '../support/chain.js'
import { TEST_CONFIG, writeConfig } from '../support/config.js'
import { startDaemon } from '../support/daemon.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { json, output, refuses } from './run.js'

const FREE_PORT = TEST_CONFIG.listen.finder
const LISTEN = ['finder', 'ingest', 'admin', 'p2p'].flatMap((name) => [`--listen-${name}`, FREE_PORT])

test('the daemon needs no set-up, says where it is and how to feed it, and logs JSON', async (t) => {
  const path = join(scratch(), 'new')
  const child = new Child(process.execPath, [bin, 'daemon', ...LISTEN], { env: { IPNID_PATH: path } })
  t.after(() => child.kill())
  await child.prints('ipnid is ready')
  const { ID } = await json({ path }, 'init')
  assert.match(
    child.stdout,
    new RegExp(`^Peer ID: ${ID}\nFind: http://127.0.0.1:\\d+\nIngest: (\\S+)\nAdmin: \\S+\nlibp2p: /ip4/.*\n[^]*--announce \\1\n`)
  )
  assert.equal(await output({ path }, 'providers'), 'No providers yet.\n')
  assert.deepEqual(await child.kill('SIGINT'), { code: 0, signal: null })
  assert.ok(
    child.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .some(({ level, msg }) => level === 'info' && msg === 'stopping')
  )
  assert.deepEqual([existsSync(join(path, 'store')), existsSync(join(path, 'addresses.json'))], [true, false])
})

test('SIGTERM stops it cleanly in the middle of a sync, which the next start finishes', async (t) => {
  const [daemon, chain] = await Promise.all([startDaemon(t, { log: { format: 'text' } }), createChain()])
  const ad = await chain.add('a', multihashes('a', 10), { chunkSize: 5 })
  const publisher = await startPublisher(t, chain)
  publisher.fail(ad.chunks[1], faults.hang, 1)
  await publisher.announce(daemon)
  await until('it is in the middle', () => publisher.count(ad.chunks[1]))
  assert.deepEqual(await daemon.kill('SIGTERM'), { code: 0, signal: null })
  assert.match(daemon.child.stderr, /^\[[\d:]+] INFO: stopping/m)
  await daemon.start()
  await daemon.indexed(ad)
  await daemon.answersAs(chain)
  await daemon.restart()
  assert.doesNotMatch(daemon.child.stdout, /index is empty/)
})

test('a start that cannot succeed gives one line', async (t) => {
  const daemon = await startDaemon(t)
  const { port } = new URL(daemon.addresses.finder)
  await refuses(/port \d+ \(listen.ingest\): the port is in use/, {}, 'daemon', ...LISTEN, '--listen-ingest', `/ip4/127.0.0.1/tcp/${port}`)
  await refuses(/in use/, {}, 'daemon', ...LISTEN, '--listen-p2p', `/ip4/127.0.0.1/tcp/${port}`)
  await refuses(/another process/, daemon, 'daemon')
  await refuses(/needs a token/, {}, 'daemon', ...LISTEN, '--listen-admin', '/ip4/0.0.0.0/tcp/0')
  await refuses(/store.location must be/, {}, 'daemon', ...LISTEN, '--store', 'pebble')
  await refuses(/cannot be used with/, {}, 'daemon', '--find-only', '--ingest-only')
  const path = scratch()
  writeConfig(path, { lisen: {} })
  await refuses(/unknown key "lisen"; did you mean "listen"/, { path }, 'daemon')
  assert.equal((await json(daemon, 'admin', 'status')).ID, daemon.id)

  await daemon.kill('SIGTERM')
  const records = new Level(join(daemon.path, 'store/records'))
  await records.put('!version', '99').finally(() => records.close())
  await refuses(/version 99/, daemon, 'daemon')
})

test('flags outrank the environment, which outranks the file', async (t) => {
  const env = { IPNID_LISTEN_INGEST: 'none', IPNID_LISTEN_FINDER: 'none' }
  const daemon = await startDaemon(
    t,
    {},
    { env, args: ['--listen-finder', FREE_PORT, '--listen-p2p', 'none', '--store', 'memory', '--reader-privacy'] }
  )
  const { finder, ingest, p2p } = daemon.addresses
  assert.deepEqual([ingest, p2p, existsSync(join(daemon.path, 'store'))], [undefined, [], false])
  assert.equal((await ask(`${finder}/encrypted/multihash/5620${'00'.repeat(32)}`)).status, 404)
})

test('--ingest-only has no find server, and --find-only serves what that left and takes nothing in', async (t) => {
  const [writer, chain] = await Promise.all([startDaemon(t, {}, { args: ['--ingest-only'] }), createChain()])
  const ad = await chain.add('a', multihashes('a', 3))
  const publisher = await startPublisher(t, chain)
  await publisher.announce(writer)
  await writer.indexed(ad)
  await refuses(/has no find server/, writer, 'find', cidOf(ad.multihashes[0]))
  await writer.kill('SIGTERM')

  const reader = await startDaemon(t, {}, { path: writer.path, args: ['--find-only'] })
  await reader.answersAs(chain)
  await refuses(/503/, reader, 'admin', 'sync', '--pubid', chain.id)
})

test('the commands find the token, and nothing prints it', async (t) => {
  const token = 'a-token-for-this-test'
  const daemon = await startDaemon(t, { admin: { token }, log: { level: 'debug' } })
  const remote = ['admin', 'status', '--indexer', daemon.addresses.admin]
  await refuses(/401: it needs its token in IPNID_ADMIN_TOKEN/, {}, ...remote)
  const printed = [await output({ env: { IPNID_ADMIN_TOKEN: token } }, ...remote), await output(daemon, 'admin', 'reload-config')]
  await daemon.kill('SIGTERM')
  assert.ok(![...printed, daemon.child.stdout, daemon.child.stderr].join().includes(token))
})

test('with no daemon, the commands say so', async (t) => {
  const daemon = await startDaemon(t)
  await daemon.kill()
  for (const args of [['providers'], ['find', cidOf(multihashes('a', 1)[0])], ['admin', 'sync', '--pubid', daemon.id]]) {
    await refuses(/^ipnid: no daemon answers at http:\/\/127.0.0.1:\d+: start one with "ipnid daemon"/, daemon, ...args)
  }
})
