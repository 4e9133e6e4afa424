import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ask, cidOf, metric } from '../http/ask.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'

test('the metrics count what happened, in series that no request can add to', async (t) => {
  const [node, chain] = await Promise.all([startNode(t), createChain()])
  const { finder, admin } = node.addresses
  const before = await ask(`${admin}/metrics/`)
  assert.match(before.headers['content-type'], /^text\/plain; version=0.0.4/)

  const stuck = await chain.add('stuck', multihashes('stuck', 1))
  const forged = await chain.add('forged', [], { tamper: (ad) => ({ ...ad, isRm: true }) })
  const good = await chain.add('good', multihashes('good', 7))
  const publisher = await startPublisher(t, chain)
  publisher.fail(stuck.chunks[0], faults.status(500))
  await publisher.announce(node)
  await Promise.all([node.indexed(good), node.skipped(forged), node.waiting(chain)])
  for (const multihash of [...good.multihashes.slice(0, 2), ...multihashes('absent', 3)]) await node.find(multihash)
  await ask(`${finder}/routing/v1/providers/${cidOf(good.multihashes[0])}`)
  await ask(`${finder}/some/path`)
  await node.admin('POST', '/compact')

  const { text } = await ask(`${admin}/metrics`)
  const wanted = {
    'ipnid_lookup_duration_seconds_count{route="find",result="hit"}': 2,
    'ipnid_lookup_duration_seconds_bucket{route="find",result="miss",le="+Inf"}': 3,
    'ipnid_lookup_duration_seconds_count{route="routing",result="hit"}': 1,
    'ipnid_advertisements_total{result="indexed"}': 1,
    'ipnid_advertisements_total{result="skipped"}': 1,
    'ipnid_providers{state="active"}': 1,
    ipnid_announces_total: 1,
    ipnid_announce_to_findable_seconds_count: 1,
    ipnid_ingested_multihashes_total: 7,
    ipnid_entries: 7,
    ipnid_backlog_advertisements: 1,
    ipnid_publishers_failing: 1,
    ipnid_store_up: 1
  }
  assert.deepEqual(Object.fromEntries(Object.keys(wanted).map((series) => [series, metric(text, series)])), wanted)
  for (const series of [
    'ipnid_ingest_errors_total{stage="entries"}',
    'ipnid_store_bytes',
    'ipnid_lookup_duration_seconds_sum{route="find",result="hit"}'
  ]) {
    assert.ok(metric(text, series) > 0, series)
  }
  const seriesOf = (lines) => lines.match(/^[^#\s]\S*/gm)
  const own = ['entries', 'errors_total', 'failing'].map((name) => `ipnid_publisher_${name}{publisher="${chain.id}"}`)
  assert.deepEqual(new Set(seriesOf(text)), new Set([...seriesOf(before.text), ...own]))
  assert.deepEqual([metric(text, own[0]), metric(text, own[1]) > 0, metric(text, own[2])], [7, true, 1])
})
