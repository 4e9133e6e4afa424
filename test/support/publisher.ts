/**
 * A real HTTP publisher on loopback, for a chain of chain.ts or any `{ id, key, head, blocks }`.
 *
 *   const publisher = await startPublisher(t, chain)     // closed after the test
 *   const heal = publisher.fail(ad.chunks[0], faults.status(500))
 *   await publisher.announce(node)
 *   publisher.requests                                   // [{ kind, cid, path, headers, time }]
 *   publisher.head = older.cid                           // undefined follows the chain; null serves no head
 *
 * `fail` and `count` pick requests by a CID, by a kind ('head', 'Advertisement', 'EntryChunk'), by a predicate, or all with '*'.
 */
import { once } from 'node:events'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { signHead } from '../../src/protocol/ipni/head.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'

const PREFIX = '/ipni/v1/ad/'

/** A fault is `(response, body) => …` and may be async. It answers, or gives `SERVE` to let the request go on. */
export const SERVE = Symbol('serve')

export const faults = {
  status: (code, headers) => (response) => response.writeHead(code, headers).end(),
  hang: () => {},
  reset: (response) => response.socket.resetAndDestroy(),
  /** Promises the whole body, sends half and hangs up. */
  cut: (response, body) => {
    response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, body.length >> 1), () => response.destroy())
  },
  /** Serves other bytes under the same name. */
  body: (bytes, headers) => (response) => response.writeHead(200, headers).end(bytes),
  /** Sends `size` bytes every `pause` milliseconds. */
  drip: (size, pause) => async (response, body) => {
    response.writeHead(200, { 'content-length': body.length })
    for (let offset = 0; offset < body.length && !response.destroyed; offset += size) {
      response.write(body.subarray(offset, offset + size))
      await sleep(pause)
    }
    response.end()
  },
  delay: (milliseconds) => () => sleep(milliseconds, SERVE),
  /** Holds requests until `promise` settles. */
  until: (promise) => () => promise.then(() => SERVE)
}

function matcher(pick) {
  if (typeof pick === 'function') return pick
  const name = String(pick)
  return ({ kind, cid }) => name === '*' || name === kind || name === cid
}

/** Sends an announce for `publisher` to `node` (anything with `addresses.ingest`), and resolves to the HTTP status. */
export async function announce(node, { publisher, cid, addresses, format = 'json', method = 'PUT', path = '/announce', headers }) {
  const binary = addresses.map((address) => parseMultiaddr(`${address}/p2p/${publisher}`).bytes)
  const response = await fetch(node.addresses.ingest + path, {
    method,
    headers: { 'content-type': format === 'json' ? 'application/json' : 'application/octet-stream', ...headers },
    body: encodeAnnounce({ cid, addresses: binary, extraData: new Uint8Array() }, format)
  })
  await response.arrayBuffer()
  return response.status
}

/** `t` is the test, or anything with `after`. `log: false` keeps no list of requests. */
export async function startPublisher(t, chain, { log = true } = {}) {
  const publisher = new Publisher(chain, log)
  await publisher.listen()
  t.after(() => publisher.close())
  return publisher
}

class Publisher {
  head = undefined
  requests = []
  port = 0
  #rules = new Set()
  #log
  #signed
  #server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => void this.#serve(request, response))

  constructor(chain, log) {
    this.chain = chain
    this.id = chain.id
    this.#log = log
  }

  /** After `close`, comes back on the same port. */
  async listen() {
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening')
    this.port = this.#server.address().port
    this.url = `http://127.0.0.1:${this.port}`
    this.address = `/ip4/127.0.0.1/tcp/${this.port}/http`
  }

  close() {
    const closed = new Promise((resolve) => this.#server.close(resolve))
    this.#server.closeAllConnections()
    return closed
  }

  /** Applies `fault` to the next `times` requests that `pick` names. Returns the function that ends it. */
  fail(pick, fault, times = Infinity) {
    const rule = { matches: matcher(pick), fault, times }
    this.#rules.add(rule)
    return () => void this.#rules.delete(rule)
  }

  count(pick) {
    return this.requests.filter(matcher(pick)).length
  }

  /** Takes the options of `announce` above. Rejects unless the status is `expect`. */
  async announce(node, { expect = 204, ...options } = {}) {
    const status = await announce(node, { publisher: this.id, cid: this.head ?? this.chain.head, addresses: [this.address], ...options })
    if (status !== expect) throw new Error(`the announce was answered with ${status}, not ${expect}`)
  }

  /** The head as it is served now. */
  signedHead() {
    const cid = this.head === undefined ? this.chain.head : this.head
    if (!cid) return undefined
    if (this.#signed?.cid !== cid) this.#signed = { cid, bytes: signHead(cid, this.chain.key, '/indexer/ingest/mainnet') }
    return this.#signed.bytes
  }

  async #serve({ url: path, headers }, response) {
    const name = path.startsWith(PREFIX) ? path.slice(PREFIX.length) : undefined
    const isHead = name === 'head'
    const request = {
      kind: isHead ? name : headers['ipni-cid-schema-type'],
      cid: isHead ? undefined : name,
      path,
      headers,
      time: performance.now()
    }
    if (this.#log) this.requests.push(request)
    const body = isHead ? await this.signedHead() : name && this.chain.blocks.get(name)
    for (const rule of this.#rules) {
      if (rule.times === 0 || !rule.matches(request)) continue
      rule.times--
      if ((await rule.fault(response, body ?? new Uint8Array())) !== SERVE) return
    }
    response.statusCode = body ? 200 : 404
    response.end(body)
  }
}
