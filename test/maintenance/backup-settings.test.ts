/** A backup has the settings that its node ran with, wherever they came from. */
import assert from 'node:assert/strict'
import { appendFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { createIndexer } from '../../src/index.js'
import { output } from '../cmd/run.js'
import { createPeer } from '../support/chain.js'
import { TEST_CONFIG } from '../support/config.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { openToOthers } from '../support/tree.js'

const { id: blocked } = await createPeer()

async function restoredFrom(node, ...flags) {
  const [backup, path] = [join(scratch(), 'backup'), scratch()]
  await output(node, 'admin', 'backup', backup, ...flags)
  assert.deepEqual(openToOthers(backup), [])
  await output({ path }, 'restore', backup)
  return { path, text: readFileSync(join(path, 'config.json'), 'utf8') }
}

test('a backup has the settings from flags and variables, and only names the secrets among them', async (t) => {
  const plain = { IPNID_POLICY_EXCEPT: blocked, IPNID_LIMITS_CHUNKS: '7', IPNID_FIND_READER_PRIVACY: 'false' }
  const secret = { IPNID_ADMIN_TOKEN: 'a-token-with-hunter2', IPNID_MIRROR_READ: 'http://me:hunter2@127.0.0.1:1/mirror' }
  const env = { ...plain, ...secret }
  const daemon = await startDaemon(t, { limits: { chunks: 3, nesting: 5 } }, { env, args: ['--reader-privacy'] })
  appendFileSync(join(daemon.path, 'config.json'), '\n# why it is so\n')
  const { path, text } = await restoredFrom({ path: daemon.path, env })
  const wanted = await loadConfig({ path: daemon.path, env: plain, overrides: { find: { readerPrivacy: true } } })
  assert.deepEqual(await loadConfig({ path }), wanted)
  assert.deepEqual([wanted.policy.except, wanted.limits.chunks, wanted.limits.nesting], [[blocked], 7, 5])
  assert.match(text, /secret.*: admin\.token, mirror\.read\n[^]*why it is so/)
  assert.doesNotMatch(text, /hunter2/)

  appendFileSync(join(daemon.path, 'config.json'), 'spoilt')
  const spoilt = await restoredFrom({ env: secret }, '--indexer', daemon.addresses.admin)
  await assert.rejects(loadConfig({ path: spoilt.path }), { code: 'ERR_CONFIG' })
  assert.ok(spoilt.text.includes(blocked))
})

test("a backup has the settings from a library's options", async (t) => {
  const config = { ...TEST_CONFIG, policy: { except: [blocked] } }
  const indexer = await createIndexer({ path: scratch(), config })
  t.after(() => indexer.stop())
  const { path } = await restoredFrom({}, '--indexer', indexer.addresses.admin)
  assert.deepEqual(await loadConfig({ path }), await loadConfig({ overrides: config }))
})
