import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { ipnid, json, output, refuses } from './run.js'

test('a backup of a running node restores to one that answers the same, and check tells sound from damaged', async (t) => {
  const [daemon, chain] = await Promise.all([startDaemon(t), createChain()])
  await chain.add('large', multihashes('large', 20_000))
  await chain.add('small', multihashes('small', 5))
  const publisher = await startPublisher(t, chain)
  await publisher.announce(daemon)
  await daemon.idle(chain)

  const backup = join(scratch(), 'backup')
  await output(daemon, 'admin', 'backup', backup)
  await refuses(/409/, daemon, 'admin', 'backup', backup)
  await refuses(/another process/, daemon, 'check')
  await publisher.close()

  const path = scratch()
  await refuses(/no store/, { path }, 'check')
  await refuses(/backup/, { path }, 'restore', scratch())
  await output({ path }, 'restore', backup)
  await refuses(/store/, { path }, 'restore', backup)
  const { Postings, Problems } = await json({ path }, 'check')
  assert.deepEqual([Postings, Problems], [20_005, []])
  const restored = await startDaemon(t, {}, { path })
  await restored.answersAs(chain)
  await restored.admin('POST', '/compact')
  await restored.kill('SIGTERM')

  const files = readdirSync(join(path, 'store'), { recursive: true }).map((name) => join(path, 'store', name))
  const largest = files.reduce((a, b) => (statSync(a).size > statSync(b).size ? a : b))
  const bytes = readFileSync(largest)
  writeFileSync(largest, bytes.fill(0, bytes.length >> 1, (bytes.length >> 1) + 100))
  const { code, stderr } = await ipnid({ path }, 'check')
  assert.equal(code, 1)
  assert.match(stderr, /^ipnid: the store has \d+ problem/)
})
