import { CarBufferWriter } from '@ipld/car'
import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { sha256 } from 'multiformats/hashes/sha2'
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { dirname, join } from 'node:path'
import { httpUrlOf } from '../../src/protocol/address/addresses.js'
import { decodeAdvertisement, NO_ENTRIES } from '../../src/protocol/ipni/advertisement.js'
import { checkBlock } from '../../src/protocol/ipld/block.js'
import { verifyHead } from '../../src/protocol/ipni/head.js'
import { verifyAdvertisement } from '../../src/protocol/ipni/signature.js'
import { createPublisher } from '../../src/publisher/index.js'
import { digests } from '../support/chain.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

export const urlOf = (address) => httpUrlOf(address).href.replace(/\/$/, '')

/** A publisher in a scratch folder, stopped after the test, with its `path` and, if it serves HTTP, its `url`. */
export async function openPublisher(t, options) {
  const path = options?.path ?? scratch()
  const publisher = await createPublisher({ ...options, path })
  t.after(() => publisher.stop())
  const http = publisher.addresses.find((address) => httpUrlOf(address))
  return Object.assign(publisher, { path, url: http && urlOf(http) })
}

/** A loopback server, closed after the test. Resolves to its URL. */
export async function serve(t, handler, port = 0) {
  const server = createServer(handler)
  await once(server.listen(port, '127.0.0.1'), 'listening')
  t.after(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}

/** Writes `{ name: content }` into a new folder. */
export function folderOf(files) {
  const folder = scratch()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export const fileOf = (content, name = 'file') => join(folderOf({ [name]: content }), name)

export async function blockOf(value, codec = raw) {
  const bytes = codec.encode(value)
  return { cid: CID.createV1(codec.code, await sha256.digest(bytes)), bytes }
}

export const noise = (seed, size) => digests(seed, Math.ceil(size / 32)).subarray(0, size)

export const blocksOfSizes = (sizes) => Promise.all(sizes.map((size, index) => blockOf(noise(index, size))))

export const rawUrl = (publisher, cid) => `${publisher.url}/ipfs/${cid}?format=raw`

/** A CARv1 written by @ipld/car. */
export function carOf(blocks, roots = [blocks[0].cid]) {
  const size = blocks.reduce((sum, block) => sum + CarBufferWriter.blockLength(block), CarBufferWriter.headerLength({ roots }))
  const writer = CarBufferWriter.createWriter(new ArrayBuffer(size), { roots })
  for (const block of blocks) writer.write(block)
  return Buffer.from(writer.close())
}

export async function bytesAt(url, init) {
  const response = await fetch(url, init)
  assert.equal(response.status, 200, url)
  return new Uint8Array(await response.arrayBuffer())
}

export async function statusAt(url, init) {
  const response = await fetch(url, init)
  await response.arrayBuffer()
  return response.status
}

/** Fetches and verifies a whole chain. Oldest first, each advertisement with its `cid`, `chunks` and `multihashes`. */
export async function readChain(url) {
  if ((await statusAt(`${url}/ipni/v1/ad/head`)) === 204) return []
  const block = async (cid) => {
    const bytes = await bytesAt(`${url}/ipni/v1/ad/${cid}`)
    checkBlock(cid, bytes)
    return bytes
  }
  const head = await verifyHead(await bytesAt(`${url}/ipni/v1/ad/head`))
  const ads = []
  for (let cid = head.cid; cid; cid = ads[0].previous) {
    const ad = decodeAdvertisement(cid, await block(cid), { nesting: 16 })
    const { signer, dropped } = await verifyAdvertisement(ad)
    assert.deepEqual({ signer, dropped }, { signer: head.signer, dropped: [] })
    const chunks = []
    for (let next = ad.entries; next && !next.equals(NO_ENTRIES); next = chunks[0].Next) chunks.unshift(dagJson.decode(await block(next)))
    ads.unshift({ ...ad, cid: cid.toString(), chunks: chunks.length, multihashes: chunks.flatMap((chunk) => chunk.Entries) })
  }
  return ads
}

export async function all(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

/** Starts `ipnid` on a data folder, and kills it after the test. */
export function startCommand(t, path, args, { command = bin, cwd } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('IPNID_'))
  const child = new Child(process.execPath, [command, ...args], { cwd, env: { ...Object.fromEntries(inherited), IPNID_PATH: path } })
  t.after(() => child.kill())
  return child
}

/** Runs `ipnid` to its end: `{ code, stdout, stderr }`. */
export async function runCommand(t, path, args, options) {
  const child = startCommand(t, path, args, options)
  const { code } = await child.exited
  return { code, stdout: child.stdout, stderr: child.stderr }
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))
