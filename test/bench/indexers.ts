/** The indexers under test, each behind the same few methods and each with its default configuration. */
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Pool } from 'undici'
import { base58, recordsOf } from '../support/client.js'
import { TEST_CONFIG, writeConfig } from '../support/config.js'
import { root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'
import { anonymousBytes, cpuSeconds } from './observe.js'
import { profilesOf } from './report/profile.js'

const SAMPLE_EVERY = 50
const ASK_EVERY = 5
const QUIET = { step: 250, steps: 6, patience: 3_600_000 }
const STOP_PATIENCE = 120_000

class Subject {
  /** The most anonymous memory seen, over restarts too. */
  peakMemory = 0
  isIpnid = false
  /** The share of a core below which the process counts as idle. */
  idleLoad = 0.1
  #pool
  #sampler

  constructor(name, path) {
    this.name = name
    this.path = path
  }

  async start() {
    await this.launch()
    this.#pool = new Pool(this.addresses.finder, { connections: 16 })
    this.#sampler = setInterval(() => this.#sample(), SAMPLE_EVERY)
  }

  /** A restart keeps it, so that clients can ask before the indexer says that it is ready. */
  get finderPort() {
    return this.addresses && new URL(this.addresses.finder).port
  }

  /** Starts a stopped indexer, and resolves to the time at which it first found the multihash. */
  async startUntilFound(multihash) {
    const url = `${this.addresses.finder}/multihash/${base58(multihash)}`
    const ask = () =>
      new Promise((resolve) => get(url, { agent: false }, (reply) => resolve(reply.resume().statusCode)).on('error', resolve))
    const starting = this.start()
    let isStarted = false
    void starting.catch(() => {}).then(() => (isStarted = true))
    while ((await ask()) !== 200 && !isStarted) await sleep(ASK_EVERY)
    const time = performance.now()
    await starting
    return time
  }

  #sample() {
    const { exitCode, signalCode, pid } = this.child.process
    if (exitCode === null && signalCode === null) this.peakMemory = Math.max(this.peakMemory, anonymousBytes(pid))
  }

  /** Asks for a clean stop, and insists after `patience` milliseconds. */
  async stop(patience = STOP_PATIENCE) {
    clearInterval(this.#sampler)
    await this.#pool?.destroy()
    const timer = setTimeout(() => void this.child.kill(), patience)
    await this.child?.kill('SIGTERM')
    clearTimeout(timer)
  }

  assertRunning() {
    if (!this.child.running) throw new Error(`${this.name} has ended:\n${this.child.stderr.slice(-2000)}`)
  }

  async get(path, headers) {
    const { statusCode, body } = await this.#pool.request({ method: 'GET', path, headers })
    return { statusCode, text: await body.text() }
  }

  /** Records in the form of model.ts; none for 404. */
  async find(multihash) {
    const { statusCode, text } = await this.get(`/multihash/${base58(multihash)}`, { accept: 'application/json' })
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
  isIpnid = true
  /** Of every start. */
  pids = []

  constructor(name, path, { checkout, profile, env }) {
    super(name, path)
    const flags = profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : []
    this.command = [...flags, join(checkout, 'dist/cmd/ipnid.js'), 'daemon']
    this.env = { ...process.env, ...env, IPNID_PATH: path }
    // A profiler keeps sampling an idle process.
    if (profile) this.idleLoad = 0.35
    writeConfig(path, { listen: TEST_CONFIG.listen })
  }

  async launch() {
    const samePort = this.finderPort ? [`--listen-finder=/ip4/127.0.0.1/tcp/${this.finderPort}`] : []
    this.child = new Child(process.execPath, [...this.command, ...samePort], { env: this.env })
    this.pids.push(this.child.pid)
    await this.child.prints('ipnid is ready')
    const [finder, ingest, admin] = ['Find', 'Ingest', 'Admin'].map(
      (label) => new RegExp(`^${label}: +(\\S+)`, 'm').exec(this.child.stdout)[1]
    )
    this.addresses = { finder, ingest, admin }
  }

  async merging() {
    return (await (await fetch(`${this.addresses.admin}/status`)).json()).Store.Merging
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
  constructor(path, binary) {
    super('storetheindex', path)
    this.binary = binary
    this.env = { ...process.env, STORETHEINDEX_PATH: this.path }
    const file = join(this.path, 'config')
    if (existsSync(file)) return
    execFileSync(binary, ['init', '--no-bootstrap'], { env: this.env, stdio: 'pipe' })
    const config = JSON.parse(readFileSync(file, 'utf8'))
    config.Bootstrap.MinimumPeers = 0
    writeFileSync(file, JSON.stringify(config))
  }

  async launch() {
    const ports = await freePorts(4)
    ports[0] = this.finderPort ?? ports[0]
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

/**
 * Starts 'ipnid', 'baseline' or 'storetheindex' in a new folder; `scope` stops it and removes the folder. With `data` and `keepAs`
 * the folder is one that stays.
 */
export async function startIndexer(scope, name, { peer, baseline, profile, env, data, keepAs }) {
  const isKept = Boolean(data && keepAs)
  const path = isKept ? join(data, `${name}-${keepAs}`) : scratch()
  mkdirSync(path, { recursive: true })
  const build = name === 'baseline' ? { checkout: baseline } : { checkout: root, profile, env }
  const subject = name === 'storetheindex' ? new Storetheindex(path, peer) : new Ipnid(name, path, build)
  const isProfiled = name === 'ipnid' && profile
  scope.after(async () => {
    // A profile is written at a clean exit.
    await subject.stop(isKept || isProfiled ? STOP_PATIENCE : 0)
    if (isProfiled) console.error(profilesOf(profile, subject.pids))
    if (!isKept) rmSync(path, { recursive: true, force: true })
  })
  await subject.start()
  return subject
}
