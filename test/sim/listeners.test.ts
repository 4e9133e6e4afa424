import assert from 'node:assert/strict'
import { test } from 'node:test'
import { grow } from './scenes.js'
import { MINUTE, World } from './world.js'

const fail = () => assert.fail('a fault in the listener')

for (const [how, listener] of Object.entries({ throws: fail, rejects: async () => fail() })) {
  test(`a listener that ${how} is logged, and fails no announce, sync or other listener`, async () => {
    const world = await World.create(2)
    const { node } = world
    const names = ['announce', 'entries', 'indexed', 'idle']
    const heard = []
    const logged = []
    // The world takes any error in the node's own log for a failure.
    node.logs = Object.assign([], { push: (line) => logged.push(line) })
    for (const name of names) node.events.on(name, listener).once(name, () => heard.push(name))
    const publisher = world.addPublisher()
    grow(publisher, 3)
    world.announce(publisher)
    await world.pass(MINUTE)
    assert.deepEqual(await world.missing(publisher), [])
    assert.equal(node.status(publisher).state, 'idle')
    assert.deepEqual(heard, names)
    assert.deepEqual(new Set(logged.map(({ message }) => message)), new Set(['a listener of an event failed']))
    assert.deepEqual(new Set(logged.map(({ event }) => event)), new Set(names))
  })
}
