/** Removals that hold, their list, and replicas, over real sockets. test/sim/removals.test.ts has the races. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { json, output, refuses } from '../cmd/run.js'
import { ask, metric } from '../http/ask.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const TOKEN = 'a-secret-of-both-nodes'

const add = ({ chain }, provider = chain.id) =>
  chain.add(`${chain.steps.length}`, multihashes(`${chain.id} ${chain.steps.length}`, 2), { provider })

/** A publisher with two advertisements of its own, or one for each of `providers`, which `node` has indexed. */
async function indexed(t, node, providers = [undefined, undefined]) {
  const publisher = await startPublisher(t, await createChain())
  for (const provider of providers) await add(publisher, provider)
  await synced(node, publisher)
  return publisher
}

async function synced(node, publisher) {
  await publisher.announce(node)
  await until('it is done', async () => ((await node.syncStatus(publisher.id))?.State ?? 'idle') === 'idle')
}

const peers = async (count) => (await Promise.all(Array.from({ length: count }, () => createPeer()))).map(({ id }) => id)
const listOf = async (node) => JSON.parse(await node.admin('GET', '/moderation'))
const isReady = async (node) => (await ask(`${node.addresses.finder}/ready`)).status === 200

/** How many of the publisher's advertisements answer. */
async function found(node, { chain }) {
  return (await Promise.all(chain.steps.map((step) => node.find(step.multihashes[0])))).filter((records) => records.length > 0).length
}

const comesTo = (count, node, publisher) => until(`${count} answer`, async () => (await found(node, publisher)) === count)

test("rm-publisher purges 50 providers, and spares another's word on one of them", async (t) => {
  const daemon = await startDaemon(t)
  const providers = await peers(50)
  const [spam, honest] = [await indexed(t, daemon, providers), await indexed(t, daemon, [providers[0]])]
  assert.equal(await found(daemon, spam), 50)
  await refuses(/is not known/, daemon, 'admin', 'rm-publisher', '--pubid', providers[1], '--block')
  assert.equal(await output(daemon, 'admin', 'moderation'), 'Nothing is blocked, allowed or removed.\n')

  assert.match(await output(daemon, 'admin', 'rm-publisher', '--pubid', spam.id), /^Removed \w+, and what it said of 50 providers\n$/)
  assert.deepEqual([await found(daemon, spam), await daemon.syncStatus(spam.id), (await daemon.stats()).EntriesCount], [0, undefined, 2])
  await daemon.restart()
  await synced(daemon, spam)
  assert.equal(await found(daemon, spam), 0)

  await add(spam, providers[7])
  await spam.announce(daemon)
  await daemon.agrees([spam.chain.steps[7], spam.chain.steps[50]])
  await daemon.idle(spam)
  assert.equal(await found(daemon, spam), 2)

  const result = await json(daemon, 'admin', 'rm-publisher', '--pubid', spam.id, '--block')
  assert.deepEqual(result, { Publisher: spam.id, Providers: [providers[7]], Blocked: true })
  await spam.announce(daemon, { expect: 403 })
  assert.equal(await found(daemon, spam), 0)
  await daemon.answersAs(honest.chain)
  const line = (what) => new RegExp(`^\\d{4}-[\\d-]+T[\\d:]+Z +${what} +${spam.id} +command$`, 'm')
  const table = await output(daemon, 'admin', 'moderation')
  for (const what of ['blocked', 'removed publisher']) assert.match(table, line(what))
})

test("a removed provider stays out through its head, an older one, a restart and a follower's rounds, until a newer advertisement", async (t) => {
  const followed = await startNode(t)
  const publisher = await indexed(t, followed)
  const node = await startNode(t, { follow: { indexers: [followed.addresses.finder], interval: '50ms' }, limits: { strangers: 1 } })
  await node.agrees(publisher.chain)
  await node.admin('DELETE', `/removeprovider/${publisher.id}`)
  const fetched = publisher.count('EntryChunk')
  async function staysOut() {
    const heads = publisher.count('head')
    await synced(node, publisher)
    await until('three rounds have passed', () => publisher.count('head') >= heads + 3)
    assert.deepEqual([await found(node, publisher), await node.provider(publisher.id)], [0, undefined])
  }
  await staysOut()
  // A stranger that needs room must not make the node forget the publisher.
  await indexed(t, node)
  await node.restart()
  await staysOut()
  publisher.head = publisher.chain.steps[0].cid
  await staysOut()
  assert.equal(publisher.count('EntryChunk'), fetched)

  publisher.head = undefined
  await add(publisher)
  await node.agrees(publisher.chain)
  assert.deepEqual((await listOf(node)).Removed, [])
})

test('the list has each block, allow and removal with its time, over a restart, and a resync ends a removal', async (t) => {
  const [configured, blocked, allowed] = await peers(3)
  const node = await startNode(t, { policy: { except: [configured, allowed] } })
  const publisher = await indexed(t, node)
  const before = Date.now()
  await node.admin('PUT', `/ingest/block/${blocked}`)
  await node.admin('PUT', `/ingest/allow/${allowed}`)
  await node.admin('DELETE', `/removeprovider/${publisher.id}`)
  const after = Date.now()
  await node.restart()
  const timely = (key, value) => (key === 'Time' ? Date.parse(value) >= before && Date.parse(value) <= after : value)
  assert.deepEqual(JSON.parse(await node.admin('GET', '/moderation'), timely), {
    Blocked: [
      { Peer: configured, By: 'configuration' },
      { Peer: blocked, Time: true, By: 'command' }
    ],
    Allowed: [{ Peer: allowed, Time: true, By: 'command' }],
    Removed: [{ Publisher: publisher.id, Provider: publisher.id, Time: true, By: 'command', Head: String(publisher.chain.head) }]
  })
  await node.admin('POST', `/ingest/sync/${publisher.id}?resync=true`)
  await node.agrees(publisher.chain)
  assert.deepEqual((await listOf(node)).Removed, [])
})

test('a replica takes blocks, allows and removals, and a follower takes none', async (t) => {
  const source = await startNode(t, { follow: { token: TOKEN } })
  const providers = await peers(3)
  const [blocked, removed, spam] = [await indexed(t, source), await indexed(t, source), await indexed(t, source, providers)]
  const { finder } = source.addresses
  const replica = await startDaemon(t, { follow: { token: TOKEN } }, { args: ['--replica-of', finder] })
  const follower = await startNode(t, { follow: { indexers: [finder] } })
  for (const node of [replica, follower]) await node.agrees(blocked.chain, removed.chain, spam.chain)

  await source.admin('PUT', `/ingest/block/${blocked.id}`)
  await source.admin('DELETE', `/removeprovider/${removed.id}`)
  await source.admin('DELETE', `/removepublisher/${spam.id}`)
  for (const publisher of [blocked, removed, spam]) await comesTo(0, replica, publisher)
  await follower.answersAs(blocked.chain, removed.chain, spam.chain)
  const asTaken = JSON.parse(await source.admin('GET', '/moderation'), (key, value) => (key === 'By' ? 'source' : value))
  assert.deepEqual(await listOf(replica), asTaken)

  await t.test('one that comes later never takes them in', async () => {
    const late = await startNode(t, { follow: { replicaOf: finder, token: TOKEN } })
    await until('it is ready', () => isReady(late))
    await blocked.announce(late, { expect: 403 })
    for (const publisher of [removed, spam]) await synced(late, publisher)
    assert.equal((await late.stats()).EntriesCount, 0)
  })

  await replica.restart()
  await synced(replica, removed)
  assert.equal(await found(replica, removed), 0)

  await source.admin('PUT', `/ingest/allow/${blocked.id}`)
  await source.admin('POST', `/ingest/sync/${removed.id}?resync=true`)
  await add(spam, providers[1])
  await spam.announce(source)
  await replica.agrees(blocked.chain, removed.chain, [spam.chain.steps[1], spam.chain.steps[3]])
  assert.equal(await found(replica, spam), 2)

  await t.test("a block in the source's configuration is taken, and ends with it", async () => {
    await source.reload({ policy: { except: [removed.id] } })
    await comesTo(0, replica, removed)
    await source.reload({ policy: { except: [] } })
    await comesTo(2, replica, removed)
  })

  await t.test("the replica's own block holds until the source decides again", async () => {
    await replica.admin('PUT', `/ingest/block/${blocked.id}`)
    await source.admin('PUT', `/ingest/block/${spam.id}`)
    await comesTo(0, replica, spam)
    assert.equal(await found(replica, blocked), 0)
    await source.admin('PUT', `/ingest/allow/${blocked.id}`)
    await comesTo(2, replica, blocked)
  })
})

test('the find server shows the list to no stranger', async (t) => {
  const [node, [peer]] = [await startNode(t), await peers(1)]
  await node.admin('PUT', `/ingest/block/${peer}`)
  async function isShown(headers) {
    const answer = await ask(`${node.addresses.finder}/moderation`, { headers })
    assert.deepEqual([answer.status, answer.headers['cache-control']], [answer.text.includes(peer) ? 200 : 403, 'no-store'])
    return answer.status === 200
  }
  // A client on loopback may be a forwarder.
  for (const headers of [undefined, { 'ipnid-follow-token': '' }]) assert.equal(await isShown(headers), false)
  assert.equal((await ask(`${node.addresses.ingest}/moderation`)).status, 404)
  await node.reload({ follow: { token: TOKEN } })
  for (const headers of [undefined, { 'ipnid-follow-token': `${TOKEN}!` }]) assert.equal(await isShown(headers), false)
  assert.equal(await isShown({ host: 'indexer.example.org', 'ipnid-follow-token': TOKEN }), true)
})

test('a replica with another token says so and is not ready', async (t) => {
  const source = await startNode(t, { follow: { token: TOKEN } })
  const publisher = await indexed(t, source)
  const replica = await startDaemon(t, { follow: { replicaOf: source.addresses.finder, token: `not-${TOKEN}` } })
  await replica.agrees(publisher.chain)
  await until('it says why', () => /give both nodes the same follow\.token/.test(replica.child.stderr))
  const up = async () => metric(await replica.admin('GET', '/metrics'), `ipnid_follow_up{source="${source.addresses.finder}"}`)
  assert.deepEqual([await isReady(replica), await up()], [false, 0])
  await replica.restart({ follow: { token: TOKEN } })
  await until('it is ready', () => isReady(replica))
  assert.equal(await up(), 1)
})
