import fc from 'fast-check'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { dialableAddresses } from '../../../src/publisher/sidecar/addresses.js'
import { itemsOf, memberOf } from '../../../src/publisher/sidecar/json-spans.js'
import { LocationTable } from '../../../src/publisher/sidecar/location-table.js'

test('the location table answers as a map does, through collisions, growth and deletions', () => {
  const hash = fc.oneof(fc.nat(0x1ffff), fc.nat(3), fc.integer({ min: 0xfff0, max: 0xffff }))
  const steps = fc.array(fc.record({ hash, doomed: fc.option(fc.nat(), { freq: 2 }) }), { maxLength: 600, size: 'max' })
  const property = fc.property(steps, (list) => {
    const [table, live] = [new LocationTable(), new Set()]
    for (const [location, { hash, doomed }] of list.entries()) {
      table.add(hash, location)
      live.add(location)
      if (doomed === null) continue
      const victim = doomed % (location + 1)
      table.delete(list[victim].hash, victim)
      live.delete(victim)
    }
    for (const [location, { hash }] of list.entries())
      assert.equal(
        table.find(hash, (each) => each === location),
        live.has(location) ? location : -1
      )
  })
  fc.assert(property, { seed: 1, numRuns: 100 })
})

test('the span of a JSON value is its text', () => {
  const property = fc.property(fc.array(fc.jsonValue()), fc.string(), fc.nat(2), (list, name, indent) => {
    const texts = list.map((value) => JSON.stringify(value, undefined, indent))
    const member = memberOf(Buffer.from(` {${JSON.stringify(name)}:0, ${JSON.stringify(name)} :\t[ ${texts.join(' ,\n')} ] }`), name)
    assert.deepEqual(itemsOf(member).map(String), texts)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test("a wildcard address becomes its sender's IP, and is left out when that is unknown", () => {
  const given = ['/ip4/0.0.0.0/tcp/4001', '/ip6/::/tcp/4001', '/ip6/::1/tcp/1']
  assert.deepEqual(dialableAddresses(given, '192.0.2.7'), ['/ip4/192.0.2.7/tcp/4001', '/ip6/::1/tcp/1'])
  assert.deepEqual(dialableAddresses(given, undefined), ['/ip6/::1/tcp/1'])
})
