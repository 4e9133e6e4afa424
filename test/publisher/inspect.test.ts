import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Sample } from '../../src/publisher/inspect/sample.js'
import { createChain, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { blockOf, carOf, fileOf, jsonLines, LOOPBACK, openPublisher, runCommand } from './support.js'

async function run(t, ...args) {
  const result = await runCommand(t, scratch(), args)
  return { ...result, lines: args.includes('--json') ? jsonLines(result.stdout) : [] }
}

test('ads lists a chain with its checks, and shows one advertisement', async (t) => {
  const chain = await createChain({ keyType: 'secp256k1', codec: 'dag-cbor' })
  const added = await chain.add('a', multihashes('a', 5), { chunkSize: 2 })
  const removed = await chain.remove('a')
  const publisher = await startPublisher(t, chain)

  const listed = await run(t, 'ads', 'list', publisher.url, '--entries', '--json')
  assert.equal(listed.code, 0, listed.stderr)
  assert.deepEqual(
    listed.lines.map(({ cid, kind, signer, entryCount, problems }) => [cid, kind, signer, entryCount, problems]),
    [
      [String(removed.cid), 'remove', chain.id, 0, []],
      [String(added.cid), 'add', chain.id, 5, []]
    ]
  )
  const short = await run(t, 'ads', 'list', publisher.url, '--depth', '1')
  assert.match(short.stdout, new RegExp(`^${removed.cid} +remove +YQ== +ok\n$`))
  assert.match(short.stderr, new RegExp(`--from ${added.cid}`))
  const shown = await run(t, 'ads', 'show', publisher.url, String(added.cid), '--entries')
  for (const text of ['(5 multihashes)', 'transport-bitswap', 'Checks: ok', base58(added.multihashes[4])])
    assert.ok(shown.stdout.includes(text), text)

  publisher.fail(added.chunks[1], faults.body(Buffer.from('other')))
  const altered = await run(t, 'ads', 'list', publisher.url, '--entries')
  assert.equal(altered.code, 1)
  assert.match(altered.stdout, /ok\n.*FAILED: its entries: .* do not match/)
})

test("ads reads over libp2p, finds a publisher through an indexer, and refuses another's head", async (t) => {
  const node = await startNode(t)
  const publisher = await openPublisher(t, { listen: [LOOPBACK], listenP2p: [LOOPBACK], announce: [node.addresses.ingest] })
  await publisher.add([fileOf('a')])
  await publisher.waitForIndexers()
  for (const where of [[`${publisher.addresses[1]}/p2p/${publisher.id}`], [publisher.id, '--indexer', node.addresses.finder]]) {
    const { lines, stderr } = await run(t, 'ads', 'show', ...where, '--json')
    assert.deepEqual(
      lines.map(({ cid, entryCount }) => [cid, entryCount]),
      [[publisher.head, 1]],
      stderr
    )
  }
  assert.match((await run(t, 'ads', 'list', `${publisher.addresses[0]}/p2p/${node.id}`)).stderr, /the head is signed by .*, not by/)
})

test('verify reports how much of a CAR or a chain an indexer finds', async (t) => {
  const node = await startNode(t)
  const blocks = await Promise.all(['a', 'b', 'c', 'd'].map((text) => blockOf(Buffer.from(text))))
  const hashes = blocks.map(({ cid }) => cid.multihash)
  const put = (publisher, contextId, list) => publisher.put({ contextId, metadata: 'transport-bitswap', multihashes: list })
  const [heard, unheard] = [await openPublisher(t, { announce: [node.addresses.ingest] }), await openPublisher(t)]
  await put(heard, 'kept', hashes.slice(0, 3))
  await put(heard, 'gone', multihashes('gone', 9))
  await heard.remove('gone')
  await heard.waitForIndexers()
  await node.indexer.sync(heard.id)
  await put(unheard, 'all', hashes.slice(2))
  const verify = (...args) => run(t, 'verify', ...args, '--indexer', node.addresses.finder)

  const car = await verify(fileOf(carOf(blocks)))
  assert.deepEqual([car.code, car.stdout], [1, `Found 3 of 4 (75%), sampled from 4 multihashes\nNot found: ${base58(hashes[3].bytes)}\n`])
  const whole = await verify(heard.url, '--sample', '2', '--json')
  assert.deepEqual([whole.code, whole.lines], [0, [{ total: 3, sampled: 2, found: 2, missing: [], elsewhere: [], problems: [] }]])
  const [{ found, missing, elsewhere }] = (await verify(unheard.url, '--json')).lines
  assert.deepEqual([found, missing, elsewhere], [0, [base58(hashes[3].bytes)], [base58(hashes[2].bytes)]])
  assert.match((await verify('absent.car')).stderr, /^ipnid: cannot read absent\.car: no such file/)
})

test('a sample is drawn from the whole source', () => {
  const sample = new Sample(400)
  for (let index = 0; index < 4000; index++) sample.offer(Uint8Array.of(index / 1000))
  assert.deepEqual(new Set(sample.kept.map(({ multihash }) => multihash[0])), new Set([0, 1, 2, 3]))
  assert.equal(sample.kept.length, 400)
})
