import { isDeepStrictEqual } from 'node:util'

/** The results of several runs as one; later figures win. `mixed` lists those for which the two indexers' now come from different runs. */
export function joinResults(runs) {
  const [figures, runOf] = [{}, {}]
  for (const run of runs) {
    if (!isDeepStrictEqual(run.options, runs[0].options)) throw new Error('runs of different sizes cannot be joined')
    for (const [name, own] of Object.entries(run.figures)) {
      figures[name] = { ...figures[name], ...own }
      for (const key of Object.keys(own)) (runOf[key] ??= {})[name] = run
    }
  }
  return {
    ...runs.at(-1),
    figures,
    mixed: Object.entries(runOf)
      .filter(([, { ipnid, storetheindex }]) => ipnid && storetheindex && ipnid !== storetheindex)
      .map(([key]) => key),
    tuning: Object.assign({}, ...runs.map(({ tuning }) => tuning)),
    othersLoad: Math.max(...runs.map(({ othersLoad = 0 }) => othersLoad)),
    failures: runs.flatMap(({ failures }) => failures)
  }
}
