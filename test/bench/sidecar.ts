/**
 * Kubo's sidecar under boxo's client, which by default sends batches of 100 as Kubo does. Needs Linux and Go.
 *
 *   node dist/test/bench/sidecar.js rate [COUNT] [BATCH] [PROVIDER]   CIDs a second until all are advertised, against index-provider's binary
 *   node dist/test/bench/sidecar.js memory [COUNT] [BATCH]            peak memory: provided and indexed, provided again, restarted
 */
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, loadavg } from 'node:os'
import { join } from 'node:path'
import { goProvide } from '../interop/go-provide.js'
import { buildGo, goMultihash } from '../interop/go.js'
import { jsonLines, LOOPBACK, startCommand } from '../publisher/support.js'
import { startDaemon } from '../support/daemon.js'
import { isIsolated, runIsolated, withoutIsolation } from '../support/isolate.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'

/** Children end with this process. */
const scope = { after: () => {} }
const [name, count, batch = 100, binary] = process.argv.slice(2)
const key = Buffer.from(privateKeyToProtobuf(await generateKeyPair('Ed25519'))).toString('base64')
const provide = (url, count) => goProvide(url, { key, context: 'bench', count, batch: Number(batch), concurrency: availableParallelism() })

const peakMiB = ({ pid }) => Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024)

function processorSeconds({ pid }) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return (Number(fields[11]) + Number(fields[12])) / 100
}

async function startSidecar(path, ...flags) {
  const child = startCommand(scope, path, ['publish', '--listen-routing', LOOPBACK, '--json', ...flags])
  await child.prints('"event":"routing"')
  const events = (kind) => jsonLines(child.stdout.slice(0, child.stdout.lastIndexOf('\n'))).filter(({ event }) => event === kind)
  const advertised = (count) =>
    until('all is advertised', () => events('advertised').reduce((sum, { entries }) => sum + entries, 0) === count)
  return { child, events, advertised, url: events('routing')[0].urls[0] }
}

/** With its defaults, but for its addresses. It advertises each 1,000 CIDs before it answers. */
async function startIndexProvider(binary) {
  const env = { ...process.env, PROVIDER_PATH: scratch(), GOLOG_LOG_LEVEL: 'error' }
  execFileSync(binary, ['init'], { env, stdio: 'ignore' })
  const file = join(env.PROVIDER_PATH, 'config')
  const config = JSON.parse(readFileSync(file, 'utf8'))
  config.Bootstrap = { Peers: [], MinimumPeers: 0 }
  config.DirectAnnounce.URLs = []
  config.DelegatedRouting.ListenMultiaddr = '/ip4/127.0.0.1/tcp/50617'
  writeFileSync(file, JSON.stringify(config))
  const child = new Child(binary, ['daemon', '--log-level', 'error'], { env })
  const url = 'http://127.0.0.1:50617'
  await until('index-provider listens', () => (child.running ? fetch(url).catch(() => {}) : assert.fail(child.stderr)))
  return { child, url, advertised: () => {} }
}

async function measureRate(name, { child, url, advertised }, count) {
  const before = processorSeconds(child)
  const { seconds } = await provide(url, count)
  const answered = performance.now()
  await advertised(count)
  const rate = count / (seconds + (performance.now() - answered) / 1000)
  const microseconds = ((processorSeconds(child) - before) * 1e6) / count
  console.log(`${name}: ${Math.round(rate)} CIDs/s, ${microseconds.toFixed(1)} µs of processor time each, peak ${peakMiB(child)} MiB`)
  await child.kill('SIGTERM')
  return rate
}

async function rate(count = 1e6, binary) {
  const ours = await measureRate('ipnid', await startSidecar(scratch()), count)
  if (binary) console.log(`ratio: ${(ours / (await measureRate('index-provider', await startIndexProvider(binary), count))).toFixed(2)}`)
}

async function memory(count = 1e7) {
  const [path, indexer] = [scratch(), await startDaemon(scope)]
  const first = await startSidecar(path, '--announce', indexer.addresses.ingest)
  await provide(first.url, count)
  await first.advertised(count)
  const advertisements = first.events('advertised')
  for (const { advertisement } of advertisements) await indexer.indexed(advertisement)
  for (let i = 0; i < count; i += Math.ceil(count / 1000)) assert.equal((await indexer.find(goMultihash('bench', i))).length, 1)
  console.log(`provided and indexed, in ${advertisements.length} advertisements: peak ${peakMiB(first.child)} MiB`)
  await first.child.kill()

  const start = performance.now()
  const second = await startSidecar(path, '--announce', indexer.addresses.ingest)
  console.log(`restarted after a kill in ${((performance.now() - start) / 1000).toFixed(1)} s`)
  await provide(second.url, count + 1)
  await second.advertised(1)
  console.log(`provided again, which advertised none of them: peak ${peakMiB(second.child)} MiB`)
}

const workload = { rate, memory }[name]
assert.ok(
  workload && (count === undefined || Number(count) > 0),
  'usage: sidecar.js rate [COUNT] [BATCH] [PROVIDER] | memory [COUNT] [BATCH]'
)
// Modules can be downloaded only outside the namespace.
await buildGo()
if (!isIsolated() && !withoutIsolation()) process.exit(await runIsolated(process.execPath, process.argv.slice(1)))
assert.ok(!binary || isIsolated(), 'index-provider runs only in a loopback-only network namespace')
// An exit, unlike a death by signal, ends the child processes and removes the folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
await workload(count && Number(count), binary)
console.log(`load average: ${loadavg()[0].toFixed(1)} on ${availableParallelism()} cores`)
process.exit(0)
