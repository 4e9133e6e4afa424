import assert from 'node:assert/strict'
import { test } from 'node:test'
import { parseLocation } from '../../src/store/cql/location.js'

test('a location gives hosts, keyspace and credentials, and a name without those', () => {
  assert.deepEqual(parseLocation('cql://me:p%40ss:w/r@d@db1,[::1]:9142/Index_1'), {
    hosts: ['db1:9042', '[::1]:9142'],
    keyspace: 'index_1',
    credentials: { username: 'me', password: 'p@ss:w/r@d' },
    name: 'cql://db1,[::1]:9142/Index_1'
  })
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
