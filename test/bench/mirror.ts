/** What writing a CAR mirror costs ingest, and how fast ipnid and storetheindex fill themselves from that mirror. */
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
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
import { cpuSeconds } from './observe.js'
import { withScope } from './scope.js'

const USAGE = `node dist/test/bench/mirror.js [--peer STORETHEINDEX] [--scale 1] [--only bulk|network]
At scale 1, bulk is 4 million multihashes in 40 advertisements, and network 6,000 advertisements of 200 publishers.`
const PATIENCE = 600_000

const options = { peer: { type: 'string' }, scale: { type: 'string', default: '1' }, only: { type: 'string' }, help: { type: 'boolean' } }
const { peer, scale, only, help } = parseArgs({ options }).values
const shapes = { bulk: bulkShape(scaled(4e6, scale)), network: networkShape(scale / 25) }

const since = (start) => (performance.now() - start) / 1000
const mirrorOf = async (subject) => (await fetch(`${subject.addresses.admin}/mirror`)).json()

/** Times `work`, which resolves to `{ seconds }` and more, in a new indexer. */
function measure(name, env, work) {
  return withScope(async (scope) => {
    const subject = await startIndexer(scope, name, { peer, env })
    const result = await work(scope, subject)
    return { ...result, cpu: cpuSeconds(subject.child.pid) }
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
  return { seconds: (((await findableAt(subject, scatteredProbes(load, 400, 0), start, 0)) ?? end) - start) / 1000 }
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
  const folder = scratch()
  const say = (what, { seconds, cpu }, ratio = '') =>
    console.log(`${name}: ${what.padEnd(34)} ${seconds.toFixed(1).padStart(6)} s ${cpu.toFixed(1).padStart(6)} s of processor  ${ratio}`)
  const times = (base, { seconds }) => (base.seconds / seconds).toFixed(2)

  const plain = await measure('ipnid', {}, (scope, subject) => ingest(scope, subject, load))
  say('ingest', plain)
  const writing = await measure('ipnid', { IPNID_MIRROR_WRITE: folder }, async (scope, subject) => {
    const { start, seconds } = await ingest(scope, subject, load)
    await until('the mirror is written', async () => (await mirrorOf(subject)).Write.PublishersBehind === 0, PATIENCE)
    return { seconds, whole: since(start) }
  })
  const whole = { ...writing, seconds: writing.whole }
  say('ingest with --mirror-write', writing, `${times(plain, writing)} of the rate`)
  say('  until the mirror is whole', whole, `${times(plain, whole)} of the rate`)

  const reading = await measure('ipnid', { IPNID_MIRROR_READ: folder }, (scope, subject) => fill(scope, subject, load))
  say('ingest with --mirror-read', reading)
  const importing = await measure('ipnid', {}, async (_scope, subject) => {
    const start = performance.now()
    await fetch(`${subject.addresses.admin}/mirror/import`, { method: 'POST', body: JSON.stringify({ Location: folder }) })
    await until('the import has ended', async () => (await mirrorOf(subject)).Import.Stage === 'ended', PATIENCE)
    const seconds = since(start)
    await findableAt(subject, scatteredProbes(load, 100, 0), start)
    return { seconds }
  })
  say('import-mirror', importing)
  if (!peer) return
  const theirs = await measure('storetheindex', {}, (scope, subject) => pointAt(subject, folder).then(() => fill(scope, subject, load)))
  say('storetheindex from the same mirror', theirs, `ipnid reads ${times(theirs, reading)} times as fast`)
}

if (help) {
  console.log(USAGE)
} else if (isIsolated()) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
  for (const [name, shape] of Object.entries(shapes)) if (!only || only === name) await run(name, await buildLoad(name, shape))
} else {
  const obstacle = withoutIsolation()
  if (obstacle) throw new Error(obstacle)
  process.exitCode = await runIsolated(process.execPath, process.argv.slice(1))
}
