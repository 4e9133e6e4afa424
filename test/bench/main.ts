/** `npm run bench`; `-- --help` lists the options and workloads. */
import { accessSync, constants, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gatherCassandra, withoutCassandra } from '../cluster/cassandra.js'
import { buildGo } from '../interop/go.js'
import { isIsolated, runIsolated } from '../support/isolate.js'
import { root } from '../support/paths.js'
import { without } from '../support/tools.js'
import { readOptions } from './options.js'
import { writeDocs } from './report/docs.js'
import { joinResults } from './report/join.js'
import { tables } from './report/tables.js'
import { run } from './run.js'

/** Set for the second start of this program, inside the namespace. */
const ENTERED = 'BENCH_ENTERED'

function present(results, options) {
  console.log(`\n${tables(results)}`)
  if (options.docs) writeDocs(results)
  return results.failures.length > 0 ? 1 : 0
}

async function main(options) {
  if (options.from) return present(joinResults(options.from.map((file) => JSON.parse(readFileSync(file, 'utf8')))), options)
  if (process.env[ENTERED]) {
    if (options.peer && !isIsolated()) throw new Error('storetheindex runs only in a loopback-only network namespace')
    // An exit, unlike a death by signal, ends the child processes and removes the folders.
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
    return present(await run(options, options.json ?? join(root, 'dist/bench.json')), options)
  }
  const lack = process.platform === 'linux' ? without('wrk') : 'this is not Linux'
  if (lack) throw new Error(lack)
  if (options.peer) accessSync(options.peer, constants.X_OK)
  else if (options.docs) throw new Error('--docs needs --peer')
  if (options.baseline) accessSync(join(options.baseline, 'dist/cmd/ipnid.js'))
  // Modules can be downloaded only outside the namespace.
  if (options.only.includes('libp2p') && !without('go')) await buildGo()
  if (options.only.includes('cluster') && !withoutCassandra()) await gatherCassandra()
  return runIsolated(process.execPath, process.argv.slice(1), { env: { ...process.env, [ENTERED]: '1' } })
}

process.exit(
  await main(readOptions()).catch((error) => {
    console.error(`bench: ${error.message}`)
    return 1
  })
)
