import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { ask, metric } from '../http/ask.js'
import { startBareServers } from '../http/bare-servers.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const gauge = async (node, series) => metric(await node.admin('GET', '/metrics'), series)

test('the time of the last backup outlives a restart, and a backup that fails leaves it', async (t) => {
  const [node, folder] = [await startNode(t), join(scratch(), 'backup')]
  const last = () => gauge(node, 'ipnid_last_backup_timestamp_seconds')
  assert.equal(await last(), 0)
  const before = Date.now() / 1000
  await node.admin('POST', '/backup', { Folder: folder })
  const time = await last()
  assert.ok(time >= before && time <= Date.now() / 1000)
  await assert.rejects(node.admin('POST', '/backup', { Folder: folder }), /not empty/)
  await node.restart()
  assert.equal(await last(), time)
})

test("a mirror's files and blocks are counted", async (t) => {
  const [folder, chain] = [scratch(), await createChain()]
  await chain.add('a', multihashes('a', 3))
  const [writer, publisher] = [await startNode(t, { mirror: { write: folder } }), await startPublisher(t, chain)]
  await publisher.announce(writer)
  await until('it is written', async () => (await gauge(writer, 'ipnid_mirror_files_total{action="written"}')) === 1)
  const reader = await startNode(t, { mirror: { read: [folder] } })
  await publisher.announce(reader)
  await reader.agrees(chain)
  assert.ok((await gauge(reader, 'ipnid_mirror_read_blocks_total')) > 0)
})

test('a failing mirror shows, and only the busiest of a thousand publishers have series', async (t) => {
  const entriesByPublisher = () => new Map(Array.from({ length: 1000 }, (_, index) => [`p${index}`, index]))
  const status = () => ({ read: [{ blocks: 0, error: 'gone' }], write: { failing: true, publishersBehind: 3 } })
  const { addresses, services } = await startBareServers(t, { admin: { entriesByPublisher }, mirror: { status } })
  for (let index = 100; index < 130; index++) services.events.emit('entries', { publisher: `p${index}`, count: index, bytes: 1 })
  const { text } = await ask(`${addresses.admin}/metrics`)
  const from = (first) => Array.from({ length: 20 }, (_, index) => first - index)
  const labelled = [...text.matchAll(/^ipnid_publisher_entries\{publisher="p(\d+)"\} \1$/gm)].map(([, index]) => Number(index))
  assert.deepEqual(labelled, [...from(999), ...from(129)])
  const mirror = ['write_failing', 'reads_failing', 'publishers_behind'].map((name) => metric(text, `ipnid_mirror_${name}`))
  assert.deepEqual(mirror, [1, 1, 3])
})
