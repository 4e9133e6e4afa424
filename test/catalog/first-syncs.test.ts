import assert from 'node:assert/strict'
import { test } from 'node:test'
import { isUnknown } from '../../src/catalog/catalog.js'
import { BloomFilter } from '../../src/util/bloom-filter.js'
import { MINUTE, World } from '../sim/world.js'

test('a Bloom filter denies nothing that was added, through all its layers, and seldom claims anything else', () => {
  const filter = new BloomFilter()
  const texts = (name, length) => Array.from({ length }, (_, index) => `${name} ${index}`)
  const added = texts('added', 1_300_000)
  for (const text of added) filter.add(text)
  assert.ok(added.every((text) => filter.mayHave(text)))
  assert.ok(texts('other', 10_000).filter((text) => filter.mayHave(text)).length < 200)
})

test("a publisher's first sync reads no absent advertisement or context, and a later one reads them as usual", async (t) => {
  const world = await World.create(2)
  const publisher = world.addPublisher()
  const get = t.mock.method(world.node.catalog.store.records, 'get')
  const misses = []
  for (const sync of ['first', 'later']) {
    for (let index = 0; index < 20; index++) publisher.append({ context: `${sync} ${index}`, list: publisher.list() })
    get.mock.resetCalls()
    world.announce(publisher)
    await world.pass(MINUTE)
    const reads = get.mock.calls.filter((call) => ['ads', 'contexts'].includes(call.arguments[0]))
    misses.push((await Promise.all(reads.map(({ result }) => result))).filter((value) => value === undefined).length)
    assert.deepEqual(await world.missing(publisher), [])
  }
  assert.equal(misses[0], 0)
  assert.ok(misses[1] >= 40, `${misses[1]} misses`)
})

test('no publisher counts as unknown to a store that has been damaged', async () => {
  const { catalog } = (await World.create(2)).node
  const withDamage = (list) => ({ ...catalog, store: { damage: { list: () => list } } })
  assert.deepEqual([isUnknown(withDamage([]), 'new'), isUnknown(withDamage([{ lost: 'records' }]), 'new')], [true, false])
})
