/** A source node with content, and a relay before its admin port that counts, cuts and spoils what passes. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { cloneStore } from '../../src/maintenance/clone/restore.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'

export const MIB = 2 ** 20

let made
/** About 5 MiB of store. */
async function largeChain() {
  const chain = await createChain()
  await chain.add('large', multihashes('large', 160_000))
  await chain.add('small', multihashes('small', 5))
  return chain
}

export async function startSource(t, config, { start = startNode, ...options } = {}) {
  const [node, chain] = await Promise.all([start(t, config, options), (made ??= largeChain())])
  const publisher = await startPublisher(t, chain)
  await publisher.announce(node)
  await node.idle(chain)
  await publisher.close()
  await node.admin('POST', '/compact')
  return { node, chain }
}

export function clone(url, path, options) {
  return cloneStore({ url: new URL(url), path, retryFor: 60_000, onProgress() {}, onCut() {}, ...options })
}

export function snapshotsOf({ path }) {
  const folder = join(path, 'store.snapshots')
  return existsSync(folder) ? readdirSync(folder) : []
}

/** Asserts that a node started on `path` has the chain's content, with no publisher to ask. */
export async function holds(t, path, chain) {
  assert.ok(!existsSync(join(path, 'store.incoming')))
  const copy = await startNode(t, {}, { path })
  await copy.answersAs(chain)
  await copy.stop()
}

export async function listening(t, server) {
  const sockets = new Set()
  server.on('connection', (socket) => sockets.add(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return `127.0.0.1:${server.address().port}`
}

/**
 * `relay.at(bytes, action)` acts once, on the chunk with which the source has sent that much. The action may change the
 * chunk, and the relay waits for it. If it gives 'cut', the connection is closed.
 */
export async function startRelay(t, node) {
  const planned = []
  const relay = { bytes: 0, at: (bytes, action) => planned.push({ bytes, action }) }
  async function pass(upstream, client) {
    for await (const chunk of upstream) {
      relay.bytes += chunk.length
      if (relay.bytes >= planned[0]?.bytes && (await planned.shift().action(chunk)) === 'cut') return
      await new Promise((resolve) => client.write(chunk, resolve))
    }
  }
  const server = createServer((client) => {
    const upstream = connect(new URL(node.addresses.admin).port, '127.0.0.1')
    client.on('error', () => {}).on('close', () => upstream.destroy())
    client.pipe(upstream)
    void pass(upstream, client)
      .catch(() => {})
      .finally(() => client.end())
  })
  relay.url = `http://${await listening(t, server)}`
  return relay
}

/** A data folder whose restore has given up after about 3 MiB. */
export async function cutShort(relay) {
  const path = scratch()
  relay.at(relay.bytes + 3.5 * MIB, () => 'cut')
  await assert.rejects(clone(relay.url, path, { retryFor: 0 }), { code: 'ERR_RESTORE', message: /was cut.*kept in .*store\.incoming/ })
  assert.deepEqual(readdirSync(path), ['store.incoming'])
  return path
}
