/**
 * An indexer in this process: free loopback ports, a scratch folder, quick retries, stopped after the test.
 *
 *   const node = await startNode(t, { limits: { chunks: 3 } })   // changes to TEST_CONFIG
 *   await node.find(multihash)                                   // and the rest of client.ts
 *   node.indexer                                                 // what createIndexer gave
 *   await node.reload({ policy: { allow: false } })              // through config.json and the admin server
 *   await node.restart()                                         // the same folder, new ports
 *
 * Set TEST_LOG=1 to see the node's log.
 */
import { createIndexer } from '../../src/index.js'
import { Client } from './client.js'
import { mergeConfig, TEST_CONFIG, writeConfig } from './config.js'
import { scratch } from './paths.js'

const logger = Object.fromEntries(
  ['debug', 'info', 'warn', 'error'].map((level) => [
    level,
    (fields, message) => {
      if (process.env.TEST_LOG) console.error(level, message, fields)
    }
  ])
)

export async function startNode(t, config, { path = scratch() } = {}) {
  const node = new TestNode(path)
  t.after(() => node.stop())
  await node.start(config)
  return node
}

class TestNode extends Client {
  config = TEST_CONFIG

  constructor(path) {
    super()
    this.path = path
  }

  async start(changes) {
    this.#configure(changes)
    this.indexer = await createIndexer({ path: this.path, logger })
    this.id = this.indexer.id
    this.addresses = this.indexer.addresses
  }

  async stop() {
    const { indexer } = this
    this.indexer = undefined
    await indexer?.stop()
  }

  async restart(changes) {
    await this.stop()
    await this.start(changes)
  }

  reload(changes) {
    this.#configure(changes)
    return this.admin('POST', '/reloadconfig')
  }

  #configure(changes) {
    this.config = mergeConfig(this.config, changes)
    writeConfig(this.path, this.config)
  }
}
