import assert from 'node:assert/strict'
import { test } from 'node:test'
import { parseLocation } from '../../src/store/cql/session/location.js'
import { peerPorts } from '../../src/store/cql/session/policies.js'

test('a location gives hosts, keyspace and credentials, and a name without those', () => {
  assert.deepEqual(parseLocation('cql://me:p%40ss:w/r@d@db1,[::1]:9142/Index_1'), {
    hosts: ['db1:9042', '[::1]:9142'],
    keyspace: 'index_1',
    credentials: { username: 'me', password: 'p@ss:w/r@d' },
    name: 'cql://db1,[::1]:9142/Index_1'
  })
})

test('a host that others tell of has its own port if it is a contact point, and else that of the first', () => {
  const found = []
  const ports = peerPorts(['db1:9142', '127.0.0.2:9242', '[::2]:9342'])
  for (const address of ['127.0.0.2', '::2', '127.0.0.3']) ports.translate(address, 9042, (endpoint) => found.push(endpoint))
  assert.deepEqual(found, ['127.0.0.2:9242', '::2:9342', '127.0.0.3:9142'])
})

test('a bad location is refused with its fault, and is not quoted', () => {
  for (const [url, why] of [
    ['cql://me:secret@db', /must have the form/],
    ['cql://me:secret@db/', /must have the form/],
    ['cql://me:secret/index', /each host/],
    ['cql://me:secret@db:70000/index', /each host/],
    ['cql://me:secret@db/my-index', /keyspace/],
    ['cql://db/index?password=secret', /keyspace/],
    ['cql://me:secret%@db/index', /%25/]
  ]) {
    assert.throws(
      () => parseLocation(url),
      (error) => error.code === 'ERR_CONFIG' && why.test(error.message) && !error.message.includes('secret'),
      url
    )
  }
})
