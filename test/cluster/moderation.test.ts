import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ask } from '../http/ask.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { startCassandra, withoutCassandra } from './cassandra.js'

test(
  "a cluster that is a replica is ready as one, and holds its source's removals and its own",
  { skip: withoutCassandra() },
  async (t) => {
    const cassandra = await startCassandra({ quick: true })
    const started = []
    t.after(() => Promise.all(started.map((node) => node.stop())).finally(() => cassandra.kill()))
    const member = async (changes) => {
      const node = await startNode(t, { store: { location: `cql://127.0.0.1:${cassandra.port}/moderation` }, ...changes })
      started.push(node)
      return node
    }
    const token = 'a-secret-of-both-nodes'
    const [source, chain, { id: other }] = [await startNode(t, { follow: { token } }), await createChain(), await createPeer()]
    const add = (provider) => chain.add(`${chain.steps.length}`, multihashes(`${chain.steps.length}`, 2), { provider })
    const [own, hosted] = [await add(chain.id), await add(other)]
    const publisher = await startPublisher(t, chain)
    await publisher.announce(source)
    await source.agrees(chain)

    const held = Promise.withResolvers()
    publisher.fail('EntryChunk', faults.until(held.promise))
    const findOnly = await member({ ingest: { enabled: false } })
    const ingesting = await member({ follow: { replicaOf: source.addresses.finder, token } })
    const everywhere = (what, holds) => Promise.all(started.map((node) => until(what, () => holds(node))))
    const readiness = async (node) => (await ask(`${node.addresses.finder}/ready`)).status
    const has = async (node, ad) => (await node.find(ad.multihashes[0])).length > 0
    const removals = async (node) => JSON.parse(await node.admin('GET', '/moderation')).Removed.map(({ By }) => By)
    await everywhere('it is not ready', async (node) => (await readiness(node)) === 503)
    held.resolve()
    await everywhere('it is ready', async (node) => (await readiness(node)) === 200)
    await findOnly.agrees(chain)

    await source.admin('DELETE', `/removeprovider/${other}`)
    await everywhere('the provider is out', async (node) => !(await has(node, hosted)) && (await removals(node)).join() === 'source')
    await findOnly.admin('DELETE', `/removepublisher/${chain.id}`)
    await everywhere('the publisher is out', async (node) => !(await has(node, own)) && (await removals(node)).join() === 'source,command')

    const heads = publisher.count('head')
    await ingesting.restart()
    await until('its head is read again', () => publisher.count('head') > heads)
    await ingesting.idle(chain)
    assert.deepEqual([await has(ingesting, own), await has(ingesting, hosted)], [false, false])
    const newer = await add(chain.id)
    await publisher.announce(findOnly)
    await findOnly.agrees([own, newer])
    assert.equal(await has(findOnly, hosted), false)
  }
)
