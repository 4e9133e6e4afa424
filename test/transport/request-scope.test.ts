import assert from 'node:assert/strict'
import { test } from 'node:test'
import { clientScope } from '../../src/transport/serve/forwarded.js'

for (const [remote, host, expected] of [
  ['127.0.0.1', '127.0.0.1:3001', 'loopback'],
  ['::1', '[::1]:3001', 'loopback'],
  ['::ffff:127.0.0.1', 'LocalHost.', 'loopback'],
  ['127.0.0.1', '0.0.0.0:3001', 'loopback'],
  ['127.0.0.1', '10.0.0.1:3001', 'private'],
  ['10.0.0.2', '127.0.0.1:3001', 'private'],
  ['172.17.0.3', 'indexer:3001', 'private'],
  ['10.0.0.2', 'ipnid.default.svc.cluster.local', 'private'],
  ['127.0.0.1', '11.0.0.1:3001', 'public'],
  ['10.0.0.2', 'indexer.example.org', 'public'],
  ['127.0.0.1', 'localhost.example.org', 'public'],
  ['127.0.0.1', undefined, 'public'],
  ['11.0.0.2', 'localhost', 'public']
]) {
  test(`a request from ${remote} for the host ${host} is ${expected}`, () => {
    assert.equal(clientScope(remote, host, false), expected)
    assert.equal(clientScope(remote, host, true), 'public')
  })
}
