import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Chain } from '../../src/catalog/chain/chain.js'
import { MINUTE, World } from './world.js'

test("a known publisher's announce takes few transactions, and asks the store once whether its advertisement is new", async (t) => {
  const world = await World.create(2)
  const publisher = world.addPublisher()
  const get = t.mock.method(world.node.catalog.store.records, 'get')
  const edit = t.mock.method(Chain.prototype, 'edit')
  for (const context of ['first', 'second']) {
    get.mock.resetCalls()
    edit.mock.resetCalls()
    publisher.append({ context, list: publisher.list() })
    world.announce(publisher)
    await world.pass(MINUTE)
  }
  const reads = get.mock.calls.filter((call) => call.arguments[0] === 'ads')
  const misses = (await Promise.all(reads.map(({ result }) => result))).filter((value) => value === undefined)
  assert.equal(misses.length, 1)
  // Two start the runner. The others take the announce, the head, the advertisement and its entries.
  assert.equal(edit.mock.callCount(), 6)
  assert.deepEqual(await world.missing(publisher), [])
})
