/** Records a daemon's writes and syncs, and starts on what a power cut would leave. `POWER_CUTS=1000 POWER_SEED=7` runs it at length. */
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { realpathSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gate } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { writeRemains } from './power-cut.js'
import { assertSound, growAtRandom, randomOf } from './support.js'
import { readTrace, tracing } from './trace.js'

const CUTS = Number(process.env.POWER_CUTS ?? 12)
const CUTS_A_RECORDING = 250
/** Every few advertisements fill the log, so that runs are written and merged all along. */
const CONFIG = { listen: { p2p: 'none' }, store: { bufferSize: '32KiB' } }

/** Gives the calls, and for each announce when it was sent, when it was answered, and when its advertisements were called indexed. */
async function record(t, publisher, random) {
  const { chain } = publisher
  const trace = join(scratch(), 'trace')
  const daemon = await startDaemon(t, CONFIG, { path: realpathSync(scratch()), under: tracing(trace), env: { UV_USE_IO_URING: '0' } })
  const rounds = []
  for (let round = 0; round < 6; round++) {
    await growAtRandom(chain, random, 3, 100)
    // This one is too large for the log.
    if (round === 3) await chain.add('large', multihashes('large', 40_000), { chunkSize: 10_000 })
    const steps = [...chain.steps]
    const sent = Date.now()
    await publisher.announce(daemon)
    const answered = Date.now() + 1
    await daemon.idle(publisher)
    for (const step of steps.slice(-4))
      await until('it is done', async () => /indexed|skipped/.test((await daemon.advertisementStatus(step)).State))
    rounds.push({ steps, sent, answered, indexed: Date.now() + 1 })
    if (round % 3 === 1) await daemon.admin('POST', '/compact')
    if (round % 3 === 2) await daemon.kill('SIGTERM')
    if (round === 2) await daemon.start()
  }
  const calls = readTrace(trace, daemon.path)
  const whole = scratch()
  writeRemains(calls, whole)
  execFileSync('diff', ['-r', join(whole, 'store'), join(daemon.path, 'store')])
  return { calls, rounds }
}

/** Asks for the first and the last multihash of each advertisement. */
const sampled = (steps) =>
  steps.map((step) => ({ ...step, multihashes: step.multihashes.filter((_, at, all) => at === 0 || at === all.length - 1) }))

async function assertKeepsItsWord(t, path, publisher, rounds, time) {
  const stepsBy = (moment) => rounds.findLast((round) => round[moment] <= time)?.steps ?? []
  const [sent, answered, indexed] = ['sent', 'answered', 'indexed'].map(stepsBy)
  await assertSound(path).catch((error) => assert.ok(sent.length === 0 && error.code === 'ERR_NOT_FOUND', error))
  const [opened, open] = gate()
  const heal = publisher.fail('*', faults.until(opened))
  publisher.head = sent.at(-1)?.cid ?? null
  const node = await startNode(t, CONFIG, { path })
  try {
    const isRemoved = (step) =>
      sent.slice(sent.indexOf(step)).some(({ isRm, contextId }) => isRm && Buffer.compare(contextId, step.contextId) === 0)
    for (const step of indexed.filter((each) => each.multihashes.length > 0 && !isRemoved(each)))
      assert.equal((await node.find(step.multihashes.at(-1))).length, 1, 'what was called indexed answers with no publisher')
    open()
    if (answered.length > 0) await node.indexed(answered.at(-1))
    if (sent.length > answered.length) await publisher.announce(node)
    if (sent.length > 0) await node.idle(publisher)
    await node.answersAs(sampled(sent))
    assert.equal((await node.status()).Damage, undefined)
  } finally {
    open()
    heal()
    await node.stop()
  }
}

for (let first = 0; first < CUTS; first += CUTS_A_RECORDING) {
  const seed = `${process.env.POWER_SEED ?? 1}/${first}`
  const options = { skip: without('strace'), timeout: 1_800_000 }
  test(`a power cut loses nothing that was promised, and is not taken for damage (seed ${seed})`, options, async (t) => {
    const random = randomOf(seed)
    const publisher = await startPublisher(t, await createChain(), { log: false })
    const { calls, rounds } = await record(t, publisher, random)
    // LevelDB's own diary takes many calls, and means nothing to a start.
    const moments = [...calls.keys()].filter((index) => !/\/LOG|^store\/lock\/./.test(calls[index].paths[0]) || random(8) === 0)
    t.diagnostic(`${calls.length} calls`)
    for (let cut = first; cut < Math.min(CUTS, first + CUTS_A_RECORDING); cut++) {
      const [next, path] = [moments[random(moments.length)], scratch()]
      writeRemains(calls.slice(0, next), path, random)
      // The cut comes just before the next call, by when every promise that is older has been made.
      await assertKeepsItsWord(t, path, publisher, rounds, calls[next].time).catch((cause) => {
        throw new Error(`cut ${cut}, before the ${calls[next].kind} of ${calls[next].paths.join(' ')}: ${cause.message}`, { cause })
      })
      rmSync(path, { recursive: true })
    }
  })
}
