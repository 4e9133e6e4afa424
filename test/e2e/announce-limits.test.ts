/** The node's own limits lose no announce. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { announce } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { grow, publisherOf, synced } from './scenes.js'

const send = (node, { id, chain, address }) => announce(node, { publisher: id, cid: chain.head, addresses: [address] })

test("a known publisher's announce that gets 429 has its head read soon", async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  await synced(node, publisher)
  await node.reload({ rates: { announces: 0.01, burst: '100s', exemptLoopback: false } })
  await until('the allowance is used up', async () => (await send(node, publisher)) === 429)
  await grow(publisher.chain, 1)
  assert.equal(await send(node, publisher), 429)
  await node.agrees(publisher.chain)
})

/** The quick suite keeps the proportion of publishers to files. */
const [FILES, PUBLISHERS] = process.env.QUICK ? [256, 500] : [1024, 2000]
const hasRoom = spawnSync('prlimit', [`--nofile=${4 * PUBLISHERS}`, 'true']).status === 0
const skip = hasRoom ? false : 'it needs prlimit, and room for the sockets of the publishers'

test(`with ${FILES} open files and ${PUBLISHERS} new publishers at once, every accepted announce is indexed`, { skip }, async (t) => {
  const config = { ingest: { retryFirst: undefined, retryMax: undefined } }
  const daemon = await startDaemon(t, config, { under: ['prlimit', `--nofile=${FILES}`] })
  const publishers = []
  while (publishers.length < PUBLISHERS) publishers.push(await publisherOf(t, 1))
  const statuses = await Promise.all(publishers.map((publisher) => send(daemon, publisher).catch((error) => error.cause.code)))
  const accepted = publishers.filter((_, index) => statuses[index] === 204)
  t.diagnostic(`${accepted.length} accepted, ${statuses.filter((status) => status === 429 || status === 503).length} told to wait`)
  assert.ok(accepted.length >= FILES / 8)
  assert.deepEqual(
    statuses.filter((status) => ![204, 429, 503].includes(status)),
    []
  )

  await until('the node takes connections', () => daemon.stats().catch(() => false))
  for (const { chain } of accepted) await daemon.agrees(chain)
  assert.doesNotMatch(daemon.child.stderr + daemon.child.stdout, /a sync failed|store failed|EMFILE/)
})

test('an announce with 257 addresses is taken', async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 1)
  await publisher.announce(node, { addresses: Array(257).fill(publisher.address) })
  await node.agrees(publisher.chain)
})
