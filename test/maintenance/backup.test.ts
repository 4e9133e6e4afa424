import assert from 'node:assert/strict'
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { restoreBackup } from '../../src/maintenance/restore-backup.js'
import { copyLiveDatabase } from '../../src/store/level/records/live-copy.js'
import { json, output, refuses } from '../cmd/run.js'
import { folderOf, openPublisher } from '../publisher/support.js'
import { BITSWAP, createChain, digests, multihashes } from '../support/chain.js'
import { createDaemon, startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { root, scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { openToOthers, treeOf } from '../support/tree.js'
import { until } from '../support/wait.js'
import { clone } from './clone-scene.js'

process.umask(0o022)

const backUp = (node, Folder = join(scratch(), 'backup')) => node.admin('POST', '/backup', { Folder }).then(() => Folder)

async function nodeWithBackup(t) {
  const node = await startNode(t)
  return { node, backup: await backUp(node) }
}

test('a restored backup is the same node: its peer ID, its settings, and the chain of a publisher that was running', async (t) => {
  const [node, served, blocked] = await Promise.all([startNode(t), createChain(), createChain()])
  for (const chain of [served, blocked]) {
    await chain.add('context', multihashes(chain.id, 3))
    await (await startPublisher(t, chain)).announce(node)
    await node.idle(chain)
  }
  await node.reload({ policy: { allow: true, except: [blocked.id] } })
  const publisher = await openPublisher(t, { path: node.path, providerAddresses: ['/dns4/a.invalid/tcp/443/https'] })
  await publisher.put({ contextId: 'kept', metadata: BITSWAP, multihashes: multihashes('published', 5) })
  mkdirSync(join(node.path, 'publisher/chain/provided'), { recursive: true })
  for (const name of ['control.json', 'chain/provided/7']) writeFileSync(join(node.path, 'publisher', name), name)

  const [backup, path] = [scratch(), join(scratch(), 'restored')]
  chmodSync(backup, 0o755)
  await output({}, 'admin', 'backup', backup, '--indexer', node.addresses.admin)
  assert.deepEqual(readdirSync(backup).sort(), ['config.json', 'identity.key', 'publisher', 'store'])
  assert.deepEqual((await json({ path }, 'restore', backup)).Taken, ['publisher', 'config.json', 'identity.key'])
  assert.deepEqual([openToOthers(backup), openToOthers(path)], [[], []])
  assert.equal(readFileSync(join(path, 'publisher/chain/provided/7'), 'utf8'), 'chain/provided/7')
  assert.ok(!existsSync(join(path, 'publisher/control.json')))

  const restored = createDaemon(t, { path })
  await restored.startAsConfigured()
  assert.equal(restored.id, node.id)
  await restored.answersAs(served)
  assert.deepEqual(await restored.find(multihashes(blocked.id, 1)[0]), [])
  const again = await openPublisher(t, { path, providerAddresses: ['/dns4/a.invalid/tcp/443/https'] })
  assert.deepEqual([again.id, again.head], [publisher.id, publisher.head])
})

test('a second node gets the store alone, from a backup and over the network', async (t) => {
  const { node, backup } = await nodeWithBackup(t)
  await openPublisher(t, { path: node.path })
  const [fromBackup, fromNode] = [scratch(), scratch()]
  await output({ path: fromBackup }, 'restore', backup, '--second-node')
  await clone(node.addresses.admin, fromNode)
  for (const path of [fromBackup, fromNode]) {
    assert.deepEqual(readdirSync(path), ['store'])
    assert.deepEqual(openToOthers(path), [])
    for (const name of Object.keys(treeOf(join(path, 'store')))) assert.match(name, /^(records|runs)/)
    assert.notEqual((await startNode(t, {}, { path })).id, node.id)
  }
  assert.equal(statSync(join(node.path, 'store.snapshots')).mode & 0o077, 0)
})

test("a restore keeps what is newer in the node's own folder, and moves another node's identity aside", async (t) => {
  const { node, backup } = await nodeWithBackup(t)
  await node.reload({ limits: { chunks: 3 } })
  await node.stop()
  rmSync(join(node.path, 'store'), { recursive: true })
  const config = readFileSync(join(node.path, 'config.json'))
  assert.deepEqual(await restoreBackup(backup, node.path), { taken: [], kept: ['config.json'] })
  assert.deepEqual(readFileSync(join(node.path, 'config.json')), config)

  const path = scratch()
  await output({ path }, 'init')
  const key = readFileSync(join(path, 'identity.key'))
  const { replaced } = await restoreBackup(backup, path)
  assert.deepEqual(readFileSync(join(replaced, 'identity.key')), key)
  assert.equal((await json({ path }, 'init')).ID, node.id)
})

test('in a data folder that others may enter, all that the node has written is private', async (t) => {
  const path = scratch()
  cpSync(join(root, 'test/fixtures/level-2/store'), join(path, 'store'), { recursive: true })
  for (const folder of [path, join(path, 'store')]) chmodSync(folder, 0o755)
  await startDaemon(t, {}, { path })
  const written = readdirSync(path).filter((name) => name !== 'config.json')
  assert.ok(written.includes('identity.key'))
  for (const name of written) assert.equal(statSync(join(path, name)).mode & 0o077, 0, name)
})

for (const [when, name] of [
  ['before it is whole', '.ipnid-backup-unfinished'],
  ['while its entries move into place', '.ipnid-backup-finished/store']
]) {
  test(`a backup that is killed ${when} is not restored, and can be run again`, { skip: without('strace') }, async (t) => {
    const backup = scratch()
    const renames = '/^rename'
    const under = `strace -D -f -o /dev/null -P ${join(backup, name)} -e trace=${renames} -e inject=${renames}:signal=KILL`.split(' ')
    const daemon = await startDaemon(t, {}, { under })
    await assert.rejects(backUp(daemon, backup))
    await until('the daemon is dead', () => !daemon.child.running)
    assert.ok(existsSync(join(backup, name)))
    await assert.rejects(restoreBackup(backup, scratch()), /cut short/)

    const node = await startNode(t, {}, { path: daemon.path })
    writeFileSync(join(backup, 'notes.txt'), 'mine')
    const before = treeOf(backup)
    await assert.rejects(backUp(node, backup), /not empty/)
    assert.deepEqual(treeOf(backup), before)
    rmSync(join(backup, 'notes.txt'))
    await backUp(node, backup)
    assert.deepEqual(readdirSync(backup).sort(), ['config.json', 'identity.key', 'store'])
  })
}

test("a backup clears what the first release has left of one, and never a user's own files", async (t) => {
  const node = await startNode(t)
  assert.ok(existsSync(join(await backUp(node, folderOf({ 'store.partial-12/records/CURRENT': '' })), 'store')))
  for (const files of [{ 'config.json': '{}' }, { 'store/a': 'a' }, { '.ipnid-backup-unfinished/a': '', 'identity.key': 'key' }]) {
    const folder = folderOf(files)
    const before = treeOf(folder)
    await assert.rejects(backUp(node, folder), /not empty/)
    assert.deepEqual(treeOf(folder), before)
  }
  await assert.rejects(backUp(node, join(node.path, 'publisher/backup')), /lies inside/)
  assert.ok(!existsSync(join(node.path, 'publisher')))

  const folder = scratch()
  const both = await Promise.allSettled([backUp(node, folder), backUp(node, folder)])
  assert.deepEqual(both.map(({ status }) => status).sort(), ['fulfilled', 'rejected'])
  await restoreBackup(folder, scratch())
})

test('a restore that fails changes nothing', async (t) => {
  const { node, backup } = await nodeWithBackup(t)
  const parent = scratch()
  await assert.rejects(restoreBackup(node.path, join(parent, 'new')), { code: 'ERR_STORE_LOCKED' })
  await refuses(/not a URL/, { path: join(parent, 'new') }, 'restore', 's3://bucket/x')
  await refuses(/not a URL/, { path: 's3://bucket/x' }, 'restore', backup)

  // The last step fails: a link to nowhere is in the store's place.
  const path = folderOf({ 'identity.key': 'another', 'config.json': '{}' })
  const before = treeOf(path)
  symlinkSync(join(parent, 'nowhere'), join(path, 'store'))
  await assert.rejects(restoreBackup(backup, path), { code: 'ERR_RESTORE' })
  rmSync(join(path, 'store'))
  assert.deepEqual(treeOf(path), before)

  renameSync(join(backup, 'config.json'), join(backup, 'other'))
  mkdirSync(join(backup, 'publisher'))
  symlinkSync('loop', join(backup, 'publisher/loop'))
  await assert.rejects(restoreBackup(backup, join(parent, 'new/deeper')), /ELOOP/)
  assert.deepEqual(readdirSync(parent), [])
})

test('an init or a migration that fails changes nothing', async () => {
  const broken = folderOf({ 'identity.key': 'no key' })
  await refuses(/private key/, { path: broken }, 'init')
  assert.deepEqual(readdirSync(broken), ['identity.key'])

  const path = scratch()
  cpSync(join(root, 'test/fixtures/level-1/store'), join(path, 'store'), { recursive: true })
  const data = () => ['records', 'runs'].map((name) => treeOf(join(path, 'store', name)))
  const before = data()
  await refuses(/cql|keyspace/i, { path }, 'migrate', '--to', 'cql://')
  assert.deepEqual(data(), before)
})

test('a copy of a LevelDB that writes and compacts has every earlier write, and no hole', async () => {
  const db = new Level(scratch(), { writeBufferSize: 2 ** 16, valueEncoding: 'buffer' })
  let [written, isDone] = [0, false]
  const writing = (async () => {
    for (; !isDone; written++) await db.put(String(written).padStart(8, '0'), digests('value', 32, written))
  })()
  try {
    for (let round = 1; round <= 6; round++) {
      await until('more is written', () => written > round * 300)
      const [least, folder] = [written, scratch()]
      await copyLiveDatabase(db.location, folder)
      const copy = new Level(folder, { createIfMissing: false })
      const keys = (await copy.keys().all()).map(Number)
      await copy.close()
      assert.ok(keys.length >= least)
      assert.equal(keys.at(-1), keys.length - 1)
    }
  } finally {
    isDone = true
    await writing
    await db.close()
  }
})
