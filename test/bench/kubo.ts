/**
 * `ipnid publish --kubo` beside an indexer: the first sync, rounds with no change, a new pin, an unpin and a restart. Needs Linux.
 *
 *   node dist/test/bench/kubo.js [BLOCKS] [PINS] [IPFS]    a million blocks in 1,000 pins, in the tests' mock or in Kubo's binary
 */
import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { hash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { availableParallelism, loadavg } from 'node:os'
import { join } from 'node:path'
import { MockKubo, RAW } from '../publisher/kubo/mock-kubo.js'
import { carOf, jsonLines, startCommand } from '../publisher/support.js'
import { startDaemon } from '../support/daemon.js'
import { isIsolated, runIsolated, withoutIsolation } from '../support/isolate.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'
import { cpuSeconds } from './observe.js'

const PATIENCE_MS = 3_600_000
const ROUNDS = 5
/** Children end with this process. */
const scope = { after: () => {} }
const [blocks = 1e6, pins = 1000] = process.argv.slice(2, 4).map(Number)
const binary = process.argv[4]
const size = blocks / pins

const blockOf = (codec, bytes) => ({ cid: CID.createV1(codec, Digest.create(0x12, hash('sha256', bytes, 'buffer'))), bytes })
const leafOf = (pin, index) => blockOf(RAW, Buffer.from(`${pin}/${index}`))

/** A pin's blocks, the root first. */
function dagOf(pin) {
  if (size === 1) return [leafOf(pin, 0)]
  const leaves = Array.from({ length: size - 1 }, (_, index) => leafOf(pin, index))
  return [blockOf(dagCbor.code, dagCbor.encode(leaves.map(({ cid }) => cid))), ...leaves]
}

async function startMock() {
  const kubo = await MockKubo.start(scope)
  const pin = (number) => {
    const [root, ...links] = dagOf(number).map(({ cid }) => cid.toString())
    if (links.length > 0) kubo.links.set(root, links)
    kubo.pins.set(root, 'recursive')
  }
  for (let number = 0; number < pins; number++) pin(number)
  return { port: Number(new URL(kubo.url).port), pin, unpin: (root) => kubo.pins.delete(root) }
}

async function startKubo() {
  const env = { ...process.env, IPFS_PATH: scratch(), IPFS_TELEMETRY: 'off' }
  const ipfs = (...args) => execFileSync(binary, args, { env, stdio: ['ignore', 'ignore', 'inherit'] })
  ipfs('init', '--profile', 'test,pebbleds')
  for (const name of ['AutoConf.Enabled', 'Provide.Enabled']) ipfs('config', '--json', name, 'false')
  const daemon = new Child(binary, ['daemon'], { env })
  await daemon.prints('Daemon is ready')
  const port = Number(readFileSync(join(env.IPFS_PATH, 'api'), 'utf8').split('/').at(-1))
  const car = join(scratch(), 'pins.car')
  const pin = (from, to = from + 1) => {
    const dags = Array.from({ length: to - from }, (_, index) => dagOf(from + index))
    const roots = dags.map(([{ cid }]) => cid)
    writeFileSync(car, carOf(dags.flat(), roots))
    ipfs('dag', 'import', car)
  }
  const step = Math.min(Math.ceil(50_000 / size), 500)
  for (let from = 0; from < pins; from += step) pin(from, Math.min(from + step, pins))
  return { port, pin, unpin: (root) => ipfs('pin', 'rm', root) }
}

/** A relay that counts the rounds and the walks. */
async function countCalls(port) {
  const calls = { id: 0, refs: 0 }
  const server = createServer({ noDelay: true }, (socket) => {
    const onward = connect({ port, host: '127.0.0.1', noDelay: true })
    socket.on('data', (bytes) => calls[/^POST \/api\/v0\/(\w+)/.exec(bytes.toString())?.[1]]++)
    socket.on('error', () => onward.destroy()).pipe(onward)
    onward.on('error', () => socket.destroy()).pipe(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { calls, url: `http://127.0.0.1:${server.address().port}` }
}

async function run() {
  const [kubo, indexer, path] = [await (binary ? startKubo() : startMock()), await startDaemon(scope), scratch()]
  const { calls, url } = await countCalls(kubo.port)
  const start = () => startCommand(scope, path, ['publish', '--kubo', url, '--announce', indexer.addresses.ingest, '--json'])
  let child
  const isFound = async ({ cid }) => (await indexer.find(cid.multihash.bytes)).length > 0
  const wait = (what, probe) => until(what, () => (child.running ? probe() : assert.fail(child.stderr)), PATIENCE_MS)
  const rounds = (count, goal = calls.id + count) => wait('rounds have passed', () => calls.id >= goal)
  async function measure(name, work) {
    const [began, cpu, walks] = [performance.now(), cpuSeconds(child.pid), calls.refs]
    await work()
    const peak = Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024)
    const [seconds, used] = [(performance.now() - began) / 1000, cpuSeconds(child.pid) - cpu]
    console.log(`${name}: ${seconds.toFixed(1)} s, ${used.toFixed(2)} s of processor time, ${calls.refs - walks} walks, peak ${peak} MiB`)
  }

  child = start()
  await measure(`${blocks} blocks in ${pins} pins are indexed`, async () => {
    const advertised = () => jsonLines(child.stdout.slice(0, child.stdout.lastIndexOf('\n'))).filter(({ event }) => event === 'advertised')
    await wait('all is advertised', () => advertised().reduce((sum, { entries }) => sum + entries, 0) >= blocks)
    for (const { advertisement } of advertised()) await indexer.indexed(advertisement)
  })
  for (let pin = 0; pin < pins; pin += Math.ceil(pins / 1000)) assert.ok(await isFound(leafOf(pin, pin % Math.max(size - 1, 1))))
  await rounds(3)
  await measure(`${ROUNDS} rounds with no change`, () => rounds(ROUNDS))
  const [[added], [dropped]] = [dagOf(pins), dagOf(pins >> 1)]
  kubo.pin(pins)
  await measure('a new pin is found', () => wait('it is found', () => isFound(added)))
  kubo.unpin(dropped.cid.toString())
  await measure('an unpinned one is gone', () => wait('it is gone', async () => !(await isFound(dropped))))
  await child.kill()
  child = start()
  await measure('a restart after a kill, and three rounds', () => rounds(5))
}

assert.ok(Number.isInteger(size) && size > 0 && size <= 20_000, 'usage: kubo.js [BLOCKS] [PINS] [IPFS], with 1 to 20,000 blocks a pin')
if (!isIsolated() && !withoutIsolation()) process.exit(await runIsolated(process.execPath, process.argv.slice(1)))
assert.ok(!binary || isIsolated(), 'Kubo runs only in a loopback-only network namespace')
// An exit, unlike a death by signal, ends the child processes and removes the folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
await run()
console.log(`load average: ${loadavg()[0].toFixed(1)} on ${availableParallelism()} cores`)
process.exit(0)
