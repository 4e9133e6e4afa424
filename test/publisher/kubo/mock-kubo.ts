/** Kubo 0.40's RPC, as far as ipnid reads it: the same bodies, trailers and refusals. `faults` makes it answer in part. */
import * as dagCbor from '@ipld/dag-cbor'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { signerOf } from '../../../src/protocol/peer/keys.js'
import { multihashes } from '../../support/chain.js'

export const DAG_PB = 0x70
export const RAW = 0x55
const ADDRESS = '/ip4/192.0.2.1/tcp/4001'

export const cidsOf = (seed, count, codec = RAW) =>
  multihashes(seed, count).map((multihash) => CID.createV1(codec, Digest.decode(multihash)).toString())
export const multihashOf = (cid) => CID.parse(cid).multihash.bytes

const line = (value) => `${JSON.stringify(value)}\n`

export class MockKubo {
  url = ''
  id = ''
  addresses = [ADDRESS]
  config = { Routing: { DelegatedRouters: [] }, Ipns: { DelegatedPublishers: [] } }
  /** By `Authorization` header, the allowed paths. */
  authorizations = undefined
  /** By CID, `recursive` or `direct`. */
  pins = new Map()
  /** By CID, its links. Any other block is a leaf. */
  links = new Map()
  missing = new Set()
  /** By command, a function that gets the response and the pieces of the body, and returns whether it has answered. */
  faults = {}
  /** By command, how often it was asked. */
  calls = { id: 0, config: 0, 'pin/ls': 0, refs: 0 }
  /** How many blocks it has read to walk DAGs. */
  walked = 0
  #server = createServer((request, response) => void this.#answer(request, response))

  static async start(t, id?) {
    const kubo = new MockKubo()
    kubo.id = id ?? signerOf(await generateKeyPair('Ed25519')).peer
    await kubo.up()
    t.after(() => kubo.down())
    return kubo
  }

  async up() {
    await once(this.#server.listen(this.url ? Number(new URL(this.url).port) : 0, '127.0.0.1'), 'listening')
    this.url = `http://127.0.0.1:${this.#server.address().port}`
  }

  down() {
    this.#server.close().closeAllConnections()
  }

  /** Pins a new root over `links`, and returns it. */
  add(name, links) {
    const [root] = cidsOf(`root ${name}`, 1, DAG_PB)
    this.links.set(root, links)
    this.pins.set(root, 'recursive')
    return root
  }

  linksOf(cid) {
    if (!cid.startsWith('bafyqa')) return this.links.get(cid) ?? []
    return dagCbor.decode(CID.parse(cid).multihash.digest).map(String)
  }

  /** Depth first, without the root. Throws at the first missing block. */
  *#below(root, seen) {
    for (const cid of this.linksOf(root)) {
      if (seen.has(cid)) continue
      seen.add(cid)
      this.walked++
      if (this.missing.has(cid)) throw new Error('failed to fetch all nodes')
      yield cid
      yield* this.#below(cid, seen)
    }
  }

  *#refs(query) {
    const seen = new Set()
    for (const root of query.getAll('arg')) {
      try {
        if (this.missing.has(root)) throw new Error(`block was not found locally (offline): ipld: could not find ${root}`)
        for (const Ref of this.#below(root, seen)) yield line({ Ref, Err: '' })
      } catch ({ message }) {
        yield line({ Ref: '', Err: message })
      }
    }
  }

  *#pinned(type) {
    for (const pin of this.pins) if (type === 'all' || pin[1] === type) yield pin
    if (type !== 'all') return
    const seen = new Set()
    for (const [root, kind] of this.pins)
      if (kind === 'recursive') for (const cid of this.#below(root, seen)) if (!this.pins.has(cid)) yield [cid, 'indirect']
  }

  *#pinLs(query) {
    const pins = this.#pinned(query.get('type') ?? 'all')
    if (query.get('stream') === 'true') {
      for (const [Cid, Type] of pins) yield line({ Cid, Type })
      return
    }
    let count = 0
    for (const [cid, Type] of pins) yield `${count++ === 0 ? '{"Keys":{' : ','}"${cid}":${JSON.stringify({ Type, Name: '' })}`
    yield count === 0 ? '{}\n' : '}}\n'
  }

  #body(command, query) {
    if (command === 'refs') return this.#refs(query)
    if (command === 'pin/ls') return this.#pinLs(query)
    if (command === 'config') return [line({ Key: query.get('arg'), Value: this.config[query.get('arg')] })]
    const Addresses = this.addresses.length > 0 ? this.addresses.map((address) => `${address}/p2p/${this.id}`) : null
    return [line({ ID: this.id, Addresses, AgentVersion: 'kubo/0.40.1' })]
  }

  async #answer(request, response) {
    const { pathname, searchParams: query } = new URL(request.url, this.url)
    const command = pathname.replace('/api/v0/', '')
    const refuse = (status, text) => response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8' }).end(`${text}\n`)
    if (this.authorizations && !this.authorizations[request.headers.authorization]?.some((path) => pathname.startsWith(path)))
      return refuse(403, 'Kubo RPC Access Denied: Please provide a valid authorization token.')
    if (!(command in this.calls)) return refuse(404, '404 page not found')
    if (request.method !== 'POST') return refuse(405, '405 - Method Not Allowed')
    this.calls[command]++
    // Kubo would wait for the network to bring a missing block.
    if (command === 'refs' && query.get('offline') !== 'true') return
    response.setHeader('content-type', 'application/json').setHeader('trailer', 'X-Stream-Error')
    if (await this.faults[command]?.(response, [...this.#body(command, query)], query)) return
    let held = ''
    try {
      for (const piece of this.#body(command, query)) {
        // Pieces end anywhere, as TCP's do.
        if ((held += piece).length < 50_000) continue
        const [sent, rest] = [held.slice(0, -7), held.slice(-7)]
        held = rest
        await new Promise((resolve) => response.write(sent, resolve))
        if (response.destroyed) return
      }
    } catch ({ message }) {
      response.addTrailers({ 'X-Stream-Error': message })
    }
    response.end(held)
  }
}
