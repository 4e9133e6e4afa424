/** The results of several runs as one; later figures win. `mixed` lists those for which the two indexers' now come from different runs. */
export function joinResults(runs) {
  const [figures, stolen, runOf] = [{}, {}, {}]
  for (const run of runs) {
    const clash = Object.keys(run.scales).find((name) => runs.some(({ scales }) => (scales[name] ?? run.scales[name]) !== run.scales[name]))
    if (clash) throw new Error(`runs of ${clash} at different scales cannot be joined`)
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
    scales: Object.assign({}, ...runs.map(({ scales }) => scales)),
    medians: Object.assign(
      {},
      ...runs.map(({ scales, medians }) => Object.fromEntries(Object.keys(scales).map((name) => [name, medians?.[name]])))
    ),
    tuning: Object.assign({}, ...runs.map(({ tuning }) => tuning)),
    runs,
    failures: runs.flatMap(({ failures }) => failures)
  }
}
