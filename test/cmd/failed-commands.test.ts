/** An admin command that fails changes nothing. */
import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { test } from 'node:test'
import { createAdmin } from '../../src/admin/admin.js'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { keys } from '../../src/catalog/records/records.js'
import { loadConfig } from '../../src/config/load.js'
import { silentLogger } from '../../src/log.js'
import { LiveConfig } from '../../src/node/live-config.js'
import { startNode as startBareNode } from '../../src/node/start.js'
import { openStore } from '../../src/store/open.js'
import { synced } from '../e2e/scenes.js'
import { ask } from '../http/ask.js'
import { filesOf, mirrorStatus, written } from '../mirror/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { mergeConfig, TEST_CONFIG } from '../support/config.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { output, refuses } from './run.js'

async function start(t, config) {
  const node = await startNode(t, config)
  const chain = await createChain()
  await chain.add('a', multihashes('a', 3))
  return { node, chain, publisher: await startPublisher(t, chain), indexer: ['--indexer', node.addresses.admin] }
}

test('rm-provider --block of an unknown provider does not block it', async (t) => {
  const { node, chain, publisher, indexer } = await start(t)
  const command = ['admin', 'rm-provider', '--provider', chain.id, '--block', ...indexer]
  await refuses(/404.*is not known/, {}, ...command)
  await synced(node, publisher)
  await node.answersAs(chain)

  await output({}, ...command)
  await publisher.announce(node, { expect: 403 })
})

test("a reload that fails in the mirror's settings applies no other, and the mirror is still written", async (t) => {
  const write = scratch()
  const { node, chain, publisher } = await start(t, { mirror: { write } })
  const before = await mirrorStatus(node)
  await assert.rejects(node.reload({ policy: { allow: false }, mirror: { read: ['http://user:100%@127.0.0.1:1/'] } }))
  assert.deepEqual(await mirrorStatus(node), before)
  await synced(node, publisher)
  await written(node)
  await until('the file is there', () => filesOf(write).some((name) => name.includes(String(chain.head))))

  const { Applied } = JSON.parse(await node.reload({ mirror: { read: undefined } }))
  assert.deepEqual(Applied, ['policy.allow'])
})

test('a reload that fails as the mirrors are prepared leaves the whole configuration as it was', async (t) => {
  const first = await loadConfig({ overrides: mergeConfig(TEST_CONFIG, { store: { location: 'memory' }, mirror: { write: scratch() } }) })
  // loadConfig would refuse this password, so the node is handed the settings directly.
  const mirror = { ...first.mirror, read: ['http://user:100%@127.0.0.1:1/'] }
  let next = { ...first, policy: { ...first.policy, allow: false }, mirror }
  const reloads = []
  const liveConfig = new LiveConfig(first, async () => next)
  liveConfig.onReload((config) => reloads.push(config))
  const node = await startBareNode({ liveConfig, logger: silentLogger })
  t.after(() => node.stop())
  const status = async () => (await ask(`${node.addresses.admin}/mirror`)).text
  const before = await status()

  await assert.rejects(node.admin.reloadConfig(), { message: /begins no escape/, stack: /Mirrors\.prepare|openReadable|HttpStore/ })
  assert.equal(liveConfig.get(), first)
  assert.deepEqual([reloads, await status()], [[], before])

  next = { ...next, mirror: first.mirror }
  assert.deepEqual((await node.admin.reloadConfig()).applied, ['policy.allow'])
  assert.equal(reloads.length, 1)
})

test('a backup to a URL is refused, by the command and by the route', async (t) => {
  const { node, indexer } = await start(t)
  const cwd = scratch()
  const child = new Child(process.execPath, [bin, 'admin', 'backup', 's3://bucket/x', ...indexer], { cwd })
  assert.deepEqual([(await child.exited).code, readdirSync(cwd)], [1, []])
  assert.match(child.stderr, /not a URL/)
  const { status, text } = await ask(`${node.addresses.admin}/backup`, { json: { Folder: 's3://bucket/x' } })
  assert.deepEqual([status, /not a URL/.test(text)], [400, true])
})

test('a setting whose write meets a fault of the store is taken back', async (t) => {
  const config = await loadConfig({ overrides: { store: { location: 'memory' } } })
  const store = await openStore(scratch(), config.store, silentLogger, config.cql)
  const catalog = await openCatalog(store)
  t.after(() => closeCatalog(catalog))
  const admin = createAdmin({ catalog, onPolicy() {} })
  const mended = Promise.withResolvers()
  const write = store.records.write.bind(store.records)
  store.records.write = async (...batch) => {
    store.records.write = write
    store.fault = () => 'the disk is full'
    await mended.promise
    store.fault = () => undefined
    return write(...batch)
  }
  await assert.rejects(admin.setAllowed('peer', false), /the disk is full/)
  assert.equal(catalog.resident.setting(keys.allowed('peer')), undefined)
  mended.resolve()
  await catalog.recordStore.durable()
  assert.equal(await catalog.recordStore.get(keys.allowed('peer')), undefined)
})
