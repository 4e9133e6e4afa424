/** The indexers under test, each behind the same few methods and each with its default configuration. */
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Pool } from 'undici'
import { base58, recordsOf } from '../support/client.js'
import { TEST_CONFIG } from '../support/config.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'
import { anonymousBytes, cpuSeconds } from './observe.js'

const SAMPLE_EVERY = 50
const QUIET = { step: 250, steps: 6, patience: 900_000 }

class Subject {
  /** The most anonymous memory seen, over restarts too. */
  peakMemory = 0
  path = scratch()
  /** The share of a core below which the process counts as idle. */
  idleLoad = 0.1
  #pool
  #sampler

  async start() {
    await this.launch()
    this.#pool = new Pool(this.addresses.finder, { connections: 8 })
    this.#sampler = setInterval(() => this.#sample(), SAMPLE_EVERY)
  }

  #sample() {
    const { exitCode, signalCode, pid } = this.child.process
    if (exitCode === null && signalCode === null) this.peakMemory = Math.max(this.peakMemory, anonymousBytes(pid))
  }

  /** Asks for a clean stop, and insists after `patience` milliseconds. */
  async stop(patience) {
    clearInterval(this.#sampler)
    await this.#pool?.destroy()
    const timer = setTimeout(() => void this.child.kill(), patience)
    await this.child?.kill('SIGTERM')
    clearTimeout(timer)
  }

  assertRunning() {
    if (!this.child.running) throw new Error(`${this.name} has ended:\n${this.child.stderr.slice(-2000)}`)
  }

  /** Records in the form of model.ts; none for 404. */
  async find(multihash) {
    const { statusCode, body } = await this.#pool.request({
      method: 'GET',
      path: `/multihash/${base58(multihash)}`,
      headers: { accept: 'application/json' }
    })
    const text = await body.text()
    if (statusCode === 404) return []
    if (statusCode !== 200) throw new Error(`a lookup gave ${statusCode}: ${text}`)
    return recordsOf(JSON.parse(text))
  }

  /** Waits until the process has been nearly idle for a while, and resolves to the time at which that began. */
  async settle() {
    const deadline = performance.now() + QUIET.patience
    for (let since = performance.now(), quiet = 0; since < deadline;) {
      const before = cpuSeconds(this.child.pid)
      await sleep(QUIET.step)
      this.assertRunning()
      const busy = cpuSeconds(this.child.pid) - before > (this.idleLoad * QUIET.step) / 1000
      if (!busy && ++quiet < QUIET.steps) continue
      if (!busy && !(await this.merging())) return since
      quiet = 0
      since = performance.now()
    }
    throw new Error(`${this.name} never came to rest`)
  }

  /** A merge that waits for the disk uses no processor time. */
  async merging() {
    return false
  }
}

/** The variables that tune ipnid. The results record them, since the targets are for the defaults. */
export function tuning() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('IPNID_') && name !== 'IPNID_PATH'))
}

class Ipnid extends Subject {
  name = 'ipnid'

  constructor(nodeFlags, env) {
    super()
    this.env = env
    this.nodeFlags = nodeFlags
    // A profiler keeps sampling an idle process.
    if (nodeFlags.length > 0) this.idleLoad = 0.35
  }

  async launch() {
    const options = { path: this.path, base: { listen: TEST_CONFIG.listen }, nodeFlags: this.nodeFlags, env: { ...tuning(), ...this.env } }
    this.daemon = await startDaemon({ after() {} }, {}, options)
    this.child = this.daemon.child
    this.addresses = this.daemon.addresses
  }

  async merging() {
    return (await this.daemon.status()).Store.Merging
  }
}

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map((server) => once(server, 'listening')))
  const ports = servers.map((server) => server.address().port)
  await Promise.all(servers.map((server) => once(server.close(), 'close')))
  return ports
}

class Storetheindex extends Subject {
  name = 'storetheindex'

  constructor(binary) {
    super()
    this.binary = binary
    this.env = { ...process.env, STORETHEINDEX_PATH: this.path }
    execFileSync(binary, ['init', '--no-bootstrap'], { env: this.env, stdio: 'pipe' })
    const file = join(this.path, 'config')
    const config = JSON.parse(readFileSync(file, 'utf8'))
    config.Bootstrap.MinimumPeers = 0
    writeFileSync(file, JSON.stringify(config))
  }

  async launch() {
    const ports = await freePorts(4)
    const flags = ['finder', 'ingest', 'admin', 'p2p'].map((server, index) => `--listen-${server}=/ip4/127.0.0.1/tcp/${ports[index]}`)
    this.child = new Child(this.binary, ['daemon', ...flags], { env: this.env })
    const [finder, ingest, admin] = ports.map((port) => `http://127.0.0.1:${port}`)
    this.addresses = { finder, ingest, admin }
    await this.child.prints('Indexer is ready')
    for (const url of [finder, ingest])
      await until(`${url} answers`, () =>
        fetch(`${url}/health`).then(
          (response) => response.text(),
          () => false
        )
      )
  }
}

/** Starts the indexer of that name in a new folder; `scope` stops it and removes the folder. */
export async function startIndexer(scope, name, { peer, nodeFlags, env }) {
  const subject = name === 'ipnid' ? new Ipnid(nodeFlags, env) : new Storetheindex(peer)
  scope.after(async () => {
    // A profile is written at a clean exit.
    await subject.stop(name === 'ipnid' && nodeFlags.length > 0 ? 60_000 : 0)
    rmSync(subject.path, { recursive: true, force: true })
  })
  await subject.start()
  return subject
}
