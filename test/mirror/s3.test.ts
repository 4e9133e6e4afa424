import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gunzipSync } from 'node:zlib'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { S3Store } from '../../src/mirror/stores/s3.js'
import { json } from '../cmd/run.js'
import { grow, isBlock, publisherOf, synced } from '../e2e/scenes.js'
import { LAN, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { startBucket } from './s3-stand-in.js'
import { mirrorStatus, writerOf } from './scenes.js'

const MiB = 2 ** 20
const { signal } = new AbortController()

const warnings = []
process.on('warning', ({ message }) => warnings.push(message))

function storeOf(t, { settings }) {
  const store = new S3Store('s3://cars', settings)
  t.after(() => store.close())
  return store
}

test('without the right to list, a bucket is written, and a miss does not rest it', async (t) => {
  const [bucket, publisher] = [await startBucket(t, { get: true, put: true }), await publisherOf(t, 4)]
  await (await writerOf(t, publisher, { ...bucket.settings, write: 's3://cars' })).node.stop()
  assert.equal(bucket.objects.size, 5)
  await grow(publisher.chain, 1)
  publisher.requests.length = 0
  const reader = await startNode(t, { mirror: { ...bucket.settings, read: ['s3://cars'], timeout: '30s' } })
  await synced(reader, publisher)
  await reader.answersAs(publisher.chain)
  assert.equal(publisher.count(isBlock), 2)
  assert.deepEqual((await mirrorStatus(reader)).Read, [{ Location: 's3://cars', Blocks: 8 }])
})

test("a bucket loses a removed context's entries, and `compare` takes its samples from it", async (t) => {
  const [bucket, publisher] = [await startBucket(t, { get: true, put: true, list: true }), await publisherOf(t, 2)]
  const { chain } = publisher
  const { node } = await writerOf(t, publisher, { ...bucket.settings, write: 's3://cars', keepRemoved: '50ms' })
  const [removed, kept] = chain.steps
  await chain.remove(removed.contextId)
  await synced(node, publisher)
  await until('a file is pruned', async () => (await mirrorStatus(node)).Write.Pruned === 1)
  const hasEntries = ({ cid }) => {
    const [, file] = [...bucket.objects].find(([key]) => key.includes(String(cid)))
    return CarBufferReader.fromBytes(gunzipSync(file)).cids().length > 1
  }
  assert.deepEqual([removed, kept].map(hasEntries), [false, true])

  const second = await startNode(t)
  await synced(second, publisher)
  await publisher.close()
  const path = scratch()
  writeFileSync(join(path, 'config.json'), JSON.stringify({ mirror: bucket.settings }))
  const { agree, providers } = await json({ path }, 'compare', node.addresses.finder, second.addresses.finder, '--mirror', 's3://cars')
  assert.deepEqual([agree, providers[0].sampled > 0], [true, true])
})

test('the SDK prints no warning about the version of Node', async (t) => {
  await storeOf(t, await startBucket(t, { get: true, list: true })).get('absent.car', signal)
  assert.doesNotMatch(warnings.join(), /AWS SDK/)
})

test('a denial is named', async (t) => {
  const bucket = await startBucket(t, { list: true })
  const store = storeOf(t, bucket)
  bucket.objects.set('there.car', Buffer.of(1))
  assert.equal(await store.get('absent.car', signal), undefined)
  await assert.rejects(store.stat('there.car', signal), /cannot read s3:\/\/cars\/there.car: AccessDenied.*403/)
  for (const code of ['InvalidAccessKeyId', 'SignatureDoesNotMatch']) {
    bucket.refuses = () => [403, code]
    await assert.rejects(store.stat('absent.car', signal), new RegExp(code))
  }
  bucket.refuses = () => [403]
  await assert.rejects(store.put('a.car', [], signal), /cannot write s3:\/\/cars\/a.car: access is denied \(status 403\)/)
})

test('with no right at all, the status names the denied write, and what the misses may mean', async (t) => {
  const [bucket, publisher] = [await startBucket(t, {}), await publisherOf(t, 1)]
  const node = await startNode(t, { mirror: { ...bucket.settings, write: 's3://cars', read: ['s3://cars'], timeout: '30s' } })
  await synced(node, publisher)
  assert.match(await until('writing has failed', async () => (await mirrorStatus(node)).Write.Error), /cannot write .*AccessDenied/)
  assert.match((await mirrorStatus(node)).Read[0].Note, /s3:GetObject/)
})

test('a large file goes up in equal parts, and every size is told right', async (t) => {
  const bucket = await startBucket(t, { get: true, put: true })
  const store = storeOf(t, bucket)
  for (const [size, ...parts] of [
    [0, 0],
    [8 * MiB, 8 * MiB],
    [16 * MiB + 5, 8 * MiB, 8 * MiB, 5]
  ]) {
    const bytes = randomBytes(size)
    bucket.requests.length = 0
    await store.put('a.car', [bytes.subarray(0, 7), bytes.subarray(7, 3 * MiB), bytes.subarray(3 * MiB)], signal)
    assert.ok(bucket.objects.get('a.car').equals(bytes))
    assert.deepEqual(
      bucket.requests.filter(({ method }) => method === 'PUT').map((each) => each.bytes),
      parts
    )
    assert.equal((await store.stat('a.car', signal)).size, size)
  }
})

test('an upload is aborted when a part is refused, its body fails or the node stops', async (t) => {
  const bucket = await startBucket(t, { put: true })
  const [store, bytes, stopping] = [storeOf(t, bucket), Buffer.alloc(9 * MiB), new AbortController()]
  function* failing() {
    yield bytes
    throw new Error('the publisher is gone')
  }
  await assert.rejects(store.put('a.car', failing(), signal), /^Error: the publisher is gone$/)
  bucket.refuses = ({ part }) => part === '2' && [403, 'QuotaExceeded']
  await assert.rejects(store.put('a.car', [bytes], signal), /QuotaExceeded/)
  bucket.refuses = ({ part }) => part === '2' && new Promise(() => stopping.abort())
  await assert.rejects(store.put('a.car', [bytes], stopping.signal), { name: 'AbortError' })
  assert.deepEqual(
    [bucket.objects.size, bucket.uploads.size, bucket.requests.filter(({ method }) => method === 'DELETE').length],
    [0, 0, 3]
  )
})

test('S3 is reached through HTTP_PROXY, unless NO_PROXY names it', { skip: withoutHosts }, async (t) => {
  const [bucket, proxy] = [await startBucket(t, { put: true }, LAN), await startBucket(t, { put: true })]
  const { env } = process
  t.after(() => (process.env = env))
  process.env = { HTTP_PROXY: proxy.settings.s3Endpoint }
  await storeOf(t, bucket).put('proxied.car', [Buffer.of(1)], signal)
  process.env.NO_PROXY = LAN
  await storeOf(t, bucket).put('direct.car', [Buffer.of(1)], signal)
  assert.deepEqual([[...proxy.objects.keys()], [...bucket.objects.keys()]], [['proxied.car'], ['direct.car']])
  assert.ok(proxy.requests[0].target.startsWith(`${bucket.settings.s3Endpoint}/cars/proxied.car`))
})
