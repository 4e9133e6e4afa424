/** The kill -9 loop. `CRASH_KILLS=500 CRASH_SEED=7 node --test dist/test/e2e/crash.test.js` runs it at length. */
import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { BITSWAP, createChain, digests, HTTP, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { SERVE, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { synced } from './scenes.js'

const KILLS = Number(process.env.CRASH_KILLS ?? 5)
const SEED = process.env.CRASH_SEED ?? '1'
const KILLS_A_STORE = 10
/** A test starts the daemon up to eleven times. */
const SLOW = { timeout: 600_000 }
/** Every few advertisements fill the buffer, so that flushes and merges are always near. */
const CONFIG = { store: { bufferSize: '256KiB' } }

/** Whole numbers below a bound, the same for the same seed. */
function randomOf(seed) {
  let drawn = 0
  return (bound) => digests(seed, 1, drawn++).readUInt32BE() % bound
}

/** A few contexts, used again and again, whose multihashes overlap within and between the chains. */
async function extendAtRandom(chain, random) {
  for (let count = 0; count < 8; count++) {
    const [context, kind] = [`context ${random(12)}`, random(10)]
    const options = { codec: ['dag-json', 'dag-cbor'][random(2)], metadata: [BITSWAP, HTTP][random(2)] }
    if (kind === 0) await chain.remove(context)
    else if (kind === 1) await chain.update(context, options.metadata)
    else if (kind === 2) await chain.setAddresses([`/dns4/provider.invalid/tcp/${1 + random(9999)}`])
    else
      await chain.add(context, multihashes('pool', kind < 5 ? 1 + random(20) : 1000 + random(5000), random(400_000)), {
        ...options,
        chunkSize: 700
      })
  }
}

/** Too large for the log, so it is written as a run. No later advertisement removes it, so its chunks are certain to be fetched. */
const LARGE = { entries: 9000, chunks: 10 }

function addLarge(chain, random) {
  const list = multihashes('pool', LARGE.entries, random(400_000))
  return chain.add(`large ${chain.steps.length}`, list, { chunkSize: LARGE.entries / LARGE.chunks })
}

function unfinishedRuns({ path }) {
  const folder = join(path, 'store/runs')
  return existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.unfinished')) : []
}

function isSuspended({ child: { pid } }) {
  return readdirSync(`/proc/${pid}/task`).every((task) => /\) [TZ] /.test(readFileSync(`/proc/${pid}/task/${task}/stat`, 'utf8')))
}

/** Suspends the daemon while it writes a run. Resolves to false, with the daemon running, if `work` has ended first. */
async function suspendInRun(daemon, work) {
  let outcome
  work.then(
    () => (outcome = {}),
    (error) => (outcome = { error })
  )
  for (; !outcome; await sleep(1)) {
    if (unfinishedRuns(daemon).length === 0) continue
    daemon.child.process.kill('SIGSTOP')
    await until('the daemon is suspended', () => isSuspended(daemon))
    if (unfinishedRuns(daemon).length > 0) return true
    daemon.child.process.kill('SIGCONT')
  }
  if (outcome.error) throw outcome.error
  return false
}

/** `start` gives the daemon work that writes a run, and resolves to `{ work }`. It is repeated until the daemon is caught at it. */
async function killInRun(daemon, start) {
  await until('the daemon is caught writing a run', async () => suspendInRun(daemon, (await start()).work))
  await daemon.kill()
  assert.notDeepEqual(unfinishedRuns(daemon), [], 'the kill left no run unfinished')
}

/** Leaves the `count`th request of a kind unanswered, so that the work which `start` orders cannot end before the kill. */
async function killAtRequest({ daemon, publishers }, kind, count, start) {
  let held
  const ends = publishers.map((publisher) =>
    publisher.fail(kind, () => {
      if (--count > 0 || held) return SERVE
      held = publisher
      return undefined
    })
  )
  await Promise.all(publishers.map(start))
  await until(`a request for an ${kind} is held`, () => held)
  assert.equal((await daemon.syncStatus(held.id)).State, 'syncing')
  await daemon.kill()
  for (const end of ends) end()
}

const allIdle = ({ daemon, publishers }) => Promise.all(publishers.map((publisher) => daemon.idle(publisher)))

async function announceLarge({ daemon, publishers, random }) {
  for (const { chain } of publishers) await addLarge(chain, random)
  await Promise.all(publishers.map((publisher) => publisher.announce(daemon)))
}

/** Each fails unless its kill lands in that work. Every announce or order is acknowledged first, and none is ever repeated. */
const KILLERS = {
  'mid-walk': (scene) => killAtRequest(scene, 'Advertisement', 1 + scene.random(12), (publisher) => publisher.announce(scene.daemon)),
  'mid-chunk': (scene) =>
    killAtRequest(scene, 'EntryChunk', 1 + scene.random(2 * LARGE.chunks), (publisher) => publisher.announce(scene.daemon)),
  'mid-flush': (scene) =>
    killInRun(scene.daemon, async () => {
      await announceLarge(scene)
      return { work: allIdle(scene) }
    }),
  async 'mid-merge'(scene) {
    const compact = () => scene.daemon.admin('POST', '/compact')
    const ingest = () => announceLarge(scene).then(() => allIdle(scene))
    // Once the log is empty and ingest is idle, only a merge writes a run.
    await ingest()
    await compact()
    await killInRun(scene.daemon, async () => {
      await ingest()
      return { work: compact() }
    })
  },
  async 'mid-resync'(scene) {
    await allIdle(scene)
    const resync = ({ id }) => scene.daemon.admin('POST', `/ingest/sync/${id}?resync=true`)
    await killAtRequest(scene, 'EntryChunk', 1 + scene.random(4 * LARGE.chunks), resync)
  }
}

for (let first = 0; first < KILLS; first += KILLS_A_STORE) {
  const seed = `${SEED}/${first}`
  test(`after kill -9 at any moment the node resumes unprompted, and ends as an undisturbed one (seed ${seed})`, SLOW, async (t) => {
    const random = randomOf(seed)
    const daemon = await startDaemon(t, CONFIG)
    const publishers = [await startPublisher(t, await createChain()), await startPublisher(t, await createChain())]
    const chains = publishers.map(({ chain }) => chain)
    const killers = Object.values(KILLERS)
    for (let kill = first; kill < Math.min(KILLS, first + KILLS_A_STORE); kill++) {
      for (const chain of chains) {
        await extendAtRandom(chain, random)
        await addLarge(chain, random)
      }
      await killers[kill % killers.length]({ daemon, publishers, random })
      await daemon.start()
    }

    for (const publisher of publishers) await daemon.idle(publisher)
    await until('merges have ended', async () => !(await daemon.status()).Store.Merging)
    await daemon.answersAs(...chains)
    const undisturbed = await startNode(t, CONFIG)
    for (const publisher of publishers) {
      await synced(undisturbed, publisher)
      const [crashed, calm] = [await daemon.provider(publisher.id), await undisturbed.provider(publisher.id)]
      assert.deepEqual({ ...crashed, LastAdvertisementTime: '' }, { ...calm, LastAdvertisementTime: '' })
    }
  })
}
