/** `npm run cassandra -- [--hosts N] [port]`: a Cassandra to try a cluster on, with its data in .cache/. */
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { root } from '../support/paths.js'
import { startCassandra, VERSION, withoutCassandra } from './cassandra.js'

const MAX_HOSTS = 9

function wholeNumber(what, text, most) {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > most) throw new Error(`${what} must be a whole number from 1 to ${most}, not "${text}"`)
  return Number(text)
}

async function serve() {
  const { values, positionals } = parseArgs({ options: { hosts: { type: 'string', default: '1' } }, allowPositionals: true })
  if (positionals.length > 1) throw new Error('the arguments are [--hosts N] [port]')
  const hosts = wholeNumber('--hosts', values.hosts, MAX_HOSTS)
  const port = wholeNumber('the port', positionals[0] ?? '9042', 65_534)
  const lack = withoutCassandra()
  if (lack) throw new Error(`${lack}; Cassandra needs Java 17, and Maven to fetch it`)

  console.log(`Starting Cassandra ${VERSION}; the first start fetches it with Maven.`)
  const folder = join(root, '.cache', hosts > 1 ? `cassandra-data-${hosts}` : 'cassandra-data')
  // Hosts remember each other's ports, so those must be the same at every start.
  const cassandra = await startCassandra({ hosts, port, storagePort: hosts > 1 ? port + 1 : undefined, folder })
  let isStopping = false
  const stop = () => {
    isStopping = true
    void cassandra.kill('SIGTERM')
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  for (const { address, child } of cassandra.hosts) console.log(`${address}:${port} is process ${child.pid}.`)
  console.log(`Cassandra is ready, with its data in ${folder}. Ctrl-C stops it.\n  ipnid daemon --store ${cassandra.url('ipnid')}`)

  // The other hosts go on without one that ends, so that its loss can be tried.
  const watch = async ({ address, child }) => {
    const { code, signal } = await child.exited
    if (isStopping) return
    console.error(`cassandra: ${address} ended with ${signal ?? `${code}:\n${child.stdout.slice(-2000)}`}`)
    process.exitCode = 1
  }
  await Promise.all(cassandra.hosts.map(watch))
}

await serve().catch((error) => {
  console.error(`cassandra: ${error.message}`)
  process.exitCode = 1
})
