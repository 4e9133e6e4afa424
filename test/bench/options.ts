import { Command, InvalidArgumentError } from 'commander'
import { resolve } from 'node:path'

/** Those up to `ceilings` make the main table, and run unless others are chosen. */
const WORKLOADS = {
  bulk: 'dag-json ingest from 4 publishers; then memory, restart and disk',
  lookups: 'hits and misses after the bulk load (implies bulk)',
  latency: 'announce to findable, after the bulk load if that runs',
  small: 'a chain of small advertisements, after the bulk load if that runs',
  during: 'lookups during a second bulk load (implies bulk)',
  cbor: 'the bulk load in dag-cbor',
  libp2p: 'the bulk load from Go publishers over libp2p (needs go)',
  ceilings: 'what the machine does without an indexer',
  scale: 'ipnid only: the bulk load and lookups at ten times the size',
  depth: 'ipnid only: memory for the small chain, and for one ten times as long',
  crowd: 'many publishers at once',
  far: 'a publisher 50 ms away',
  popular: 'one multihash with many records',
  cluster: 'ipnid only: on Cassandra, against the bare driver (needs java and mvn)',
  publish: 'ipnid only: publishing a CAR file, against reading and hashing it'
}
const ALL = Object.keys(WORKLOADS)
const USUAL = ALL.slice(0, ALL.indexOf('ceilings') + 1)

function workloads(text) {
  const names = text.split(',').flatMap((name) => ({ all: ALL, usual: USUAL })[name] ?? name)
  const unknown = names.find((name) => !ALL.includes(name))
  if (unknown !== undefined) throw new InvalidArgumentError(`There is no workload "${unknown}"; see --help.`)
  return names
}

function amount(text) {
  const [, digits, suffix] = /^(\d+(?:\.\d+)?)([km]?)$/i.exec(text) ?? []
  const value = Math.round(digits * { '': 1, k: 1e3, m: 1e6 }[suffix?.toLowerCase()])
  if (!(value >= 1)) throw new InvalidArgumentError('Give a number such as 500, 20k or 1.5M.')
  return value
}

/** npm runs scripts in the project's root, and says where it was called. */
const path = (text) => resolve(process.env.INIT_CWD ?? '', text)

export function readOptions() {
  const list = Object.entries(WORKLOADS)
    .map(([name, text]) => `  ${name.padEnd(10)}${text}`)
    .join('\n')
  return new Command('npm run bench --')
    .description('Drives ipnid, and storetheindex beside it, from outside with the same chains. Needs Linux and wrk.')
    .option('--peer <binary>', 'a storetheindex binary; without it ipnid runs alone', path)
    .option('--only <workloads>', 'names from the list below, "usual" or "all", with commas', workloads, USUAL)
    .option('--multihashes <count>', 'the size of a bulk load', amount, 20e6)
    .option('--advertisements <count>', 'the length of the small chain', amount, 20_000)
    .option('--publishers <count>', 'for crowd', amount, 1000)
    .option('--records <count>', 'for popular', amount, 10_000)
    .option('--car <MiB>', 'for publish', amount, 5120)
    .option('--seconds <count>', 'of each wrk run', amount, 8)
    .option('--awake', 'keep idle cores spinning, for a virtual machine whose host is slow to wake them (needs chrt)')
    .option(
      '--node-flags <flags>',
      'for ipnid\'s node, such as "--cpu-prof --cpu-prof-dir=profiles"',
      (text) => text.split(' ').filter(Boolean),
      []
    )
    .option('--json <file>', 'where the results go, after each step (default: .cache/bench.json)', path)
    .option('--chart <file>', 'draw the ratios as SVG', path)
    .option('--from <file>', 'run nothing: report and chart these results; repeat it to join runs', (file, files = []) => [
      ...files,
      path(file)
    ])
    .addHelpText('after', `\nWorkloads:\n${list}\n\nIPNID_* variables reach ipnid, for tuning.`)
    .parse()
    .opts()
}
