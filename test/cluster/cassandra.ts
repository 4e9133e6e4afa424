/** A real Cassandra of one or more hosts on loopback: gathered with Maven into .cache/, and started with small heaps and no JMX. */
import { execFile } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import driver from 'cassandra-driver'
import { root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'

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

const QUICK = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:+UnlockDiagnosticVMOptions', '-XX:-BytecodeVerificationRemote']

/** Settings by which an acknowledged write outlasts a killed host. */
export const SYNCED = { commitlog_sync: 'batch', commitlog_sync_period: undefined }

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
export function bareClient(port, address = '127.0.0.1') {
  return new driver.Client({
    contactPoints: [address],
    protocolOptions: { port },
    socketOptions: { readTimeout: 60_000 },
    policies: { loadBalancing: new driver.policies.loadBalancing.RoundRobinPolicy() }
  })
}

/** From below the range that the system gives out, so that nothing takes it while its host is down. */
async function freePort() {
  for (;;) {
    const server = createServer().listen(randomInt(20_000, 30_000), '127.0.0.1')
    try {
      await once(server, 'listening')
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue
      throw error
    }
    const { port } = server.address()
    await once(server.close(), 'close')
    return port
  }
}

/** Writes a host's configuration into its folder, and gives the arguments of `java`. */
function configure(folder, settings, flags) {
  mkdirSync(join(folder, 'triggers'), { recursive: true })
  writeFileSync(join(folder, 'logback.xml'), LOGGING)
  // JSON is YAML.
  writeFileSync(join(folder, 'cassandra.yaml'), JSON.stringify(settings))
  const properties = {
    'cassandra.config': `file://${join(folder, 'cassandra.yaml')}`,
    'cassandra.storagedir': folder,
    'cassandra.triggers_dir': join(folder, 'triggers'),
    'cassandra-foreground': 'yes',
    'cassandra.skip_wait_for_gossip_to_settle': 0,
    'cassandra.superuser_setup_delay_ms': 0,
    'cassandra.shutdown_announce_in_ms': 0,
    // Hosts start together, each with a token of its own, so none need ask the others whether its place is free.
    'cassandra.allow_unsafe_join': true,
    'logback.configurationFile': join(folder, 'logback.xml')
  }
  const agent = readdirSync(JARS).find((name) => name.startsWith('jamm-'))
  return [
    ...flags,
    `-javaagent:${join(JARS, agent)}`,
    ...OPENED.map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`),
    '-cp',
    join(JARS, '*'),
    'org.apache.cassandra.service.CassandraDaemon'
  ]
}

class Host {
  constructor(address, folder, args) {
    this.address = address
    this.folder = folder
    this.args = args
  }

  /** After `kill`, brings it back with its data. */
  start() {
    this.child = new Child('java', this.args, { cwd: this.folder })
    return this.child.prints('Startup complete')
  }

  kill(signal) {
    return this.child.kill(signal)
  }
}

class Cassandra {
  constructor(hosts, port, folder) {
    this.hosts = hosts
    this.port = port
    this.folder = folder
  }

  url(keyspace) {
    return `cql://${this.hosts.map(({ address }) => `${address}:${this.port}`).join(',')}/${keyspace}`
  }

  async start() {
    await Promise.all(this.hosts.map((host) => host.start()))
    if (this.hosts.length > 1) await this.whole()
  }

  kill(signal) {
    return Promise.all(this.hosts.map((host) => host.kill(signal)))
  }

  /** Why a host cannot read from all the others. Nothing when it knows each, and takes it for alive. */
  async #troubleOf({ address }) {
    const client = bareClient(this.port, address)
    try {
      await client.connect()
      const host = client.hosts.get(`${address}:${this.port}`)
      // Each host is a replica of some range of this table.
      await client.execute('SELECT role FROM system_auth.roles', [], { host, consistency: driver.types.consistencies.all })
      const known = client.hosts.values().filter(({ tokens }) => tokens?.length > 0).length
      return known === this.hosts.length ? undefined : `it knows ${known} hosts`
    } catch (error) {
      return error.message
    } finally {
      await client.shutdown()
    }
  }

  /** Waits until each host sees all the others. After pauses one may stay blind to a peer, and is then restarted. */
  async whole() {
    for (const host of this.hosts) {
      const seesAll = (deadline) => until(`${host.address} sees every host`, async () => !(await this.#troubleOf(host)), deadline)
      await seesAll(45_000).catch(async () => {
        console.error(`restarting ${host.address}: ${await this.#troubleOf(host)}\n${host.child.stdout.slice(-2000)}`)
        await host.kill()
        await host.start()
        await seesAll(120_000)
      })
    }
  }

  /** Kills a host, and waits until the others have given it up. Until then their reads may wait for it. */
  async lose(lost) {
    await lost.kill()
    for (const host of this.hosts.filter((each) => each !== lost))
      await until(`${host.address} has given ${lost.address} up`, async () => /Not enough replicas/.test(await this.#troubleOf(host)))
  }
}

/**
 * Starts so many `hosts`, on 127.0.0.1, 127.0.0.2 and so on, all on one `port`. `settings` go into cassandra.yaml.
 * `quick` is for tests: it starts sooner, and spends little on compiling its code.
 */
export async function startCassandra({
  hosts = 1,
  folder = scratch(),
  port,
  storagePort,
  heap = hosts > 1 ? '512M' : '1G',
  quick = false,
  settings,
  flags = []
} = {}) {
  await gatherCassandra()
  port ??= await freePort()
  storagePort ??= await freePort()
  const addresses = Array.from({ length: hosts }, (_, index) => `127.0.0.${index + 1}`)
  const seeds = addresses.map((address) => `${address}:${storagePort}`).join(',')
  const hostOf = (address, index) => {
    const home = hosts > 1 ? join(folder, address) : folder
    const yaml = {
      cluster_name: 'ipnid',
      num_tokens: 1,
      initial_token: hosts > 1 ? String(BigInt.asIntN(64, (2n ** 64n / BigInt(hosts)) * BigInt(index))) : undefined,
      partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
      endpoint_snitch: 'SimpleSnitch',
      commitlog_sync: 'periodic',
      commitlog_sync_period: '10000ms',
      listen_address: address,
      rpc_address: address,
      storage_port: storagePort,
      native_transport_port: port,
      seed_provider: [{ class_name: 'org.apache.cassandra.locator.SimpleSeedProvider', parameters: [{ seeds }] }],
      auto_snapshot: false,
      ...settings
    }
    const jvm = [`-Xms${heap}`, `-Xmx${heap}`, ...(quick ? QUICK : ['-XX:+UseParallelGC']), ...flags]
    return new Host(address, home, configure(home, yaml, jvm))
  }
  const cassandra = new Cassandra(addresses.map(hostOf), port, folder)
  await cassandra.start().catch(async (error) => {
    await cassandra.kill()
    throw error
  })
  return cassandra
}
