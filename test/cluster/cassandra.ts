/** A real Cassandra on loopback: gathered with Maven into .cache/, and started with a small heap and no JMX. */
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import driver from 'cassandra-driver'
import { root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { without } from '../support/tools.js'

const POM = join(root, 'test/cluster/pom.xml')
export const VERSION = /cassandra-all<\/artifactId>\s*<version>(.+?)</.exec(readFileSync(POM, 'utf8'))[1]
const JARS = join(root, '.cache', `cassandra-${VERSION}`)

const OPENED = [
  'java.io',
  'java.lang',
  'java.lang.module',
  'java.lang.reflect',
  'java.nio',
  'java.util',
  'java.util.concurrent',
  'java.util.concurrent.atomic',
  'jdk.internal.loader',
  'jdk.internal.math',
  'jdk.internal.misc',
  'jdk.internal.module',
  'jdk.internal.ref',
  'jdk.internal.reflect',
  'jdk.internal.util.jar',
  'sun.nio.ch'
]
  .map((name) => `java.base/${name}`)
  .concat(
    'jdk.management/com.sun.management.internal',
    'java.management.rmi/com.sun.jmx.remote.internal.rmi',
    'java.rmi/sun.rmi.registry',
    'java.rmi/sun.rmi.server'
  )

const LOGGING = `<configuration>
  <appender name="out" class="ch.qos.logback.core.ConsoleAppender"><encoder><pattern>%level %msg%n</pattern></encoder></appender>
  <logger name="org.apache.cassandra.service.CassandraDaemon" level="INFO"/>
  <root level="WARN"><appender-ref ref="out"/></root>
</configuration>`

/** For a test's `skip` option. */
export function withoutCassandra() {
  return without('java') || (!existsSync(JARS) && without('mvn'))
}

export async function gatherCassandra() {
  if (existsSync(JARS)) return
  // Another test file may be gathering it too.
  const folder = `${JARS}.${process.pid}`
  await promisify(execFile)('mvn', ['-B', '-q', '-f', POM, 'dependency:copy-dependencies', `-DoutputDirectory=${folder}`])
  try {
    renameSync(folder, JARS)
  } catch (error) {
    rmSync(folder, { recursive: true })
    if (!existsSync(JARS)) throw error
  }
}

/** The bare driver, for a database on loopback. */
export function bareClient(port) {
  return new driver.Client({
    contactPoints: [`127.0.0.1:${port}`],
    policies: { loadBalancing: new driver.policies.loadBalancing.RoundRobinPolicy() }
  })
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/**
 * `settings` go into cassandra.yaml. `quick` is for tests: it spends little on compiling its code.
 * It has `port`, `url(keyspace)`, `child`, `kill(signal)` and `start()`, which brings it back with its data.
 */
export async function startCassandra({ folder = scratch(), port, heap = '1G', quick = false, settings, flags = [] } = {}) {
  await gatherCassandra()
  port ??= await freePort()
  const storagePort = await freePort()
  mkdirSync(join(folder, 'triggers'), { recursive: true })
  writeFileSync(join(folder, 'logback.xml'), LOGGING)
  // JSON is YAML.
  writeFileSync(
    join(folder, 'cassandra.yaml'),
    JSON.stringify({
      cluster_name: 'ipnid',
      num_tokens: 1,
      partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
      endpoint_snitch: 'SimpleSnitch',
      commitlog_sync: 'periodic',
      commitlog_sync_period: '10000ms',
      listen_address: '127.0.0.1',
      rpc_address: '127.0.0.1',
      storage_port: storagePort,
      native_transport_port: port,
      seed_provider: [
        { class_name: 'org.apache.cassandra.locator.SimpleSeedProvider', parameters: [{ seeds: `127.0.0.1:${storagePort}` }] }
      ],
      auto_snapshot: false,
      ...settings
    })
  )
  const properties = {
    'cassandra.config': `file://${join(folder, 'cassandra.yaml')}`,
    'cassandra.storagedir': folder,
    'cassandra.triggers_dir': join(folder, 'triggers'),
    'cassandra-foreground': 'yes',
    'cassandra.skip_wait_for_gossip_to_settle': 0,
    'cassandra.superuser_setup_delay_ms': 0,
    'cassandra.shutdown_announce_in_ms': 0,
    'logback.configurationFile': join(folder, 'logback.xml')
  }
  const args = [
    `-Xms${heap}`,
    `-Xmx${heap}`,
    '-XX:+UseParallelGC',
    ...(quick ? ['-XX:TieredStopAtLevel=1'] : []),
    ...flags,
    `-javaagent:${join(
      JARS,
      readdirSync(JARS).find((name) => name.startsWith('jamm-'))
    )}`,
    ...OPENED.map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`),
    '-cp',
    join(JARS, '*'),
    'org.apache.cassandra.service.CassandraDaemon'
  ]
  const cassandra = {
    port,
    folder,
    url: (keyspace) => `cql://127.0.0.1:${port}/${keyspace}`,
    kill: (signal) => cassandra.child.kill(signal),
    start() {
      cassandra.child = new Child('java', args, { cwd: folder })
      return cassandra.child.prints('Startup complete')
    }
  }
  await cassandra.start()
  return cassandra
}
