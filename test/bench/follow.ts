/** How fast a daemon with the default settings reads one distant publisher's chain: with no list, and with each kind of list. */
import { Command } from 'commander'
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { LOOPBACK, openPublisher, serve } from '../publisher/support.js'
import { BITSWAP, createChain, multihashes } from '../support/chain.js'
import { TEST_CONFIG } from '../support/config.js'
import { startDaemon } from '../support/daemon.js'
import { announce, faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { cpuSeconds } from './observe.js'
import { withScope } from './scope.js'

const options = new Command('node dist/test/bench/follow.js')
  .option('--advertisements <count>', 'in the chain', Number, 5000)
  .option('--entries <count>', 'multihashes in each', Number, 40)
  .option('--delay <ms>', 'before each response of the publisher', Number, 50)
  .parse()
  .opts()

/** Without a list a chain is too slow to read whole. */
const WITHOUT_LIST = 150
const NEWS = 10

const newDaemon = (scope, config) => startDaemon(scope, config, { base: { listen: TEST_CONFIG.listen, store: TEST_CONFIG.store } })

async function chainOf(length) {
  const chain = await createChain()
  for (let index = 0; index < length; index++) await chain.add(`${index}`, multihashes(index, options.entries))
  return chain
}

/** From `start` until every advertisement's entries answer. `isFetched` tells a resync's end from its beginning. */
async function measure(name, daemon, id, length, start, isFetched = () => true) {
  const [began, used] = [performance.now(), cpuSeconds(daemon.child.pid)]
  await start()
  await until(name, async () => isFetched() && (await daemon.syncStatus(id))?.State === 'idle', 600_000)
  const seconds = (performance.now() - began) / 1000
  const processor = ((cpuSeconds(daemon.child.pid) - used) / length) * 1000
  assert.equal((await daemon.provider(id)).IndexCount, length * options.entries)
  console.log(`${name}: ${Math.round(length / seconds)} advertisements a second, ${processor.toFixed(2)} processor ms each`)
}

async function withoutList(scope) {
  const [daemon, publisher] = [await newDaemon(scope), await startPublisher(scope, await chainOf(WITHOUT_LIST))]
  publisher.fail('*', faults.delay(options.delay))
  await measure('no list', daemon, publisher.id, WITHOUT_LIST, () => publisher.announce(daemon))
}

async function following(scope) {
  const chain = await chainOf(options.advertisements)
  const [first, publisher] = [await newDaemon(scope), await startPublisher(scope, chain)]
  await publisher.announce(first)
  await first.idle(chain)
  publisher.fail('*', faults.delay(options.delay))
  // The follower's start is counted too.
  const began = performance.now()
  const follower = await newDaemon(scope, { follow: { indexers: [first.addresses.finder] } })
  await measure('--follow', follower, chain.id, options.advertisements, () => {})
  console.log(`  ${((performance.now() - began) / 1000).toFixed(1)} s from the start of its process`)

  publisher.requests = []
  const resync = () => first.admin('POST', `/ingest/sync/${chain.id}?resync=true`)
  await measure('resync', first, chain.id, options.advertisements, resync, () => publisher.requests.length > 2 * options.advertisements)

  const lags = []
  for (let index = 0; index < NEWS; index++) {
    const [multihash] = (await chain.add(`news ${index}`, multihashes(`news ${index}`, 1))).multihashes
    const foundAt = (daemon) => until('it is found', async () => (await daemon.find(multihash)).length > 0 && performance.now())
    await sleep((index * 1000) / NEWS)
    await publisher.announce(first)
    const [leading, trailing] = await Promise.all([foundAt(first), foundAt(follower)])
    lags.push(trailing - leading)
  }
  console.log(`new content reaches the follower at most ${(Math.max(...lags) / 1000).toFixed(1)} s later, of ${NEWS} tries`)
}

async function publishersList(scope) {
  const publisher = await openPublisher(scope, { listen: [LOOPBACK], announce: [] })
  for (let index = 0; index < options.advertisements; index++)
    await publisher.put({ contextId: Buffer.from(`${index}`), metadata: BITSWAP, multihashes: multihashes(index, options.entries) })
  const handler = publisher.handler()
  const distant = await serve(scope, (request, response) => void sleep(options.delay).then(() => handler(request, response)))
  const addresses = [`/ip4/127.0.0.1/tcp/${new URL(distant).port}/http`]
  const daemon = await newDaemon(scope)
  const start = () => announce(daemon, { publisher: publisher.id, cid: publisher.head, addresses })
  await measure("ipnid publish's list", daemon, publisher.id, options.advertisements, start)
}

for (const part of [withoutList, following, publishersList]) await withScope(part)
