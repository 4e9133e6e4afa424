/** The results of several runs as one; later figures win. `mixed` lists those for which the two indexers' now come from different runs. */
export function joinResults(runs) {
  const [figures, stolen, runOf] = [{}, {}, {}]
  for (const run of runs) {
    if (run.scale !== runs[0].scale) throw new Error('runs of different scales cannot be joined')
    for (const [name, own] of Object.entries(run.figures)) {
      figures[name] = { ...figures[name], ...own }
      stolen[name] = { ...stolen[name], ...run.stolen[name] }
      for (const key of Object.keys(own)) (runOf[key] ??= {})[name] = run
    }
  }
  return {
    ...runs.at(-1),
    figures,
    stolen,
    mixed: Object.entries(runOf)
      .filter(([, { ipnid, storetheindex }]) => ipnid && storetheindex && ipnid !== storetheindex)
      .map(([key]) => key),
    tuning: Object.assign({}, ...runs.map(({ tuning }) => tuning)),
    othersLoad: Math.max(...runs.map(({ othersLoad = 0 }) => othersLoad)),
    failures: runs.flatMap(({ failures }) => failures)
  }
}
