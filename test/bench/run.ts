/** Runs the chosen workloads on each indexer in turn. One that fails is reported, and the others go on. */
import { mkdirSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem } from 'node:os'
import { dirname } from 'node:path'
import { startIndexer, tuning } from './indexers.js'
import { say, watchOthers, watchStolen } from './observe.js'
import { rounded } from './report/rows.js'
import { withScope } from './scope.js'
import { WORKLOADS } from './workloads/index.js'

function machine() {
  return { cores: availableParallelism(), cpu: cpus()[0]?.model, memoryGiB: Math.round(totalmem() / 2 ** 30), node: process.versions.node }
}

/** In the results, `figures` and `stolen` are by indexer and then by figure. */
export async function run(options, file) {
  const results = {
    date: new Date().toISOString(),
    machine: machine(),
    scales: Object.fromEntries(options.only.map((workload) => [workload, options.scale])),
    tuning: { ...tuning(), ...(options.profile && { profile: true }) },
    figures: {},
    stolen: {},
    failures: []
  }
  const save = () => writeFileSync(file, `${JSON.stringify(results, undefined, 2)}\n`)
  mkdirSync(dirname(file), { recursive: true })
  const [stolenShare, othersLoad] = [watchStolen(), watchOthers()]
  const indexers = ['ipnid', options.baseline && 'baseline', options.peer && 'storetheindex'].filter(Boolean)

  for (const workload of options.only) {
    /** Steal time counts from the note before, unless it is given. */
    const noteFor = (indexer) => (figures, stolenMeanwhile) => {
      const sinceLast = stolenShare()
      const stolen = stolenMeanwhile ?? sinceLast
      for (const [key, value] of Object.entries(figures)) {
        ;(results.figures[indexer] ??= {})[`${workload}.${key}`] = value
        ;(results.stolen[indexer] ??= {})[`${workload}.${key}`] = stolen
      }
      const list = Object.entries(figures).map(([key, value]) => `${key} ${rounded(value)}`)
      say(`${indexer}: ${list.join(', ')}${stolen > 0.05 ? ` (steal ${Math.round(stolen * 100)}%)` : ''}`)
      save()
    }
    const attempt = (indexer, work) =>
      withScope(work).catch((error) => {
        results.failures.push({ workload, indexer, message: error.message })
        say(`${workload} failed: ${error.stack}`)
      })
    const each = async (work, { alone, keepAs } = {}) => {
      for (const indexer of options.prepare ? [] : indexers.slice(0, alone ? 1 : undefined)) {
        await attempt(indexer, async (scope) => {
          const subject = await startIndexer(scope, indexer, { ...options, keepAs })
          stolenShare()
          await work(scope, subject, noteFor(indexer))
        })
      }
    }
    say(workload)
    await attempt(undefined, (scope) => WORKLOADS[workload][0]({ scope, options, each, noteFor }))
  }
  results.othersLoad = othersLoad()
  save()
  return results
}
