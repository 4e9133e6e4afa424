/** The daemon on a disk that fails. */
import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { grow, synced } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { createDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { faults, startPublisher } from '../support/publisher.js'
import { smallDisk, withoutSmallDisk } from '../support/small-disk.js'
import { limitFiles, without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { assertSound, cut, filesOf, flip, mended } from './support.js'

const CONFIG = { listen: { p2p: 'none' }, store: { minFreeDisk: 0 } }
const DISK_BYTES = 40 * 2 ** 20
const fileOf = ({ path }, folder, ending) => filesOf(join(path, 'store', folder), ending)[0]

async function ipnid({ path, under = [] }, ...args) {
  const [command, ...rest] = [...under, process.execPath, bin, ...args]
  const child = new Child(command, rest, { env: { ...process.env, IPNID_PATH: path } })
  return { status: (await child.exited).code, stdout: child.stdout, stderr: child.stderr }
}

/** A stopped node with one advertisement in a run, and small ones in several writes of the log. It runs in this process, unless `asProcess`. */
async function scene(t, { asProcess, path } = {}) {
  const node = await startNode(t, CONFIG, { path })
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const large = await chain.add('large', multihashes('large', 5000), { chunkSize: 2000 })
  await synced(node, publisher)
  await node.admin('POST', '/compact')
  const small = []
  for (let round = 0; round < 4; round++) {
    small.push(...(await grow(chain, 3)))
    await synced(node, publisher)
  }
  await node.stop()
  return { daemon: asProcess ? createDaemon(t, { path: node.path, base: node.config }) : node, chain, publisher, large, small }
}

async function assertWhole({ daemon, chain }) {
  await daemon.answersAs(chain)
  assert.equal(
    (await daemon.provider(chain.id)).IndexCount,
    chain.steps.reduce((sum, step) => sum + step.multihashes.length, 0)
  )
  if (daemon.child) assert.deepEqual(await daemon.kill('SIGTERM'), { code: 0, signal: null })
  else await daemon.stop()
  await assertSound(daemon.path)
}

/** Runs a command so that reads of one file fail with EIO. `when` counts each thread's reads. */
const failingReads = (file, when, trace = '/dev/null') =>
  `strace -D -f --seccomp-bpf -o ${trace} -P ${file} -e trace=read,pread64 -e inject=read,pread64:error=EIO:when=${when}`.split(' ')

test("a read of the records' log that fails at a start loses nothing", { skip: without('strace') }, async (t) => {
  const held = await scene(t, { asProcess: true })
  const { daemon, publisher } = held
  const [log, trace, requests] = [fileOf(daemon, 'records', '.log'), join(scratch(), 'trace'), publisher.count('EntryChunk')]
  daemon.under = failingReads(log, '1+')
  await assert.rejects(daemon.start(), /\.log cannot be read \(EIO.*nothing was changed/)
  daemon.under = failingReads(log, '1', trace)
  await daemon.start()
  assert.match(readFileSync(trace, 'utf8'), /EIO.*INJECTED/)
  assert.equal((await daemon.status()).Damage, undefined)
  await assertWhole(held)
  assert.equal(publisher.count('EntryChunk'), requests)
})

test(
  'a log that can never be read is given up by check --repair, and its advertisements are fetched again',
  { skip: without('strace') },
  async (t) => {
    const held = await scene(t)
    const { daemon } = held
    const under = failingReads(fileOf(daemon, 'records', '.log'), '1+')
    assert.match((await ipnid({ path: daemon.path, under }, 'check', '--repair')).stdout, /\.log cannot be read/)
    await daemon.start()
    await mended(daemon)
    await assertWhole(held)
  }
)

test("a flipped bit in the records' log is reported, and what is missing is fetched again", async (t) => {
  const held = await scene(t)
  const { daemon, publisher, large } = held
  flip(fileOf(daemon, 'records', '.log'), (size) => size * 0.7)
  const { status, stdout, stderr } = await ipnid(daemon, 'check')
  assert.equal(status, 1)
  assert.match(stdout, /^records\/\d+\.log has a wrong checksum$/m)
  assert.match(stderr, /ipnid check --repair/)
  await daemon.start()
  await mended(daemon)
  assert.match(
    (await ipnid(daemon, 'admin', 'status', '--indexer', daemon.addresses.admin)).stdout,
    /^Damage: records\/\d+\.log has a wrong checksum \(.*; mended /m
  )
  await assertWhole(held)
  assert.equal(publisher.count(large.chunks[0]), 1)
})

for (const when of ['is stopped', 'runs']) {
  test(`a run's table that is cut while the daemon ${when} is set aside and fetched again, and other content answers meanwhile`, async (t) => {
    const held = await scene(t, { asProcess: when === 'runs' })
    const { daemon, publisher, large, small } = held
    if (when === 'runs') await daemon.start()
    cut(fileOf(daemon, 'runs', '.ldb'), when === 'runs' ? 100_000 : 4096)
    const heal = publisher.fail('EntryChunk', faults.status(503))
    if (when !== 'runs') await daemon.start()
    await Promise.all(large.multihashes.slice(0, 50).map((multihash) => daemon.find(multihash)))
    await until('the mending waits', async () => (await daemon.status()).Damage?.[0].WaitingFor.includes(publisher.id))
    await daemon.answersAs(small)
    assert.equal((await daemon.advertisementStatus(large)).State, 'resyncing')
    heal()
    await mended(daemon)
    await assertWhole(held)
    assert.equal(publisher.count(small[0].chunks[0]), 1)
  })
}

test('a table of the records that is cut while the daemon runs fails no lookup, and is mended', async (t) => {
  const held = await scene(t, { asProcess: true })
  const { daemon, small } = held
  await daemon.start()
  for (const table of filesOf(join(daemon.path, 'store/records'), '.ldb')) cut(table, Infinity)
  await Promise.all(small.map((step) => daemon.find(step.multihashes[0])))
  // So small a store may lie wholly in LevelDB's cache, where the lookups meet no damage.
  await daemon.admin('POST', '/compact')
  await mended(daemon)
  assert.match(daemon.child.stderr, /the store is damaged/)
  await assertWhole(held)
})

test('check --repair sets aside a run whose damage a start would not meet', async (t) => {
  const held = await scene(t)
  const { daemon } = held
  const table = fileOf(daemon, 'runs', '.ldb')
  flip(table, (size) => size / 2)
  assert.equal((await ipnid(daemon, 'check')).status, 1)
  assert.equal(fileOf(daemon, 'runs', '.ldb'), table)
  const { status, stdout } = await ipnid(daemon, 'check', '--repair', '--json')
  assert.deepEqual([status, JSON.parse(stdout).Repaired, JSON.parse(stdout).Problems.length], [0, true, 1])
  await daemon.start()
  await mended(daemon)
  await assertWhole(held)
})

test(
  'under a limit on the size of files, lookups that no cache holds go on, and ingest resumes by itself',
  { skip: without('prlimit') },
  async (t) => {
    const held = await scene(t, { asProcess: true })
    const { daemon, chain, publisher } = held
    await daemon.start()
    limitFiles(1, daemon.child.pid)
    const before = [...chain.steps]
    await grow(chain, 3)
    await publisher.announce(daemon, { expect: 503 })
    assert.match((await daemon.status()).Paused, /File too large/)
    // LevelDB is closed once its log has been read for another try.
    await until(
      'LevelDB is closed',
      () => spawnSync('sh', ['-c', `ls -l /proc/${daemon.child.pid}/fd | grep -q records/LOCK`]).status !== 0
    )
    await daemon.answersAs(before)
    assert.match((await ipnid(daemon, 'check')).stderr, /in use by another process/)
    limitFiles('unlimited', daemon.child.pid)
    await daemon.agrees(chain)
    await daemon.idle(publisher)
    assert.equal((await daemon.status()).Damage, undefined)
    await assertWhole(held)
  }
)

test('announces that get 503 while writes fail are taken once that ends', { skip: without('prlimit') }, async (t) => {
  const daemon = createDaemon(t)
  await daemon.start({ ...CONFIG, limits: { strangers: 2 } })
  const publishers = []
  for (let count = 0; count < 4; count++) {
    const chain = await createChain()
    await chain.add('first', multihashes(`first of ${count}`, 5))
    publishers.push(await startPublisher(t, chain))
  }
  const [known, ...strangers] = publishers
  await synced(daemon, known)
  const oldHead = known.chain.steps[0].cid

  limitFiles(1, daemon.child.pid)
  // The announce whose write fails first may be synced before that shows, and a stranger would then be one no more.
  await grow(known.chain, 1)
  await known.announce(daemon, { expect: 503 })
  await strangers[0].announce(daemon, { expect: 503 })
  await strangers[1].announce(daemon, { expect: 503 })
  await strangers[2].announce(daemon, { expect: 503 })
  await grow(known.chain, 3)
  await known.announce(daemon, { expect: 503 })
  await known.announce(daemon, { expect: 503, cid: oldHead })
  limitFiles('unlimited', daemon.child.pid)

  for (const { chain } of [known, strangers[0], strangers[1]]) await daemon.agrees(chain)
  assert.equal(strangers[2].count('Advertisement'), 0, 'no more are kept than limits.strangers')
  assert.deepEqual(await daemon.kill('SIGTERM'), { code: 0, signal: null })
})

function remount(path, mode) {
  const [, pid, folder] = /^\/proc\/(\d+)\/root(.*)/.exec(path)
  execFileSync('nsenter', ['-m', '-t', pid, 'mount', '-o', `remount,${mode}`, folder])
}

const UNWRITABLE = {
  full: [
    (path) => assert.throws(() => writeFileSync(join(path, 'filler'), Buffer.alloc(DISK_BYTES)), { code: 'ENOSPC' }),
    (path) => rmSync(join(path, 'filler'))
  ],
  'read-only': [(path) => remount(path, 'ro'), (path) => remount(path, 'rw')]
}

for (const [state, [spoil, restore]] of Object.entries(UNWRITABLE)) {
  test(
    `on a disk that is ${state} the daemon starts and serves lookups, and ingests once that ends`,
    { skip: withoutSmallDisk },
    async (t) => {
      const held = await scene(t, { asProcess: true, path: await smallDisk(t, DISK_BYTES) })
      const { daemon, chain, publisher } = held
      spoil(daemon.path)
      await daemon.startAsConfigured()
      await daemon.answersAs(chain)
      assert.match((await daemon.status()).Paused, /no space left|read-only/i)
      await daemon.admin('POST', '/backup', { Folder: scratch() })
      assert.deepEqual(await daemon.kill('SIGTERM'), { code: 0, signal: null })
      await daemon.startAsConfigured()
      restore(daemon.path)
      await until('ingest resumes', async () => !(await daemon.status()).Paused)
      await grow(chain, 3)
      await synced(daemon, publisher)
      await assertWhole(held)
    }
  )
}
