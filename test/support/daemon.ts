/**
 * The built `ipnid daemon` as a child process, configured as node.ts is and killed after the test.
 *
 *   const daemon = await startDaemon(t, { store: { bufferSize: '1MiB' } }, { nodeFlags: ['--max-old-space-size=96'] })
 *   await daemon.find(multihash)                    // and the rest of client.ts
 *   await daemon.kill('SIGTERM')                    // { code, signal }; SIGKILL unless told
 *   await daemon.start()                            // the same folder, new ports; restart() is kill() then start()
 *   daemon.child                                    // pid, stdout, stderr, running
 *
 * Further options: `path`, `args` (after `daemon`), `env`, `under` (a command that runs it, such as `prlimit …`), and `base` in place of TEST_CONFIG. Set TEST_LOG=1 to see the log.
 */
import { Client } from './client.js'
import { mergeConfig, TEST_CONFIG, writeConfig } from './config.js'
import { bin, scratch } from './paths.js'
import { Child } from './process.js'

/** One that is not started yet. */
export function createDaemon(t, options) {
  const daemon = new Daemon(options)
  t.after(() => daemon.kill())
  return daemon
}

export async function startDaemon(t, config, options) {
  const daemon = createDaemon(t, options)
  await daemon.start(config)
  return daemon
}

class Daemon extends Client {
  #command
  #env

  constructor({ path = scratch(), base = TEST_CONFIG, nodeFlags = [], args = [], env, under = [] } = {}) {
    super()
    this.under = under
    this.path = path
    this.config = base
    this.#command = [...nodeFlags, bin, 'daemon', ...args]
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('IPNID_'))
    this.#env = { ...Object.fromEntries(inherited), IPNID_PATH: path, ...env }
  }

  async start(changes) {
    this.config = mergeConfig(this.config, changes)
    writeConfig(this.path, this.config)
    await this.startAsConfigured()
  }

  /** Writes nothing to the data folder. */
  async startAsConfigured() {
    const [command, ...args] = [...this.under, process.execPath, ...this.#command]
    this.child = new Child(command, args, { env: this.#env })
    if (process.env.TEST_LOG) this.child.process.stderr.pipe(process.stderr, { end: false })
    await this.child.prints('ipnid is ready')
    const printed = (label) => [...this.child.stdout.matchAll(new RegExp(`^${label}: +(\\S+)`, 'gm'))].map((match) => match[1])
    this.id = printed('Peer ID')[0]
    this.addresses = { finder: printed('Find')[0], ingest: printed('Ingest')[0], admin: printed('Admin')[0], p2p: printed('libp2p') }
  }

  kill(signal) {
    return this.child?.kill(signal)
  }

  async restart(changes) {
    await this.kill()
    await this.start(changes)
  }
}
