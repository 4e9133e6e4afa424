/** Runs the chosen workloads on each indexer in turn. One that fails is reported, and the others go on. */
import { mkdirSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem } from 'node:os'
import { dirname } from 'node:path'
import { Child } from '../support/process.js'
import { without } from '../support/tools.js'
import { startIndexer, tuning } from './indexers.js'
import { watchOthers, watchStolen } from './observe.js'
import { rounded } from './rows.js'
import { withScope } from './scope.js'
import { ceilings } from './workloads/ceilings.js'
import { cluster } from './workloads/cluster.js'
import { cbor, crowd, depth, far, popular, publish, scale } from './workloads/fresh.js'
import { libp2p } from './workloads/libp2p.js'
import { loaded } from './workloads/loaded.js'

const SHARING_ONE_INDEXER = ['bulk', 'lookups', 'latency', 'small', 'during']

export async function run(options, file) {
  const { multihashes, advertisements, publishers, records, car, seconds, awake, nodeFlags, peer } = options
  const results = {
    date: new Date().toISOString(),
    machine: {
      cores: availableParallelism(),
      cpu: cpus()[0]?.model,
      memoryGiB: Math.round(totalmem() / 2 ** 30),
      node: process.versions.node
    },
    options: { multihashes, advertisements, publishers, records, car, seconds, awake },
    tuning: { ...tuning(), ...(nodeFlags.length > 0 && { nodeFlags }) },
    figures: {},
    failures: []
  }
  const say = (text) => console.error(`${(performance.now() / 1000).toFixed(0).padStart(5)} s  ${text}`)
  const save = () => writeFileSync(file, `${JSON.stringify(results, undefined, 2)}\n`)
  mkdirSync(dirname(file), { recursive: true })

  const stolenShare = watchStolen()
  const noteFor = (name) => (figures) => {
    results.figures[name] = { ...results.figures[name], ...figures }
    const stolen = stolenShare()
    say(
      `${name}: ${Object.entries(figures)
        .map(([key, value]) => `${key} ${rounded(value)}`)
        .join(', ')}${stolen > 0.05 ? ` (the host kept ${Math.round(stolen * 100)}%)` : ''}`
    )
    save()
  }
  const attempt = (workload, indexer, work) =>
    withScope(work).catch((error) => {
      results.failures.push({ workload, indexer, message: error.message })
      say(`${workload} failed: ${error.stack}`)
      save()
    })

  const othersLoad = watchOthers()
  const spinners = awake ? cpus().map(() => new Child('chrt', ['--idle', '0', 'sh', '-c', 'while :; do :; done'])) : []
  const chosen = new Set(options.only)
  const lack = chosen.has('libp2p') && without('go')
  if (lack) {
    chosen.delete('libp2p')
    say(`libp2p: left out, as ${lack}`)
  }
  const shared = SHARING_ONE_INDEXER.filter((name) => chosen.has(name))
  const plan = Object.entries({ ceilings, loaded, cbor, libp2p, crowd, far, popular, publish, cluster, depth, scale }).filter(([name]) =>
    name === 'loaded' ? shared.length > 0 : chosen.has(name)
  )
  for (const [name, workload] of plan) {
    const label = name === 'loaded' ? shared.join(', ') : name
    const each = async (work, { alone } = {}) => {
      for (const indexer of peer && !alone ? ['ipnid', 'storetheindex'] : ['ipnid']) {
        say(`${label}: running ${indexer}`)
        stolenShare()
        await attempt(label, indexer, async (scope) => work(scope, await startIndexer(scope, indexer, options), noteFor(indexer)))
      }
    }
    say(`${label}: preparing`)
    await attempt(label, undefined, (scope) => workload({ scope, options, chosen, each, noteFor }))
  }
  await Promise.all(spinners.map((spinner) => spinner.kill()))
  results.othersLoad = othersLoad()
  save()
  return results
}
