/** How long `ipnid compare` takes, with its defaults, on two indexers that have the same chains. */
import { Command } from 'commander'
import assert from 'node:assert/strict'
import { resolve } from 'node:path'
import { ipnid } from '../cmd/run.js'
import { isIsolated, runIsolated, withoutIsolation } from '../support/isolate.js'
import { startIndexer } from './indexers.js'
import { ingest } from './ingest.js'
import { buildLoad } from './load/build.js'
import { withScope } from './scope.js'

const { peer, providers, advertisements } = new Command('node dist/test/bench/compare.js')
  .option('--peer <binary>', 'storetheindex as the first indexer, in place of an ipnid', (text) => resolve(text))
  .option('--providers <count>', 'each with a chain of its own', Number, 300)
  .option('--advertisements <count>', 'of each, with 40 entries', Number, 100)
  .parse()
  .opts()

async function run(scope) {
  const load = await buildLoad('compare', { publishers: providers, advertisements, entries: 40 })
  const urls = []
  for (const name of [peer ? 'storetheindex' : 'ipnid', 'ipnid']) {
    const subject = await startIndexer(scope, name, { peer })
    await ingest(scope, subject, load)
    await subject.settle()
    urls.push(subject.addresses.finder)
  }
  const start = performance.now()
  const { code, stdout, stderr } = await ipnid({}, 'compare', ...urls)
  assert.equal(code, 0, stdout + stderr)
  console.log(`${stdout}It took ${((performance.now() - start) / 1000).toFixed(1)} s.`)
}

if (isIsolated()) {
  await withScope(run)
} else {
  const obstacle = withoutIsolation()
  if (obstacle) throw new Error(obstacle)
  process.exitCode = await runIsolated(process.execPath, process.argv.slice(1))
}
