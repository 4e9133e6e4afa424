/** A disk that really fills up, with the pause at `store.minFreeDisk` turned off. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import '../../src/polyfills.js'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const SIZE = 40 * 2 ** 20
const mountThen = (folder, command) => ['-m', 'sh', '-c', `mount -t tmpfs -o size=${SIZE} tmpfs "$0" && ${command}`, folder]
const skip = spawnSync('unshare', mountThen(scratch(), 'true')).status === 0 ? false : 'no small file system can be mounted here'

/** It is mounted for one process, and goes with it. */
async function smallDisk(t) {
  const folder = scratch()
  const holder = new Child('unshare', mountThen(folder, 'echo mounted && exec sleep 600'))
  t.after(() => holder.kill())
  await holder.prints('mounted')
  return `/proc/${holder.pid}/root${folder}`
}

for (const ending of ['room comes back', 'the node is stopped first']) {
  test(`a full disk is a named fault that stops no lookup and loses nothing, when ${ending}`, { skip }, async (t) => {
    const path = await smallDisk(t)
    const daemon = await startDaemon(t, { store: { minFreeDisk: 0 } }, { path })
    const chain = await createChain()
    const publisher = await startPublisher(t, chain)
    const first = await chain.add('first', multihashes('first', 20_000))
    await publisher.announce(daemon)
    await daemon.indexed(first)

    for (let index = 0; index < 30; index++)
      await chain.add(`later ${index}`, multihashes(`later ${index}`, index % 10 === 0 ? 20_000 : 500))
    const filled = Promise.withResolvers()
    publisher.fail('Advertisement', faults.until(filled.promise))
    await publisher.announce(daemon)
    assert.throws(() => writeFileSync(join(path, 'filler'), Buffer.alloc(SIZE)), { code: 'ENOSPC' })
    filled.resolve()
    assert.match(await until('ingest is paused', async () => (await daemon.status()).Paused), /No space left on device/)
    await daemon.answersAs([first])
    await publisher.announce(daemon, { expect: 503 })

    if (ending !== 'room comes back') assert.deepEqual(await daemon.kill('SIGTERM'), { code: 0, signal: null })
    rmSync(join(path, 'filler'))
    if (ending !== 'room comes back') await daemon.start()
    await daemon.agrees(chain)
    for (const step of chain.steps) await daemon.indexed(step)
    await daemon.restart()
    await daemon.answersAs(chain)
  })
}
