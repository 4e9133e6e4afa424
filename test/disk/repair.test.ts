/** Whatever rows are lost, a node ends as an undisturbed one. `DAMAGE_ROUNDS=200 DAMAGE_SEED=7` runs it at length. */
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { checkStore } from '../../src/maintenance/check.js'
import { migrate } from '../../src/maintenance/migrate.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { synced } from '../e2e/scenes.js'
import { createChain, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { assertSound, cut, filesOf, growAtRandom, mended, randomOf } from './support.js'

const CONFIG = { listen: { p2p: 'none' }, store: { bufferSize: '64KiB' } }

async function withStore(path, use) {
  const store = await openLevelStore({ folder: join(path, 'store'), bufferSize: 0, filterMemory: 0, logger: silentLogger })
  try {
    return await use(store)
  } finally {
    await store.close()
  }
}

async function rowsOf({ records }) {
  const rows = new Map()
  for await (const row of records.dump()) rows.set(`${row.table} ${row.group} ${row.item}`, row)
  return rows
}

for (let round = 0; round < Number(process.env.DAMAGE_ROUNDS ?? 3); round++) {
  const seed = `${process.env.DAMAGE_SEED ?? 1}/${round}`
  test(`records that are absent or out of date are mended unprompted (seed ${seed})`, async (t) => {
    const random = randomOf(seed)
    const node = await startNode(t, { ...CONFIG, find: { readerPrivacy: round % 3 === 2 } })
    const chain = await createChain()
    const publisher = await startPublisher(t, chain)
    await growAtRandom(chain, random, 15)
    const held = await chain.add('held up', multihashes(`held up ${seed}`, 3))
    const heal = publisher.fail(held.chunks[0], faults.status(500))
    await publisher.announce(node)
    await node.waiting(publisher)
    await node.stop()
    const earlier = await withStore(node.path, rowsOf)
    heal()
    await node.start()
    await growAtRandom(chain, random, 15)
    await synced(node, publisher)
    const { IndexCount } = await node.provider(chain.id)
    await node.stop()

    await withStore(node.path, async (store) => {
      const oneIn = 2 + random(8)
      const lost = [...new Map([...earlier, ...(await rowsOf(store))])].filter(() => random(oneIn) === 0)
      // Without its record there is no address to ask; the store keeps a spare of it.
      const changes = lost
        .filter(([, { table }]) => table !== 'publishers')
        .map(([key, row]) => ({ ...row, value: random(2) ? earlier.get(key)?.value : undefined }))
      await store.records.write(changes)
      await store.reportLoss('the test took rows away')
    })
    await node.start()
    await mended(node)
    await node.idle(publisher)
    await node.answersAs(chain)
    assert.equal((await node.provider(chain.id)).IndexCount, IndexCount)
    for (let context = 0; context < 10; context += 2) await chain.remove(`context ${context}`)
    await synced(node, publisher)
    await node.admin('POST', '/compact')
    await node.answersAs(chain)
    await node.stop()
    await assertSound(node.path)
  })
}

test('the status names the publisher that the mending waits for, over a restart too, and a second loss meanwhile is mended as well', async (t) => {
  const node = await startNode(t, CONFIG)
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  const heals = []
  for (const [index, name] of ['first', 'second'].entries()) {
    const step = await chain.add(name, multihashes(name, 1000))
    await publisher.announce(node)
    await node.indexed(step)
    await node.admin('POST', '/compact')
    heals.push(publisher.fail(step.chunks[0], faults.status(500)))
    await node.stop()
    cut(filesOf(join(node.path, 'store/runs'), '.ldb')[0], 4096)
    await node.start()
    await until('the mending waits', async () => (await node.status()).Damage[index].WaitingFor.includes(chain.id))
  }
  await node.restart()
  assert.match(await node.admin('GET', '/metrics'), /^ipnid_store_damage\{state="mending"\} 2$/m)
  for (const heal of heals) heal()
  await mended(node)
  await node.answersAs(chain)
  assert.equal((await node.provider(chain.id)).IndexCount, 2000)
  assert.match(await node.admin('GET', '/metrics'), /^ipnid_store_damage\{state="mended"\} 2$/m)
})

test('a repair drops a record that cannot be decoded though its checksum is right, and only its advertisement is fetched again', async (t) => {
  const node = await startNode(t, CONFIG)
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  for (const name of ['a', 'b', 'c']) await chain.add(name, multihashes(name, 3))
  await synced(node, publisher)
  await node.stop()
  await withStore(node.path, async (store) => {
    const row = [...(await rowsOf(store)).values()].find(({ table }) => table === 'numbers')
    await store.records.write([{ ...row, value: '\x7f\x7f\x7f' }])
  })
  assert.match((await checkStore(node.path, undefined, true)).problems.join(), /of numbers is corrupt/)
  await assert.rejects(migrate({ path: node.path, to: 'not reached' }), { code: 'ERR_STORE_CORRUPT', message: /until it has mended/ })
  await node.start()
  await mended(node)
  await node.answersAs(chain)
  assert.equal(publisher.count('EntryChunk'), 4)
  await node.stop()
  await assertSound(node.path)
})
