/** Runs the chosen workloads on each indexer in turn. One that fails is reported, and the others go on. */
import { mkdirSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, totalmem } from 'node:os'
import { dirname } from 'node:path'
import { startIndexer, tuning } from './indexers.js'
import { median, MOST_STOLEN, say, watchOthers, watchStolen } from './observe.js'
import { rounded } from './report/rows.js'
import { withScope } from './scope.js'
import { WORKLOADS } from './workloads/index.js'

function machine() {
  return { cores: availableParallelism(), cpu: cpus()[0]?.model, memoryGiB: Math.round(totalmem() / 2 ** 30), node: process.versions.node }
}

/** In the results, `samples` (one for each run), `figures` (their medians) and `stolen` are by indexer and then by figure. */
export async function run(options, file) {
  const results = {
    date: new Date().toISOString(),
    machine: machine(),
    scales: Object.fromEntries(options.only.map((workload) => [workload, options.scale])),
    tuning: { ...tuning(), ...(options.profile && { profile: true }) },
    medians: options.runs > 1 ? Object.fromEntries(options.only.map((workload) => [workload, options.runs])) : {},
    samples: {},
    figures: {},
    stolen: {},
    failures: []
  }
  const save = () => writeFileSync(file, `${JSON.stringify(results, undefined, 2)}\n`)
  mkdirSync(dirname(file), { recursive: true })
  const [stolenShare, othersLoad] = [watchStolen(), watchOthers()]
  const indexers = ['ipnid', options.baseline && 'baseline', options.peer && 'storetheindex'].filter(Boolean)

  /** Of two measurements in one turn, the one with less steal time is kept. */
  function record(indexer, key, turn, sample) {
    const samples = ((results.samples[indexer] ??= {})[key] ??= [])
    if (!(samples[turn]?.stolen < sample.stolen)) samples[turn] = sample
    const value = median(samples.flatMap((each) => each.value))
    ;(results.figures[indexer] ??= {})[key] = value
    ;(results.stolen[indexer] ??= {})[key] = samples.find((each) => each?.value === value)?.stolen
  }

  async function runOnce(workload, turn) {
    /** Steal time counts from the note before, unless it is given. */
    const noteFor = (indexer) => (figures, stolenMeanwhile) => {
      const sinceLast = stolenShare()
      const stolen = stolenMeanwhile ?? sinceLast
      for (const [key, value] of Object.entries(figures)) record(indexer, `${workload}.${key}`, turn, { value, stolen })
      const list = Object.entries(figures).map(([key, value]) => `${key} ${rounded(value)}`)
      say(`${indexer}: ${list.join(', ')}${stolen > 0.05 ? ` (steal ${Math.round(stolen * 100)}%)` : ''}`)
      save()
    }
    const attempt = (indexer, work) =>
      withScope(work).catch((error) => {
        results.failures.push({ workload, indexer, message: error.message })
        say(`${workload} failed: ${error.stack}`)
      })
    /** `alone` leaves storetheindex out. */
    const each = async (work, { alone, keepAs } = {}) => {
      const chosen = options.prepare ? [] : indexers.filter((name) => !alone || name !== 'storetheindex')
      for (const indexer of turn % 2 ? chosen.toReversed() : chosen) {
        const measure = async (scope) => {
          const subject = await startIndexer(scope, indexer, { ...options, keepAs })
          stolenShare()
          await work(scope, subject, noteFor(indexer))
        }
        const stolenInAll = watchStolen()
        await attempt(indexer, measure)
        if (stolenInAll() > MOST_STOLEN) await attempt(indexer, measure)
      }
    }
    say(options.runs > 1 ? `${workload}, run ${turn + 1}` : workload)
    await attempt(undefined, (scope) => WORKLOADS[workload][0]({ scope, options, each, noteFor }))
  }

  for (const workload of options.only) for (let turn = 0; turn < options.runs; turn++) await runOnce(workload, turn)
  results.othersLoad = othersLoad()
  save()
  return results
}
