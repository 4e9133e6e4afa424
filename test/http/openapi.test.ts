import fc from 'fast-check'
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { z } from 'zod'
import { indexerRoutes } from '../../src/http/indexer-routes.js'
import { findRoutes } from '../../src/http/servers.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startNode } from '../support/node.js'
import { root } from '../support/paths.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { ask, cidOf } from './ask.js'

const WITH_MIRROR = { mirror: { write: 'mirror' }, listen: { carMirror: '/ip4/127.0.0.1/tcp/0' } }
const { paths, components } = JSON.parse(readFileSync(join(root, 'docs/openapi.json'), 'utf8'))
const operations = Object.entries(paths).flatMap(([path, item]) =>
  Object.entries(item).flatMap(([method, { tags = [], responses }]) =>
    tags.map((server) => ({ server, method: method.toUpperCase(), path, responses }))
  )
)

/** With references put in place, and fields that the file does not name refused. */
function strict(schema) {
  if (typeof schema !== 'object') return schema
  if (Array.isArray(schema)) return schema.map(strict)
  if (schema.$ref) return strict(components.schemas[schema.$ref.split('/').pop()])
  const entries = Object.entries(schema).map(([key, value]) => [key, strict(value)])
  return { ...Object.fromEntries(entries), ...(schema.properties && { additionalProperties: false }) }
}

test('the OpenAPI file names every route of the servers, and no other', () => {
  const tables = [...Object.entries({ finder: findRoutes({}) }), ...Object.entries(indexerRoutes({}))]
  const served = tables.flatMap(([server, routes]) =>
    Object.entries(routes).flatMap(([path, methods]) => {
      // A route with no methods takes OPTIONS alone; one with only `other` just refuses.
      const names = Object.keys(methods).length > 0 ? Object.keys(methods) : ['OPTIONS']
      return names.filter((method) => method !== 'other').map((method) => `${server} ${method} ${path}`)
    })
  )
  assert.deepEqual(operations.map(({ server, method, path }) => `${server} ${method} ${path}`).sort(), served.sort())
})

test('every GET answers with a status and a body that the file describes', async (t) => {
  const [node, chain, mirror] = await Promise.all([
    startNode(t, { ...WITH_MIRROR, follow: { token: 'a-secret-of-both-nodes' } }),
    createChain(),
    createPeer()
  ])
  const ad = await chain.add('a', multihashes('a', 1))
  const extension = await chain.extend([{ ...mirror, addresses: ['/dns4/mirror.invalid/tcp/1'] }], { context: 'a' })
  const publisher = await startPublisher(t, chain)
  await chain.add('abandoned', [])
  await publisher.announce(node)
  await node.idle(chain)
  chain.steps.pop()
  const stuck = await chain.add('b', multihashes('b', 1))
  publisher.fail(stuck.chunks[0], faults.status(500))
  await publisher.announce(node)
  await Promise.all([node.indexed(ad), node.indexed(extension), node.failure(chain)])
  await until('the status has a fork', async () => (await node.syncStatus(chain.id)).Forked)

  const [multihash] = ad.multihashes
  const values = {
    file: 'main.js',
    multihash: base58(multihash),
    provider: chain.id,
    publisher: chain.id,
    peer: chain.id
  }
  values.name = `${String(ad.cid)}.car.gz`
  await until(
    'it is in the mirror',
    async () => (await fetch(`${node.addresses.carMirror}/carmirror/${values.name}`, { method: 'HEAD' })).ok
  )
  values.snapshot = JSON.parse(await node.admin('POST', '/snapshots')).ID
  for (const { server, path, responses } of operations.filter(({ method }) => method === 'GET')) {
    values.cid = path.startsWith('/sync/') ? String(ad.cid) : cidOf(multihash)
    const answer = await ask(
      node.addresses[server] +
        path.replace(/{(\w+)}/, (_, name) => values[name] ?? 'private') +
        (path === '/carmirror' ? '?list=true' : ''),
      { headers: { 'ipnid-follow-token': node.config.follow.token } }
    )
    assert.equal(answer.status, /Hash}/.test(path) ? 501 : 200, path)
    const { content } = responses[answer.status]
    if (content)
      assert.deepEqual(z.fromJSONSchema(strict(content['application/json'].schema)).safeParse(answer.json).error?.issues, undefined, path)
  }
})

test('whatever is sent to a route, its answer is one that the file names, and no failure of ours', async (t) => {
  const [node, { id }] = await Promise.all([startNode(t, { ...WITH_MIRROR, find: { readerPrivacy: true } }), createPeer()])
  const [multihash] = multihashes('a', 1)
  const text = fc.oneof(
    fc.string({ unit: 'grapheme', minLength: 3 }).map(encodeURIComponent),
    fc.constantFrom(id, base58(multihash), cidOf(multihash), '%', '-2', '1e9', '__proto__')
  )
  const query = fc.dictionary(fc.constantFrom('limit', 'cursor', 'filter-addrs', 'filter-protocols', 'cid', 'block', 'from', 'since'), text)
  const fields = fc.dictionary(fc.constantFrom('Multihashes', 'Ads', 'Cid', 'Addrs'), fc.oneof(fc.jsonValue(), fc.array(text)))
  const body = fc.oneof(
    fc.uint8Array(),
    fields.map((value) => JSON.stringify(value))
  )
  const open = fc.constantFrom(...operations.filter(({ server }) => server !== 'admin'))
  await fc.assert(
    fc.asyncProperty(open, text, query, body, async ({ server, method, path, responses }, parameter, keys, content) => {
      const search = Object.entries(keys)
        .map((pair) => pair.join('='))
        .join('&')
      const url = `${node.addresses[server]}${path.replace(/{.*/, parameter)}?${search}`
      const { status, text: answer } = await ask(url, { method, body: method.startsWith('P') ? content : undefined })
      assert.ok(status < 500 && status in responses, `${method} ${url} gave ${status}: ${answer}`)
    }),
    { seed: 6, numRuns: 500 }
  )
})
