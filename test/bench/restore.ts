/** `ipnid restore URL`, against `cat` copying the same files over a loopback socket. Needs Linux and bash. */
import { Command } from 'commander'
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import { join, resolve } from 'node:path'
import { openIndex } from '../../src/embedded/index.js'
import { BITSWAP, createPeer, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { dropFromPageCache, say } from './observe.js'
import { withScope } from './scope.js'

const options = new Command('node dist/test/bench/restore.js')
  .option('--millions <count>', 'of multihashes in the store', Number, 30)
  .option('--entries <count>', "multihashes in a context; 40 gives the network's shape, which is mostly records", Number, 500_000)
  .option('--rounds <count>', 'of both copies, in turn', Number, 3)
  .option('--data <folder>', "the source's data folder; a store that is there is compacted and used, and config.json replaced", (text) =>
    resolve(text)
  )
  .option('--cold', "drop the source's files from the page cache before each copy")
  .parse()
  .opts()

async function fill(path) {
  const [index, { id }] = await Promise.all([openIndex({ path }), createPeer()])
  for (let context = 0; context * options.entries < options.millions * 1e6; context++)
    await index.put({ provider: id, contextId: Buffer.from(String(context)), metadata: BITSWAP }, multihashes(context, options.entries))
  await index.close()
}

/** Processor seconds of a process, or of the children that it has waited for. */
function processorTime(pid, ofChildren) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return fields.slice(ofChildren ? 13 : 11, ofChildren ? 15 : 13).reduce((sum, ticks) => sum + ticks / 100, 0)
}

/** Runs a command from its start to its end, with nothing else left for the disk to write. */
async function timed(daemon, command, args, env) {
  execFileSync('sync')
  if (options.cold) dropFromPageCache(join(daemon.path, 'store'))
  const used = () => processorTime(daemon.child.pid) + processorTime('self', true)
  const [start, usedBefore] = [performance.now(), used()]
  const child = new Child(command, args, { env: { ...process.env, ...env } })
  assert.equal((await child.exited).code, 0, child.stderr)
  return { seconds: (performance.now() - start) / 1000, processor: used() - usedBefore, stdout: child.stdout }
}

async function restore(daemon, path) {
  const { stdout, ...times } = await timed(daemon, process.execPath, [bin, 'restore', daemon.addresses.admin, '--json'], {
    IPNID_PATH: path
  })
  return { bytes: JSON.parse(stdout).Bytes, ...times }
}

/** The bytes pass through no JavaScript, and end as durable as those of a restore. */
async function plainCopy(daemon, file) {
  const server = createServer({ pauseOnConnect: true }, (socket) =>
    spawn('find', [join(daemon.path, 'store'), '-type', 'f', '-exec', 'cat', '{}', '+'], { stdio: ['ignore', socket, 'inherit'] }).on(
      'exit',
      () => socket.destroy()
    )
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const times = await timed(daemon, 'bash', ['-c', `cat < /dev/tcp/127.0.0.1/${server.address().port} > "$0" && sync "$0"`, file])
  server.close()
  return { bytes: statSync(file).size, ...times }
}

const rate = ({ bytes, seconds }) => bytes / 2 ** 20 / seconds
const described = (copy) =>
  `${Math.round(copy.bytes / 2 ** 20)} MiB in ${copy.seconds.toFixed(1)} s, ${Math.round(rate(copy))} MiB/s, ${copy.processor.toFixed(1)} processor seconds`

await withScope(async (scope) => {
  const path = options.data ?? scratch()
  if (!existsSync(join(path, 'store'))) await fill(path)
  const daemon = await startDaemon(scope, { listen: { p2p: 'none' } }, { path })
  // Or a merge would run beside the copies.
  await daemon.admin('POST', '/compact')
  const target = join(scratch(), 'target')
  const ratios = []
  for (let round = 0; round < options.rounds; round++) {
    const copies = []
    for (const copy of [() => plainCopy(daemon, join(target, 'file')), () => restore(daemon, target)]) {
      mkdirSync(target)
      copies.push(await copy())
      rmSync(target, { recursive: true })
    }
    ratios.push(rate(copies[1]) / rate(copies[0]))
    say(`cat: ${described(copies[0])}; restore: ${described(copies[1])}`)
  }
  console.log(`restore runs at ${ratios.sort((a, b) => a - b)[ratios.length >> 1].toFixed(2)} of a plain copy (median of ${ratios.length})`)
})
