import { CarBlockIterator, CarReader } from '@ipld/car'
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import * as dagPb from '@ipld/dag-pb'
import fc from 'fast-check'
import { UnixFS } from 'ipfs-unixfs'
import { exporter, walkPath } from 'ipfs-unixfs-exporter'
import { importer } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced } from 'ipfs-unixfs-importer/layout'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import assert from 'node:assert/strict'
import { get } from 'node:http'
import { finished } from 'node:stream/promises'
import { test } from 'node:test'
import { checkBlock } from '../../src/protocol/ipld/block.js'
import { digests } from '../support/chain.js'
import { all, blockOf, blocksOfSizes, bytesAt, carOf, fileOf, folderOf, openPublisher, statusAt } from './support.js'

const CONTENT = digests('file', 10)

/** Publishes, as a CAR, files in leaves of 10 bytes under nodes of 3. */
async function publishTree(t, files, options) {
  const blocks = new Map()
  const candidates = Object.entries(files).map(([path, content]) => ({ path, content: Buffer.from(content) }))
  const settings = {
    wrapWithDirectory: true,
    chunker: fixedSize({ chunkSize: 10 }),
    layout: balanced({ maxChildrenPerNode: 3 }),
    ...options
  }
  const entries = await all(importer(candidates, { put: (cid, bytes) => blocks.set(String(cid), { cid, bytes }) }, settings))
  const publisher = await openPublisher(t)
  const root = entries.at(-1).cid
  await publisher.add([fileOf(carOf([...blocks.values()], [root]))])
  const cidOf = (path) => String(entries.find((entry) => entry.path === path).cid)
  return { url: `${publisher.url}/ipfs/${root}`, root: String(root), cidOf, count: blocks.size }
}

async function carAt(url, init) {
  const blocks = await all((await CarReader.fromBytes(await bytesAt(url, init))).blocks())
  for (const { cid, bytes } of blocks) checkBlock(cid, bytes)
  return blocks
}

const cidsAt = async (url, init) => (await carAt(url, init)).map(({ cid }) => String(cid))

/** Reads a file from these blocks alone, and says which of them it needed. */
async function readFrom(blocks, path) {
  const used = new Set()
  const store = {
    *get(cid) {
      used.add(String(cid))
      yield blocks.find((block) => String(block.cid) === String(cid)).bytes
    }
  }
  const entry = await exporter((await all(walkPath(path, store))).at(-1).cid, store)
  return { content: Buffer.concat(await all(entry.content())), used }
}

test('raw blocks, by query or by Accept, with the headers of the specification', async (t) => {
  const publisher = await openPublisher(t)
  const [
    {
      roots: [cid]
    }
  ] = await publisher.add([fileOf('hello')])
  const url = `${publisher.url}/ipfs/${cid}`
  for (const method of ['GET', 'HEAD']) {
    const response = await fetch(url, {
      method,
      headers: { accept: 'text/html, application/vnd.ipld.car;q=0.5, application/vnd.ipld.raw' }
    })
    assert.equal(await response.text(), method === 'GET' ? 'hello' : '')
    for (const [name, value] of Object.entries({
      'content-type': 'application/vnd.ipld.raw',
      'content-length': '5',
      'content-disposition': `attachment; filename="${cid}.bin"`,
      'content-location': '?format=raw',
      etag: `"${cid}.raw"`,
      'x-ipfs-path': `/ipfs/${cid}`,
      'x-ipfs-roots': cid,
      'cache-control': 'public, max-age=29030400, immutable',
      'x-content-type-options': 'nosniff',
      'access-control-allow-origin': '*'
    }))
      assert.equal(response.headers.get(name), value, name)
  }
  assert.equal(String(Buffer.from(await bytesAt(`${url}?format=raw`, { headers: { accept: 'application/vnd.ipld.car' } }))), 'hello')
  assert.equal(await statusAt(`${url}?format=raw`, { headers: { 'if-none-match': `W/"${cid}.raw"` }, cache: 'force-cache' }), 304)
  const named = await fetch(`${url}?format=raw&filename=greeting.txt`, { headers: { range: 'bytes=1-2' } })
  assert.deepEqual([named.status, await named.text()], [200, 'hello'])
  assert.equal(named.headers.get('content-disposition'), 'attachment; filename="greeting.txt"')
  assert.equal((await bytesAt(`${publisher.url}/ipfs/bafkqaaa?format=raw`)).length, 0)
  assert.deepEqual(await cidsAt(`${publisher.url}/ipfs/bafkqaaa?format=car`), [])
})

test('each wrong request gets its status', async (t) => {
  const { url } = await publishTree(t, { file: CONTENT })
  const absent = url.replace(/\w+$/, String((await blockOf(Buffer.from('absent'))).cid))
  for (const [status, target, init] of [
    [400, url],
    [400, `${url}?format=tar`],
    [400, `${url}/file?format=raw`],
    [400, `${url}x?format=raw`],
    [400, `${url}/%ff?format=car`],
    [400, `${url}?format=car&dag-scope=some`],
    [400, `${url}/file?format=car&entity-bytes=9:1`],
    [400, `${url}/file?format=car&entity-bytes=*:1`],
    [404, `${absent}?format=raw`],
    [404, `${absent}?format=car`, { method: 'HEAD' }],
    [404, `${url}/nothing?format=car`],
    [404, `${url}/file/below?format=car`],
    [405, `${url}?format=raw`, { method: 'DELETE' }],
    [406, url, { headers: { accept: 'application/vnd.ipld.car; version=2' } }],
    [406, `${url}?format=car&car-order=bfs`],
    [412, `${absent}?format=raw`, { headers: { 'cache-control': 'only-if-cached' } }],
    [204, url, { method: 'OPTIONS' }],
    [200, url, { headers: { accept: 'application/vnd.ipld.car;order=foo, application/vnd.ipld.car;order=dfs;q=0.5' } }]
  ])
    assert.equal(await statusAt(target, init), status, target)
})

test('the Accept header and the query choose the format and its parameters', async (t) => {
  const { url } = await publishTree(t, { file: 'x' })
  const [RAW, CAR] = ['application/vnd.ipld.raw', 'application/vnd.ipld.car']
  const [ONCE, REPEATED] = ['n', 'y'].map((dups) => `${CAR}; version=1; order=dfs; dups=${dups}`)
  for (const [accept, query, expected] of [
    [CAR, '', ONCE],
    [`${CAR};version=1;order=dfs;dups=y`, '', REPEATED],
    [`${CAR.toUpperCase()} ; DUPS="Y"`, '', REPEATED],
    [`${CAR}; order=unk`, '', ONCE],
    [`${CAR}; dups=y; meta=eof+json; note="a, b; dups=n"`, '', REPEATED],
    [`${CAR}; q=0.5; dups=y`, '', REPEATED],
    [`${CAR}; dups=`, '', ONCE],
    [`${RAW}; charset=binary`, '', RAW],
    [`${RAW}, ${CAR}; version=1`, '', RAW],
    [`${CAR}, ${RAW}`, '', ONCE],
    [`${RAW}; q=0.1, ${CAR}; q=0.2`, '', ONCE],
    [`${CAR}; order=foo, ${RAW}; q=0.8, ${CAR}; q=0.5`, '', RAW],
    [`${CAR}; dups=n; q=0.5, ${CAR}; dups=y`, '', REPEATED],
    [`${CAR}; dups=y, */*`, '', REPEATED],
    [`${CAR}; dups=y; q=0.5, */*`, '', REPEATED],
    [`${CAR}; dups=y`, 'format=car', REPEATED],
    [`${CAR}; dups=n`, 'car-dups=y', REPEATED],
    [`${CAR}; order=foo`, 'format=car&car-order=dfs', ONCE],
    [RAW, 'format=car', ONCE],
    ['*/*', 'format=car&car-dups=y', REPEATED],
    ['*/*', '', 400],
    ['text/html, application/*', '', 400],
    [`${RAW}; q=0`, '', 400],
    [';,;=,"', '', 400],
    [`${CAR}; dups=maybe`, '', 406],
    [`${CAR}; version=2, ${RAW}`, 'format=car', 406],
    [CAR, 'car-version=2', 406]
  ]) {
    const response = await fetch(`${url}?${query}`, { method: 'HEAD', headers: { accept } })
    assert.equal(response.ok ? response.headers.get('content-type') : response.status, expected, `${accept} ?${query}`)
  }
})

test("dag-scope chooses the blocks after the path's", async (t) => {
  const { url, root, cidOf, count } = await publishTree(t, { 'dir/file': CONTENT, 'dir/other': 'x', top: 'y' })
  const path = [root, cidOf('dir'), cidOf('dir/file')]
  assert.deepEqual(await cidsAt(`${url}/dir/file?format=car&dag-scope=block`), path)
  assert.deepEqual(await cidsAt(`${url}/dir/?format=car&dag-scope=entity`), path.slice(0, 2))
  assert.deepEqual(await cidsAt(`${url}/dir?format=car&entity-bytes=0:1`), path.slice(0, 2))
  assert.equal((await cidsAt(`${url}?format=car`)).length, count)
  const entity = await carAt(`${url}/dir/file?format=car&dag-scope=entity`)
  assert.equal(entity.length, count - 2)
  assert.deepEqual(Buffer.concat(entity.filter(({ cid }) => cid.code === 0x55).map(({ bytes }) => bytes)), CONTENT)

  assert.equal((await fetch(`${url}/dir/file?format=car`, { method: 'HEAD' })).headers.get('x-ipfs-roots'), path.join())

  const etags = new Set()
  for (const query of ['', '&dag-scope=block', '&entity-bytes=0:1', '&entity-bytes=0:2', '&car-dups=y']) {
    const { headers } = await fetch(`${url}/dir/file?format=car${query}`, { method: 'HEAD' })
    assert.equal(headers.get('content-type'), `application/vnd.ipld.car; version=1; order=dfs; dups=${query.endsWith('y') ? 'y' : 'n'}`)
    etags.add(headers.get('etag'))
  }
  assert.equal(etags.size, 5)
})

test('entity-bytes gives the blocks that the range needs, and no others', async (t) => {
  const repeating = Buffer.concat(Array(8).fill(CONTENT.subarray(0, 30)))
  for (const { content, ...options } of [
    { content: CONTENT },
    { content: repeating },
    { content: CONTENT, rawLeaves: false, cidVersion: 0 }
  ]) {
    const { url, root } = await publishTree(t, { file: content }, options)
    const whole = await carAt(`${url}/file?format=car`)
    const offset = fc.integer({ min: -content.length - 20, max: content.length + 20 })
    await fc.assert(
      fc.asyncProperty(offset, fc.option(offset), async (from, to) => {
        fc.pre(to === null || from <= to || from < 0 !== to < 0)
        const blocks = await carAt(`${url}/file?format=car&entity-bytes=${from}:${to ?? '*'}`)
        const start = Math.max(from < 0 ? content.length + from : from, 0)
        const end = Math.min(to === null ? Infinity : (to < 0 ? content.length + to : to) + 1, content.length)
        if (start >= end) return assert.equal(blocks.length, 2)
        const wanted = new Set([root])
        const visit = (cid, at) => {
          const { bytes } = whole.find((block) => String(block.cid) === String(cid))
          const node = cid.code === dagPb.code && dagPb.decode(bytes)
          const size = node ? Number(UnixFS.unmarshal(node.Data).fileSize()) : bytes.length
          if (at < end && at + size > start) wanted.add(String(cid))
          if (node) node.Links.reduce((next, link) => visit(link.Hash, next), at)
          return at + size
        }
        visit(whole[1].cid, 0)
        assert.deepEqual(
          blocks.map(({ cid }) => String(cid)),
          [...wanted]
        )
      }),
      { seed: 402, numRuns: 40 }
    )
  }
})

test('dups=y repeats a block wherever the walk meets it', async (t) => {
  const { url } = await publishTree(t, { a: 'same', b: 'same' })
  const accept = 'application/vnd.ipld.car; version=1; order=dfs; dups=y'
  assert.equal((await cidsAt(url, { headers: { accept } })).length, 3)
  assert.equal((await cidsAt(`${url}?car-dups=n`, { headers: { accept } })).length, 2)
})

test('a sharded folder is listed by its shards, and a name is proved by those on its way', async (t) => {
  const names = Array.from({ length: 150 }, (_, index) => `n ${index}`)
  const { url, root, count } = await publishTree(t, Object.fromEntries(names.map((name) => [name, name])), {
    shardSplitThresholdBytes: 1,
    shardFanoutBits: 4
  })
  const shards = await carAt(`${url}?format=car&dag-scope=entity`)
  assert.equal(shards.length, count - names.length)
  assert.ok(shards.length > 16)
  for (const name of names) {
    const blocks = await carAt(`${url}/${encodeURIComponent(name)}?format=car`)
    const { content, used } = await readFrom(blocks, `${root}/${name}`)
    assert.deepEqual([String(content), [...used]], [name, blocks.map(({ cid }) => String(cid))])
  }
  for (const name of ['n', 'n 150', '0', 'A', 'n 1%2Fx']) assert.equal(await statusAt(`${url}/${name}?format=car`), 404, name)
})

test('a large folder is sharded when it is imported', async (t) => {
  const names = Array.from({ length: 1000 }, (_, index) => String(index).padEnd(240, '.'))
  const publisher = await openPublisher(t)
  const [
    {
      roots: [root]
    }
  ] = await publisher.add([folderOf(Object.fromEntries(names.map((name) => [`big/${name}`, name])))])
  assert.ok((await cidsAt(`${publisher.url}/ipfs/${root}/big?format=car&dag-scope=entity`)).length > 100)
  const path = `${root}/big/${names[777]}`
  assert.equal(String((await readFrom(await carAt(`${publisher.url}/ipfs/${path}?format=car`), path)).content), names[777])
})

test('paths lead through dag-cbor, and identity blocks are followed but not sent', async (t) => {
  const [left, right] = [await blockOf(Buffer.from('left')), await blockOf(Buffer.from('right'))]
  const inline = CID.createV1(dagCbor.code, identity.digest(dagCbor.encode([right.cid])))
  const top = await blockOf({ a: { list: [left.cid], n: 1 }, b: inline }, dagCbor)
  const publisher = await openPublisher(t)
  await publisher.add([fileOf(carOf([top, right, left]))])
  for (const [rest, blocks] of Object.entries({
    '?': [top, left, right],
    '?dag-scope=entity&': [top],
    '/a?': [top, left],
    '/a/n?': [top],
    '/a/list/0?': [top, left],
    '/b/0?car-dups=y&': [top, right]
  }))
    assert.deepEqual(
      await cidsAt(`${publisher.url}/ipfs/${String(top.cid)}${rest}format=car`),
      blocks.map(({ cid }) => String(cid)),
      rest
    )
  for (const path of ['a/list/length', 'constructor', 'a/n/x'])
    assert.equal(await statusAt(`${publisher.url}/ipfs/${String(top.cid)}/${path}?format=car`), 404)
})

test("links are followed in the order of the block's bytes, whatever their keys", async (t) => {
  const leaves = await blocksOfSizes([1, 2, 3])
  const [a, b, c] = leaves.map(({ cid }) => cid)
  const asWritten = (code, bytes) => blockOf(bytes, { code, encode: (each) => each })
  const link = (cid) => JSON.stringify({ '/': String(cid) })
  const tops = [
    await blockOf({ 1: a, 10: b, 2: c }, dagJson),
    await blockOf({ '': [{ '-': a, 0: b }], 7: c, bytes: Uint8Array.of(1) }, dagJson),
    await blockOf({ z: a, 10: { z: b, 10: c } }, dagCbor),
    await asWritten(dagJson.code, Buffer.from(`{ "z": ${link(a)}, "2": ${link(b)},\n "1": ${link(c)} }\n`)),
    await asWritten(dagCbor.code, Buffer.concat([Buffer.of(0xbf), ...['z', a, '2', b, '1', c].map(dagCbor.encode), Buffer.of(0xff)]))
  ]
  const outer = await blockOf({ inner: { 1: a, 10: b, 2: c }, bytes: Uint8Array.of(1) }, dagJson)
  const publisher = await openPublisher(t)
  await publisher.add([fileOf(carOf([...tops, outer, ...leaves]))])
  const urlAt = ({ cid }, path = '') => `${publisher.url}/ipfs/${String(cid)}${path}?format=car`
  for (const top of tops) assert.deepEqual(await cidsAt(urlAt(top)), [top.cid, a, b, c].map(String))
  assert.deepEqual(await cidsAt(urlAt(outer, '/inner')), [outer.cid, a, b, c].map(String))
  assert.deepEqual(await cidsAt(urlAt(outer, '/inner/10')), [outer.cid, b].map(String))
  for (const path of ['/bytes/%2F', '/bytes/0', '/inner/size']) assert.equal(await statusAt(urlAt(outer, path)), 404, path)
})

test('entity-bytes needs no block outside its range', async (t) => {
  const leaves = await blocksOfSizes([10, 10, 10])
  const Data = new UnixFS({ type: 'file', blockSizes: [10n, 10n, 10n] }).marshal()
  const file = await blockOf({ Data, Links: leaves.map(({ cid }) => ({ Hash: cid })) }, dagPb)
  const publisher = await openPublisher(t)
  await publisher.add([fileOf(carOf([file, leaves[0], leaves[2]]))])
  for (const [range, leaf] of Object.entries({ '0:9': leaves[0], '20:*': leaves[2] }))
    assert.deepEqual(
      await cidsAt(`${publisher.url}/ipfs/${String(file.cid)}?format=car&entity-bytes=${range}`),
      [file.cid, leaf.cid].map(String)
    )
})

test('a missing child cuts the stream after the blocks before it', async (t) => {
  const [present, absent] = [await blockOf(Buffer.from('present')), await blockOf(Buffer.from('absent'))]
  const top = await blockOf([present.cid, absent.cid], dagCbor)
  const publisher = await openPublisher(t)
  await publisher.add([fileOf(carOf([top, present]))])
  const response = await new Promise((resolve) => get(`${publisher.url}/ipfs/${String(top.cid)}?format=car`, resolve))
  const pieces = []
  response.on('data', (piece) => pieces.push(piece))
  await assert.rejects(finished(response), { code: 'ECONNRESET' })
  const blocks = await all(await CarBlockIterator.fromBytes(Buffer.concat(pieces)))
  assert.deepEqual(
    blocks.map(({ cid }) => String(cid)),
    [top.cid, present.cid].map(String)
  )
})
