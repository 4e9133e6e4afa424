/** `npm run cassandra [port]`: a Cassandra to try a cluster on, with its data in .cache/. */
import { join } from 'node:path'
import { root } from '../support/paths.js'
import { startCassandra, VERSION, withoutCassandra } from './cassandra.js'

async function serve(port) {
  const lack = withoutCassandra()
  if (lack) throw new Error(`${lack}; Cassandra needs Java 17, and Maven to fetch it`)
  if (!(Number.isInteger(port) && port > 0 && port < 65_536)) throw new Error('the one argument is a port')
  console.log(`Starting Cassandra ${VERSION}; the first start fetches it with Maven.`)
  const cassandra = await startCassandra({ port, folder: join(root, '.cache/cassandra-data') })
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void cassandra.kill('SIGTERM'))
  console.log(
    `Cassandra is ready, with its data in ${cassandra.folder}. Ctrl-C stops it.\n  ipnid daemon --store ${cassandra.url('ipnid')}`
  )
  const { code } = await cassandra.child.exited
  if (!cassandra.child.process.killed) throw new Error(`it ended with ${code}:\n${cassandra.child.stdout.slice(-2000)}`)
}

await serve(Number(process.argv[2] ?? 9042)).catch((error) => {
  console.error(`cassandra: ${error.message}`)
  process.exitCode = 1
})
