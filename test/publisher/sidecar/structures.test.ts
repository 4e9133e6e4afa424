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

test('of too many addresses the widest are kept', () => {
  const given = ['127.0.0.1', ...Array.from({ length: 300 }, (_, n) => `10.0.${n >> 8}.${n & 255}`), '11.0.0.1'].map(
    (ip) => `/ip4/${ip}/tcp/4001`
  )
  for (const count of [36, 300]) {
    const kept = dialableAddresses([...given.slice(0, count + 1), given.at(-1)], undefined)
    assert.deepEqual(kept, [given.at(-1), ...given.slice(1, 32)])
  }
})

test('the members of a map are those that JSON.parse reads, through escapes and repeats', () => {
  const pieces = fc.constantFrom(
    '"a"',
    '"\\u0061"',
    '"\\\\"',
    '"\\""',
    '"}"',
    '"é:,"',
    '0',
    '-1e3',
    'null',
    '[]',
    '{}',
    '[ {"a":[1,"]"]} ]'
  )
  const space = fc.constantFrom('', ' ', '\r\n\t')
  const member = fc
    .tuple(
      space,
      pieces.filter((piece) => piece[0] === '"'),
      space,
      fc.constant(':'),
      space,
      pieces,
      space
    )
    .map((parts) => parts.join(''))
  const property = fc.property(fc.array(member), (members) => {
    const text = `{${members.join()}}`
    for (const [name, value] of Object.entries(JSON.parse(text)))
      assert.deepEqual(JSON.parse(String(memberOf(Buffer.from(text), name))), value)
    assert.equal(memberOf(Buffer.from(text), 'absent'), undefined)
  })
  fc.assert(property, { seed: 2, numRuns: 500 })
})
