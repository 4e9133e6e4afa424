import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import fc from 'fast-check'
import { Level } from 'level'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { existsSync, readFileSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { NO_ENTRIES } from '../../src/protocol/ipni/advertisement.js'
import { encodeChunk } from '../../src/protocol/ipni/entries.js'
import { signerOf } from '../../src/protocol/peer/keys.js'
import { EntriesWriter } from '../../src/publisher/chain/entries-writer.js'
import { createPublisher } from '../../src/publisher/index.js'
import { BITSWAP, HTTP, multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { all, fileOf, LOOPBACK, openPublisher, readChain, serve, statusAt } from './support.js'

const text = (bytes) => Buffer.from(bytes).toString()
const put = (publisher, contextId, count = 3, metadata = BITSWAP) =>
  publisher.put({ contextId, metadata, multihashes: multihashes(contextId, count) })

async function keysLike(path, pattern) {
  const db = new Level(join(path, 'publisher/chain'))
  const keys = await db.keys().all()
  await db.close()
  return keys.filter((key) => pattern.test(key))
}

test('each change is one signed advertisement', async (t) => {
  const publisher = await openPublisher(t)
  assert.deepEqual(await readChain(publisher.url), [])
  const changes = [
    await put(publisher, 'a'),
    await publisher.setMetadata('a', 'transport-ipfs-gateway-http'),
    await publisher.setAddresses(['https://files.example/x']),
    await publisher.remove('a')
  ]
  const ads = await readChain(publisher.url)
  assert.deepEqual(
    changes,
    ads.map(({ cid }) => ({ advertisement: cid, changed: true }))
  )
  const moved = ['/dns/files.example/tcp/443/https/http-path/x']
  assert.deepEqual(
    ads.map((ad) => [text(ad.contextId), ad.metadata, ad.multihashes, ad.isRm, ad.addresses]),
    [
      ['a', BITSWAP, multihashes('a', 3), false, publisher.addresses],
      ['a', HTTP, [], false, publisher.addresses],
      ['', new Uint8Array(), [], false, moved],
      ['a', new Uint8Array(), [], true, moved]
    ]
  )
  assert.ok(ads.every(({ provider }) => provider === publisher.id))
  assert.deepEqual(await all(publisher.contexts()), [])
})

test('saying the same again adds nothing, also after a restart', async (t) => {
  const file = fileOf('content')
  const partner = await generateKeyPair('Ed25519')
  const say = async (publisher) =>
    [
      await put(publisher, 'a'),
      (await publisher.add([file]))[0],
      await publisher.setExtendedProviders([{ privateKey: partner, addresses: ['/dns/b.example/tcp/1'] }]),
      await publisher.setAddresses(['/dns/a.example/tcp/1'])
    ].map(({ advertisement, changed }) => ({ advertisement, changed }))
  const first = await openPublisher(t)
  const unchanged = (await say(first)).map((change) => ({ ...change, changed: false }))
  assert.deepEqual(await say(first), unchanged)
  assert.deepEqual(await first.setMetadata('a', BITSWAP), unchanged[0])
  await first.stop()

  const second = await openPublisher(t, { path: first.path })
  assert.deepEqual([second.id, second.head, second.addresses], [first.id, first.head, first.addresses])
  assert.deepEqual(await say(second), unchanged)
  assert.equal((await readChain(second.url)).length, 4)
})

test('a context grows, takes new metadata alone, and starts afresh after its removal', async (t) => {
  const publisher = await openPublisher(t)
  await put(publisher, 'a', 3)
  await publisher.put({ contextId: 'a', metadata: BITSWAP, multihashes: multihashes('more', 2) })
  await put(publisher, 'a', 3, HTTP)
  assert.deepEqual(
    (await all(publisher.contexts())).map(({ entries, metadata }) => [entries, metadata]),
    [[5, HTTP]]
  )
  await publisher.remove('a')
  assert.equal((await put(publisher, 'a', 3)).changed, true)
  assert.deepEqual(
    (await readChain(publisher.url)).map((ad) => ad.multihashes.length),
    [3, 2, 0, 0, 3]
  )
})

test('any iterable is streamed into chunks', async (t) => {
  const publisher = await openPublisher(t)
  const wanted = multihashes('long', 40_000)
  async function* reusing() {
    const buffer = new Uint8Array(34)
    yield CID.createV1(0x55, Digest.decode(wanted[0]))
    yield Digest.decode(wanted[1])
    for (const multihash of wanted.slice(2)) {
      buffer.set(multihash)
      yield buffer
    }
  }
  await publisher.put({ contextId: new Uint8Array(64), metadata: 'transport-bitswap', multihashes: reusing() })
  const [ad] = await readChain(publisher.url)
  assert.equal(ad.chunks, 3)
  assert.deepEqual(Buffer.concat(ad.multihashes), Buffer.concat(wanted))
})

test("entries beyond one advertisement's chunks go into another", async () => {
  const writer = new EntriesWriter({ add() {}, settle() {} }, { chunkEntries: 2, chunkBytes: 1000, listChunks: 3 })
  for (const multihash of multihashes('split', 13)) await writer.add(multihash)
  assert.deepEqual(
    (await writer.finish()).map(({ count }) => count),
    [6, 6, 1]
  )
})

test('chunks are byte for byte what @ipld/dag-json writes', async () => {
  const multihash = fc.uint8Array({ maxLength: 70 }).map((digest) => Digest.create(0x12, digest).bytes)
  await fc.assert(
    fc.asyncProperty(fc.array(multihash, { minLength: 4, maxLength: 6 }), async (entries) => {
      const writer = new EntriesWriter({ add() {}, settle() {} }, { chunkEntries: 3, chunkBytes: 1000, listChunks: 2 })
      for (const entry of entries) await writer.add(entry)
      const [{ cid }] = await writer.finish()
      assert.equal(String(cid), String(encodeChunk(entries.slice(3), encodeChunk(entries.slice(0, 3)).cid).cid))
    }),
    { seed: 16_384, numRuns: 100 }
  )
})

test('calls made at once give one line', async (t) => {
  const publisher = await openPublisher(t)
  const changes = await Promise.all(Array.from({ length: 30 }, (_, index) => put(publisher, `c${index % 20}`)))
  assert.equal(changes.filter(({ changed }) => changed).length, 20)
  assert.deepEqual(
    new Set((await readChain(publisher.url)).map(({ cid }) => cid)),
    new Set(changes.map(({ advertisement }) => advertisement))
  )
})

test("extended providers sign their own entries, beside the provider's", async (t) => {
  const publisher = await openPublisher(t)
  const partner = await generateKeyPair('secp256k1')
  const entry = { privateKey: privateKeyToProtobuf(partner), addresses: ['https://b.example'], metadata: HTTP }
  await put(publisher, 'a')
  await publisher.setExtendedProviders([entry], { contextId: 'a', override: true })
  await publisher.setExtendedProviders([], { contextId: 'a' })
  const [, set, cleared] = await readChain(publisher.url)
  assert.deepEqual(
    set.extended.providers.map(({ id }) => id),
    [publisher.id, signerOf(partner).peer]
  )
  assert.deepEqual([set.extended.override, set.metadata, set.entries], [true, BITSWAP, NO_ENTRIES])
  assert.deepEqual(cleared.extended.providers, [])
  await assert.rejects(publisher.setExtendedProviders([entry], { override: true }), /override needs a context ID/)
  await assert.rejects(publisher.setExtendedProviders([entry], { contextId: 'none' }), { code: 'ERR_NOT_FOUND' })
})

test('a restart on another port advertises the new address', async (t) => {
  const first = await openPublisher(t)
  await put(first, 'a')
  await first.stop()
  await serve(t, () => {}, new URL(first.url).port)
  const second = await openPublisher(t, { path: first.path })
  assert.notEqual(second.url, first.url)
  assert.deepEqual(
    (await readChain(second.url)).map(({ addresses }) => addresses),
    [first.addresses, second.addresses]
  )
})

test('a refused, failed or stopped put leaves nothing', async (t) => {
  const publisher = await openPublisher(t)
  const good = { contextId: 'a', metadata: BITSWAP, multihashes: multihashes('a', 40_000) }
  for (const [change, message] of [
    [{ contextId: 'x'.repeat(65) }, /context ID may have 64 bytes/],
    [{ contextId: undefined }, /context ID must be/],
    [{ metadata: new Uint8Array() }, /metadata must have 1 to 1024/],
    [{ metadata: 'bitswap' }, /transport-bitswap/],
    [{ multihashes: [] }, /no multihashes/],
    [{ multihashes: undefined }, /no multihashes/],
    [{ multihashes: [...good.multihashes, Uint8Array.of(0x12, 32, 1)] }, /entry 40000 is neither/]
  ]) {
    await assert.rejects(publisher.put(Object.assign({}, good, change)), { code: 'ERR_BAD_ARGUMENT', message })
  }
  await assert.rejects(publisher.remove('a'), { code: 'ERR_NOT_FOUND' })
  await assert.rejects(publisher.setAddresses(['nowhere']), { code: 'ERR_BAD_ARGUMENT' })
  await assert.rejects(publisher.setExtendedProviders(), { code: 'ERR_BAD_ARGUMENT' })
  await assert.rejects(publisher.waitForIndexers('nonsense'), { code: 'ERR_BAD_ARGUMENT', message: /"nonsense" is not a CID/ })
  await assert.rejects(createPublisher(), { code: 'ERR_BAD_ARGUMENT', message: /path must name/ })
  async function* stuck() {
    yield* good.multihashes
    void publisher.stop()
    await new Promise(() => {})
  }
  await assert.rejects(publisher.put({ ...good, multihashes: stuck() }), { code: 'ERR_STOPPED' })
  await publisher.stop()
  await assert.rejects(put(publisher, 'late'), { code: 'ERR_STOPPED' })
  await assert.rejects(publisher.contexts().next(), { code: 'ERR_STOPPED' })
  assert.equal(publisher.head, undefined)
  assert.deepEqual(await keysLike(publisher.path, /^(chunk|ad|context)\//), [])
})

test("removal frees a file's index", async (t) => {
  const publisher = await openPublisher(t)
  const [{ contextId }] = await publisher.add([fileOf('content')])
  await publisher.remove(contextId)
  await publisher.stop()
  assert.deepEqual(await keysLike(publisher.path, /^(block|source|context)\//), [])
})

test('the folder has one writer and one key', async (t) => {
  const publisher = await openPublisher(t)
  const { path } = publisher
  await put(publisher, 'a')
  await assert.rejects(createPublisher({ path }), { code: 'ERR_PUBLISHER_RUNNING' })
  await assert.rejects(createPublisher({ path: scratch(), listen: publisher.addresses }), { code: 'ERR_LISTEN', message: /port is in use/ })
  await publisher.stop()
  const key = join(path, 'publisher/identity.key')
  assert.equal(statSync(key).mode & 0o777, 0o600)
  const privateKey = readFileSync(key)
  rmSync(key)
  await assert.rejects(createPublisher({ path }), { code: 'ERR_IDENTITY', message: new RegExp(`belongs to ${publisher.id}`) })
  assert.equal((await openPublisher(t, { path, privateKey })).head, publisher.head)
})

test('a handler serves under any path, and passes the rest on', async (t) => {
  let handler
  const url = await serve(t, (request, response) => handler(request, response, () => response.writeHead(418).end()))
  const publisher = await openPublisher(t, { publicAddresses: [`${url}/ipfs/my app`] })
  handler = publisher.handler('/ipfs/my app/')
  const [{ roots }] = await publisher.add([fileOf('content')])
  assert.equal(publisher.url, `${url}/ipfs/my%20app`)
  assert.equal((await readChain(publisher.url)).length, 1)
  assert.equal(await statusAt(`${publisher.url}/ipfs/${roots[0]}?format=raw`), 200)
  for (const path of ['/', '/ipni/v1/ad/head', '/ipfs/my%20app/other', '/ipfs/my%20apple/ipni/v1/ad/head'])
    assert.equal(await statusAt(url + path), 418)
})

test('the head has an ETag and is never cached blindly', async (t) => {
  const publisher = await openPublisher(t, { listen: [`${LOOPBACK}/http`] })
  await put(publisher, 'a')
  const head = `${publisher.url}/ipni/v1/ad/head`
  const { headers } = await fetch(head, { method: 'HEAD' })
  assert.equal(headers.get('cache-control'), 'no-cache')
  const conditional = { headers: { 'if-none-match': headers.get('etag') }, cache: 'force-cache' }
  assert.equal(await statusAt(head, conditional), 304)
  await put(publisher, 'b')
  assert.equal(await statusAt(head, conditional), 200)
  assert.equal(await statusAt(`${publisher.url}/ipni/v1/ad/${String(NO_ENTRIES)}`), 404)
  assert.equal(await statusAt(`${publisher.url}/ipni/v1/ad/nonsense`), 400)
})

test('an export is a whole chain for a plain file server, and the next writes only what is new', async (t) => {
  const folder = join(scratch(), 'site')
  const url = await serve(t, (request, response) =>
    existsSync(join(folder, request.url)) ? response.end(readFileSync(join(folder, request.url))) : response.writeHead(404).end()
  )
  const publisher = await openPublisher(t, { publicAddresses: [url] })
  assert.deepEqual(await publisher.exportTo(folder), [])
  await put(publisher, 'a', 20_000)
  assert.equal((await publisher.exportTo(folder)).length, 4)
  const { advertisement } = await publisher.remove('a')
  assert.deepEqual(await publisher.exportTo(folder), [`ipni/v1/ad/${advertisement}`, 'ipni/v1/ad/head'])
  assert.deepEqual(
    (await readChain(url)).map((ad) => ad.multihashes.length),
    [20_000, 0]
  )
  await assert.rejects(publisher.exportTo(fileOf('in the way')), { code: 'ERR_EXPORT' })
})
