/** A load's publishers. They share the cores with the indexer, so they answer straight from the socket, with one read for a block. */
import { once } from 'node:events'
import { closeSync, openSync, readSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { decodeBase32 } from '../../../src/protocol/ipld/fast-bases.js'
import { signHead } from '../../../src/protocol/ipni/head.js'
import { announce } from '../../support/publisher.js'
import { quickKey } from './build.js'
import { seededChunk } from './encode.js'
import { chunkAt, cidAt, ROW } from './load.js'

const REQUEST = 'GET /ipni/v1/ad/'
const NOT_FOUND = 'HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n'
const headerFor = (length) => `HTTP/1.1 200 OK\r\nContent-Length: ${length}\r\n\r\n`

/** Gives a function from a CID's text to its row, or -1. A Map of millions of strings would keep the garbage collector busy. */
function indexRows({ rows }) {
  const count = rows.length / ROW.bytes
  const slots = new Int32Array(2 ** Math.ceil(Math.log2(2 * count))).fill(-1)
  const mask = slots.length - 1
  for (let row = 0; row < count; row++) {
    let slot = rows.readInt32LE(row * ROW.bytes) & mask
    while (slots[slot] >= 0) slot = (slot + 1) & mask
    slots[slot] = row
  }
  return (text) => {
    const cid = decodeBase32(text, 1)
    if (!(cid?.length > 32)) return -1
    const digest = cid.length - 32
    for (let slot = cid.readInt32LE(digest) & mask; ; slot = (slot + 1) & mask) {
      const row = slots[slot]
      if (row < 0 || cid.compare(rows, row * ROW.bytes, row * ROW.bytes + 32, digest) === 0) return row
    }
  }
}

/** Brings a file into the page cache. */
function readThrough(file) {
  const buffer = Buffer.allocUnsafe(2 ** 20)
  while (readSync(file, buffer) > 0);
}

class Feed {
  publishers = []
  /** The rows of the chunks, in the order in which they were first asked for. */
  served = []
  /** Requests for a block that was asked for before. */
  repeated = 0
  lastRequest = 0
  #seen
  #rowOf
  #file
  #spare = []
  #sockets = new Set()

  constructor(load, delay) {
    this.load = load
    this.delay = delay
    this.#seen = new Uint8Array(load.count * load.rowsEach)
    this.#rowOf = indexRows(load)
    this.#file = openSync(join(load.folder, 'blocks'))
    readThrough(this.#file)
  }

  /** The share of the chunks that have been asked for. */
  get progress() {
    const { count, rowsEach, sameOrder, replicas } = this.load
    return this.served.length / ((count * (rowsEach - 1)) / (sameOrder ? replicas : 1))
  }

  async listen() {
    for (const [number, { id, key }] of this.load.publishers.entries()) {
      const publisher = {
        id,
        number,
        signer: quickKey(key),
        server: createServer({ noDelay: true }, (socket) => this.#accept(publisher, socket))
      }
      this.publishers.push(publisher)
      await once(publisher.server.listen(0, '127.0.0.1'), 'listening')
      publisher.port = publisher.server.address().port
      publisher.url = `http://127.0.0.1:${publisher.port}`
      await this.setHead(publisher, this.load.advertisements - 1)
    }
  }

  /** The fields that a publisher has while the advertisement at `index` is its newest. */
  async headAt({ number, signer }, index) {
    const { load } = this
    const head = cidAt(load, (number * load.advertisements + index) * load.rowsEach)
    const signed = await signHead(head, signer, '/indexer/ingest/mainnet')
    return { head, headResponse: Buffer.concat([Buffer.from(headerFor(signed.length)), signed]) }
  }

  async setHead(publisher, index) {
    Object.assign(publisher, await this.headAt(publisher, index))
  }

  async announce(subject, { id, head, port }) {
    const status = await announce(subject, { publisher: id, cid: head, addresses: [`/ip4/127.0.0.1/tcp/${port}/http`] })
    if (status !== 204) throw new Error(`${subject.name} answered an announce with ${status}`)
  }

  close() {
    for (const { server } of this.publishers) server.close()
    for (const socket of this.#sockets) socket.destroy()
    closeSync(this.#file)
  }

  #accept(publisher, socket) {
    let text = ''
    this.#sockets.add(socket)
    socket.on('close', () => this.#sockets.delete(socket))
    socket.on('error', () => {})
    socket.on('data', (bytes) => {
      text += bytes.toString('latin1')
      for (let end; (end = text.indexOf('\r\n\r\n')) >= 0; text = text.slice(end + 4)) {
        const name = text.startsWith(REQUEST) ? text.slice(REQUEST.length, text.indexOf(' ', REQUEST.length)) : ''
        if (this.delay) setTimeout(() => socket.destroyed || this.#answer(publisher, socket, name), this.delay)
        else this.#answer(publisher, socket, name)
      }
    })
  }

  #answer(publisher, socket, name) {
    if (name === 'head') return void socket.write(publisher.headResponse)
    const row = name ? this.#rowOf(name) : -1
    if (row < 0) return void socket.write(NOT_FOUND)
    const { load } = this
    const chunk = (row % load.rowsEach) - 1
    this.lastRequest = performance.now()
    if (chunk >= 0 && !this.#seen[row]) this.served.push(row)
    this.repeated += this.#seen[row]
    this.#seen[row] = 1
    if (chunk < 0 || !load.streamed) return this.#sendStored(socket, row)
    const bytes = seededChunk(chunkAt(load, Math.floor(row / load.rowsEach), chunk))
    socket.cork()
    socket.write(headerFor(bytes.length))
    socket.write(bytes)
    socket.uncork()
  }

  #sendStored(socket, row) {
    const { rows } = this.load
    const length = rows.readUInt32LE(row * ROW.bytes + ROW.length)
    const header = headerFor(length)
    const size = header.length + length
    let buffer = this.#spare.pop()
    if (!(buffer?.length >= size)) buffer = Buffer.allocUnsafeSlow(size)
    buffer.latin1Write(header)
    readSync(this.#file, buffer, header.length, length, rows.readUIntLE(row * ROW.bytes + ROW.position, 6))
    socket.write(buffer.subarray(0, size), () => this.#spare.push(buffer))
  }
}

/** Serves a load until `scope` ends, each answer after `delay` milliseconds. */
export async function serve(scope, load, delay = 0) {
  const feed = new Feed(load, delay)
  scope.after(() => feed.close())
  await feed.listen()
  return feed
}
