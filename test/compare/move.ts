/** The move from storetheindex: it ingests chains and mirrors them, ipnid imports the mirror, and `compare` gives the verdict. */
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { output } from '../cmd/run.js'
import { grow, publisherOf, synced } from '../e2e/scenes.js'
import { BITSWAP, createChain, createPeer, digests, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { startDhstore } from './dhstore.js'
import { assertAgree, compared, mend } from './scenes.js'

const PUBLISHERS = 8
const ROUNDS = 3
const FATES = ['alive', 'alive', 'dead', 'dead', 'dead', 'blocked', 'removed', 'blocked and dead', 'removed and dead']

/** `pick(3)` gives 0, 1 or 2, and `pick(list)` an item. */
function picker(seed) {
  let drawn = 0
  return (choices) => {
    const index = digests(`story ${seed}`, 1, drawn++).readUInt32LE() % (choices.length ?? choices)
    return choices.length ? choices[index] : index
  }
}

/**
 * It keeps to what storetheindex does as the specification says. There, a context that is used again after its removal gets its old
 * entries back, and a set of extended providers replaces those of every other context too.
 */
async function randomChain(seed, number, pick) {
  const peerOf = async (name) => createChain({ key: await generateKeyPairFromSeed('Ed25519', digests(`${seed} ${number} ${name}`, 1)) })
  const chain = await peerOf('publisher')
  const helpers = await Promise.all(['a', 'b', 'c'].map(peerOf))
  const isThirdParty = pick(5) === 0
  if (isThirdParty) chain.defaults.provider = (await peerOf('provider')).id
  chain.defaults.codec = pick(['dag-json', 'dag-cbor'])
  const extendedContext = pick(['', 'kept'])
  const live = []
  const address = () => [`/dns4/host${pick(1000)}.example.org/tcp/4001`]
  // Some multihashes are also those of other contexts and providers. No chunk is: storetheindex fails on one that two chains share.
  const entries = () =>
    [...multihashes(`${seed} ${number} ${chain.steps.length}`, 1 + pick(8)), ...multihashes(seed, pick(2), pick(6))].reverse()
  const add = (context) => chain.add(context, entries(), { chunkSize: 1 + pick(6), metadata: pick([BITSWAP, HTTP]) })
  const addNew = () => add(live[live.push(`context ${chain.steps.length}`) - 1])
  const remove = () => (live.length > 0 ? chain.remove(live.splice(pick(live.length), 1)[0]) : addNew())
  const extend = () => {
    const set = helpers
      .filter(() => pick(3) > 0)
      .map(({ id, key }) => ({ id, key, addresses: address(), ...pick([{}, { metadata: HTTP }]) }))
    return chain.extend(set, { context: extendedContext, override: extendedContext !== '' && pick(2) === 0 })
  }
  const moves = [
    addNew,
    addNew,
    addNew,
    remove,
    remove,
    () => add(pick(['kept', ...live])),
    () => chain.update(pick(['kept', ...live]), Uint8Array.of(...BITSWAP, pick(100))),
    () => chain.setAddresses(address()),
    isThirdParty ? addNew : extend
  ]
  await add('kept')
  return { chain, provider: chain.defaults.provider, move: () => pick(moves)() }
}

async function randomStory(t, startOld, seed) {
  const pick = picker(seed)
  const dhstore = seed % 4 === 0 ? await startDhstore(t) : undefined
  const [old, node] = await Promise.all([startOld(t, { dhstore }), startNode(t, { ingest: { retryMax: '2s' } })])
  const all = []
  for (let number = 0; number < PUBLISHERS; number++) {
    const each = await randomChain(seed, number, pick)
    all.push({ ...each, publisher: await startPublisher(t, each.chain), fate: FATES[number < 3 ? number : pick(FATES.length)] })
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const each of all) for (let left = 1 + pick(6); left > 0; left--) await each.move()
    await Promise.all(all.map(({ publisher }) => old.sync(publisher)))
  }
  for (const { fate, provider, publisher } of all) {
    if (fate.includes('blocked')) await old.block(provider)
    if (fate.includes('removed')) await old.remove(provider)
    if (fate.includes('dead')) await publisher.close()
  }

  const admin = (...words) => output({}, 'admin', ...words, '--indexer', node.addresses.admin)
  await admin('import-mirror', old.mirror, '--confirm-with', old.finder, ...(dhstore ? ['--dhstore', dhstore] : []))
  await admin('import-providers', '--from', old.finder)
  for (const { fate, publisher } of all) if (fate === 'alive') await node.idle(publisher)

  const served = all.filter(({ fate }) => fate === 'alive' || fate === 'dead')
  const everything = all.flatMap(({ chain }) => chain.steps.flatMap((step) => step.multihashes))
  assertAgree(await compared(old, node, { mirror: old.mirror, dhstore }), served.length)
  assertAgree(await compared(old, node, { multihashes: everything, sample: 1, dhstore }), served.length)
  // The model is a second witness, which owes nothing to `compare`.
  await node.answersAs(...served.map(({ chain }) => chain))
}

const afterBoth = (change) => async (publisher, old, node) => {
  await Promise.all([synced(node, publisher), old.sync(publisher)])
  await change?.(publisher, old, node)
}

/** The old node takes in a step that ipnid passes over. Both then have the same head, so nothing but its effect differs. */
const missed = (step) =>
  afterBoth(async (publisher, old, node) => {
    const { chain } = publisher
    await step(chain)
    await old.sync(publisher)
    await node.admin('PUT', `/markadprocessed/${chain.id}?cid=${chain.head}`)
    await chain.add('last', multihashes(`${chain.id} last`, 1), { addresses: [] })
    await afterBoth()(publisher, old, node)
  })

const helper = async () => ({ ...(await createPeer()), addresses: ['/dns4/helper.example.org/tcp/1'], metadata: HTTP })

/** `[kinds, cause, plant, the step whose multihash is the example]`. */
const PLANTS = {
  'a provider that ipnid lacks': [['provider'], /the second has never synced it/, (publisher, old) => old.sync(publisher)],
  'one that ipnid has removed': [
    ['provider'],
    /has removed or blocked it/,
    afterBoth(({ id }, _old, node) => node.admin('DELETE', `/removeprovider/${id}`))
  ],
  'one that ipnid has blocked': [
    ['provider'],
    /^the second has blocked it$/,
    afterBoth(({ id }, _old, node) => node.admin('PUT', `/ingest/block/${id}`))
  ],
  'one that the old node has blocked': [['provider'], /that the first has blocked/, afterBoth(({ id }, old) => old.block(id))],
  'one that it has removed': [['provider'], /that the first has removed/, afterBoth(({ id }, old) => old.remove(id))],
  'a newer head': [
    ['head', 'content'],
    /the second has not synced its newest/,
    afterBoth((publisher, old) => grow(publisher.chain, 1).then(() => old.sync(publisher)))
  ],
  'a gap': [
    ['content'],
    /the second has a gap at/,
    async (publisher, old, node) => {
      await old.sync(publisher)
      await node.admin('POST', `/ingest/sync/${publisher.id}?depth=2`, publisher.address)
      await node.idle(publisher)
    }
  ],
  'entries that failed': [
    ['head', 'content'],
    /the second has 1 more to index/,
    async (publisher, old, node) => {
      await old.sync(publisher)
      const heal = publisher.fail(publisher.chain.steps[1].chunks[0], faults.status(500))
      await publisher.announce(node)
      await node.failure(publisher)
      await node.waiting(publisher)
      heal()
    }
  ],
  'missed entries': [['content'], /the second lacks these entries$/, missed((chain) => grow(chain, 1)), 4],
  'a missed removal': [['content'], /the second has missed the removal of this context$/, missed((chain) => chain.remove('context 1')), 1],
  'a missed update': [['metadata'], /the second has missed an update/, missed((chain) => chain.update('context 2', HTTP)), 2],
  'missed addresses': [
    ['addresses'],
    /missed a change of addresses/,
    missed((chain) => chain.setAddresses(['/dns4/new.example.org/tcp/1']))
  ],
  'missed extended providers': [
    ['extended'],
    /missed a change of extended providers/,
    missed(async (chain) => chain.extend([await helper()]))
  ]
}

async function plantedStory(t, startOld) {
  const [old, node] = await Promise.all([startOld(t), startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })])
  const untouched = await publisherOf(t, 4)
  await afterBoth()(untouched, old, node)
  const planted = []
  for (const [name, [kinds, cause, plant, step]] of Object.entries(PLANTS)) {
    const publisher = await publisherOf(t, 4)
    await plant(publisher, old, node)
    planted.push({ name, kinds, cause, step, publisher })
  }

  const { providers } = await compared(old, node)
  const verdictOn = ({ id }) => providers.find(({ provider }) => provider === id)
  assert.equal(verdictOn(untouched).state, 'agrees')
  for (const { name, kinds, cause, step, publisher } of planted) {
    await t.test(`${name}: found, with a command that mends it`, async () => {
      const { differences } = verdictOn(publisher)
      assert.deepEqual(
        differences.map(({ kind }) => kind),
        kinds
      )
      assert.match(differences[0].cause, cause)
      if (step) assert.ok(publisher.chain.steps[step].multihashes.map(base58).includes(differences[0].multihash))
      await mend(node, differences[0])
    })
  }
  // Neither serves the two that the old node blocked and removed.
  assertAgree(await compared(old, node), 1 + planted.length - 2)
}

/** `startOld` is that of old-node.ts or of storetheindex.ts. */
export function testTheMove(startOld, firstSeed, seeds) {
  for (let seed = firstSeed; seed < firstSeed + seeds; seed++)
    test(`after the move, ipnid answers as the old node (seed ${seed})`, (t) => randomStory(t, startOld, seed))

  test('planted differences', (t) => plantedStory(t, startOld))

  test('an index in dhstore is asked there, and never passes for an empty one', async (t) => {
    const dhstore = await startDhstore(t)
    const [old, node, publisher] = await Promise.all([startOld(t, { dhstore }), startNode(t), publisherOf(t, 3)])
    await missed((chain) => chain.remove('context 1'))(publisher, old, node)
    const causeWith = async (options) => (await compared(old, node, options)).providers[0].differences.map(({ cause }) => cause).join()
    assert.match(await causeWith(), /the first finds nothing at all.*--dhstore/)
    assert.equal(await causeWith({ dhstore }), 'the second has missed the removal of this context')
  })

  test('the extended providers that storetheindex forgets are named as such', async (t) => {
    const [old, node, publisher] = await Promise.all([startOld(t), startNode(t), publisherOf(t, 2)])
    for (const context of ['', 'context 0']) await publisher.chain.extend([await helper()], { context })
    await afterBoth()(publisher, old, node)
    const [{ differences }] = (await compared(old, node)).providers
    assert.match(differences.map(({ cause }) => cause).join(), /^storetheindex keeps only a provider's newest set[^,]*$/)
  })
}
