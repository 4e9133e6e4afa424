import { Command, InvalidArgumentError } from 'commander'
import { resolve } from 'node:path'
import { USUAL, WORKLOADS } from './workloads/index.js'

const STEPS = ['hits', 'misses', 'routing', 'latency', 'restart', 'cold', 'lane']

/** A parser for names with commas, where a key of `groups` stands for several. */
const listOf = (known, groups) => (text) => {
  const names = text.split(',').flatMap((name) => ({ all: known, ...groups })[name] ?? name)
  const unknown = names.find((name) => !known.includes(name))
  if (unknown !== undefined) throw new InvalidArgumentError(`There is no "${unknown}"; see --help.`)
  return names
}

function amount(text) {
  const [, digits, suffix] = /^(\d+(?:\.\d+)?)([kmg]?)$/i.exec(text) ?? []
  const value = digits * { '': 1, k: 1e3, m: 1e6, g: 1e9 }[suffix?.toLowerCase()]
  if (!(value > 0)) throw new InvalidArgumentError('Give a number such as 0.1, 500, 20k, 1.5M or 1G.')
  return value
}

/** npm runs scripts in the project's root, and says where it was called. */
const path = (text) => resolve(process.env.INIT_CWD ?? '', text)

export function readOptions() {
  const list = Object.entries(WORKLOADS).map(([name, [, text]]) => `  ${name.padEnd(12)}${String(text)}`)
  const [workloads, steps] = [listOf(Object.keys(WORKLOADS), { usual: USUAL }), listOf(STEPS, { none: [] })]
  return new Command('npm run bench --')
    .description('Drives ipnid, and others after it, from outside with the same chains. Needs Linux and wrk.')
    .option('--peer <binary>', 'compare with this storetheindex', path)
    .option('--baseline <folder>', 'compare with another built checkout of ipnid', path)
    .option('--only <workloads>', 'names from the list below, "usual" or "all", with commas', workloads, USUAL)
    .option('--steps <steps>', `what follows a shape's ingest: ${STEPS.join(', ')}, "none" or "all"`, steps, STEPS.slice(0, -1))
    .option('--scale <factor>', 'of every size but those of start and huge', amount, 1)
    .option('--multihashes <count>', 'for huge', amount, 1e9)
    .option('--runs <count>', 'give the median of this many runs, in which the indexers take turns to go first', amount, 1)
    .option('--seconds <count>', 'of each wrk run', amount, 4)
    .option('--data <folder>', "keep the shapes' stores here, and skip the ingest of one that is there", path)
    .option('--profile <folder>', "write CPU profiles of ipnid's threads here, and print the costliest functions", path)
    .option('--prepare', 'only build the chains and keys, which are kept in .cache/bench')
    .option('--json <file>', 'where the results go, after each step (default: dist/bench.json)', path)
    .option('--from <file>', 'run nothing, and report these results; repeat it to join runs', (file, files = []) => [...files, path(file)])
    .option('--docs', 'write the tables into docs/performance.md, and the chart to docs/performance.svg')
    .addHelpText('after', `\nWorkloads:\n${list.join('\n')}\n\nIPNID_* variables reach ipnid, for tuning.`)
    .parse()
    .opts()
}
