/** What writing a CAR mirror costs ingest, and how fast ipnid and storetheindex fill themselves from that mirror. */
import { Command, Option } from 'commander'
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { isIsolated, runIsolated, withoutIsolation } from '../support/isolate.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { startIndexer } from './indexers.js'
import { announceAll, findableAt, ingest } from './ingest.js'
import { buildLoad } from './load/build.js'
import { scatteredProbes } from './load/keys.js'
import { probeAt } from './load/load.js'
import { serve } from './load/serve.js'
import { bulkShape, networkShape, scaled } from './load/shapes.js'
import { cpuSeconds, mainThreadSeconds, watchStolen } from './observe.js'
import { withScope } from './scope.js'

const PATIENCE = 600_000

const { peer, scale, only, profile, data, cold } = new Command('node dist/test/bench/mirror.js')
  .option('--peer <binary>', 'storetheindex, which then reads the same mirror')
  .option('--scale <factor>', 'at 1, bulk is 20 million multihashes, and network 150,000 advertisements of 200 publishers', Number, 1)
  .addOption(new Option('--only <shape>').choices(['bulk', 'network']))
  .option('--data <folder>', 'keeps the mirrors; of one that is there already, only the reading is timed', (text) => resolve(text))
  .option('--cold', "empty the system's caches before each indexer starts, which needs root")
  .option('--profile <folder>', "for V8's profiles of ipnid, of which a summary is printed", (text) => resolve(text))
  .parse()
  .opts()
const shapes = { bulk: bulkShape(scaled(20e6, scale)), network: networkShape(scale) }

const since = (start) => (performance.now() - start) / 1000
const mirrorOf = async (subject) => (await fetch(`${subject.addresses.admin}/mirror`)).json()

/** Runs `work`, which resolves to `{ seconds }` and more, in a new indexer, with nothing else left for the disk to write. */
function measure(name, env, work) {
  execFileSync('sync')
  if (cold) writeFileSync('/proc/sys/vm/drop_caches', '3')
  return withScope(async (scope) => {
    const subject = await startIndexer(scope, name, { peer, env, profile })
    const stolen = watchStolen()
    const result = await work(scope, subject)
    const { child, peakMemory } = subject
    return { ...result, processor: cpuSeconds(child.pid), main: mainThreadSeconds(child.pid), peakMemory, stolen: stolen() }
  })
}

/** Chunks do not come from the publishers, so the end shows only in the answers: those of each chain's two ends, and a sample. */
async function fill(scope, subject, load) {
  const feed = await serve(scope, load)
  const ends = load.publishers.flatMap((_, index) =>
    [index * load.advertisements, (index + 1) * load.advertisements - 1].map((number) => probeAt(load, number))
  )
  const start = performance.now()
  await announceAll(subject, feed)
  let end
  for (const { multihash } of ends) {
    let asked = 0
    // `until` asks seldom enough to leave the processor to the indexer.
    await until('a chain is indexed', async () => ++asked && (await subject.find(multihash)).length > 0, PATIENCE)
    if (asked > 1 || end === undefined) end = performance.now()
  }
  end = (await findableAt(subject, scatteredProbes(load, 400, 0), start, 0)) ?? end
  assert.equal(feed.served.length, 0, `${subject.name} has fetched chunks from the publishers`)
  return { seconds: (end - start) / 1000 }
}

async function write(scope, subject, load) {
  const { start, seconds, feed } = await ingest(scope, subject, load)
  await until('the mirror is written', async () => (await mirrorOf(subject)).Write.PublishersBehind === 0, PATIENCE)
  return { seconds, untilWhole: since(start), fetchedTwice: feed.repeated / (load.count * load.rowsEach) }
}

async function importFrom(folder, subject, load) {
  const start = performance.now()
  await fetch(`${subject.addresses.admin}/mirror/import`, { method: 'POST', body: JSON.stringify({ Location: folder }) })
  await until('the import has ended', async () => (await mirrorOf(subject)).Import.Stage === 'ended', PATIENCE)
  const seconds = since(start)
  await findableAt(subject, scatteredProbes(load, 100, 0), start)
  return { seconds }
}

async function pointAt(storetheindex, folder) {
  const file = join(storetheindex.path, 'config')
  await storetheindex.stop()
  const config = JSON.parse(readFileSync(file, 'utf8'))
  config.Ingest.AdvertisementMirror = { Read: true, Retrieval: { Type: 'local', Local: { BasePath: folder } } }
  writeFileSync(file, JSON.stringify(config))
  await storetheindex.start()
}

async function run(name, load) {
  const folder = data ? join(data, `${name}-${scale}`) : scratch()
  const isKept = data && existsSync(folder)
  const percent = (share) => `${Math.round(100 * share)}%`
  const say = (what, { seconds, processor, main, peakMemory, stolen }, ratio = '') => {
    const costs = `${processor.toFixed(1)} s of processor (main thread ${main.toFixed(1)}), ${Math.round(peakMemory / 2 ** 20)} MiB`
    console.log(`${name}: ${what.padEnd(34)} ${seconds.toFixed(1).padStart(6)} s; ${costs}, ${percent(stolen)} steal  ${ratio}`)
  }
  const times = (base, { seconds }) => (base.seconds / seconds).toFixed(2)

  if (!isKept) {
    const plain = await measure('ipnid', {}, (scope, subject) => ingest(scope, subject, load))
    say('ingest', plain)
    const writing = await measure('ipnid', { IPNID_MIRROR_WRITE: folder }, (scope, subject) => write(scope, subject, load))
    const whole = { ...writing, seconds: writing.untilWhole }
    say('ingest with --mirror-write', writing, `${times(plain, writing)} of the rate`)
    say(
      '  until the mirror is whole',
      whole,
      `${times(plain, whole)} of the rate; ${percent(writing.fetchedTwice)} of blocks fetched twice`
    )
    say('import-mirror', await measure('ipnid', {}, (_scope, subject) => importFrom(folder, subject, load)))
  }
  const reading = await measure('ipnid', { IPNID_MIRROR_READ: folder }, (scope, subject) => fill(scope, subject, load))
  say('ingest with --mirror-read', reading)
  if (!peer) return
  const theirs = await measure('storetheindex', {}, (scope, subject) => pointAt(subject, folder).then(() => fill(scope, subject, load)))
  say('storetheindex from the same mirror', theirs, `ipnid reads ${times(theirs, reading)} times as fast`)
}

if (isIsolated()) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
  for (const [name, shape] of Object.entries(shapes)) if (!only || only === name) await run(name, await buildLoad(name, shape))
} else {
  const obstacle = withoutIsolation()
  if (obstacle) throw new Error(obstacle)
  process.exitCode = await runIsolated(process.execPath, process.argv.slice(1))
}
