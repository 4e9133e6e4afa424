/** A publisher of a simulation: its chain with any abandoned branches, and what its servers answer at each moment. */
import { FetchError } from '../../src/transport/transport.js'

export const ADDRESS = '/dns4/publisher.example/tcp/443/https'

const named = (prefix, count) => `${prefix}${String(count).padStart(8, '0')}`

/** Multihashes are identity hashes of their names. */
export const multihashOf = (name) => Buffer.concat([Buffer.of(0, name.length), Buffer.from(name)])

export class Publisher {
  /** Every advertisement ever published, by CID. */
  ads = new Map()
  lists = new Map()
  /** The signed chain, oldest first. */
  chain: any[] = []
  heads = []
  /** The providers that sign their own advertisements. */
  signers = new Set()
  /** `{ until, code, covers, retryAfter }`; `covers` is given `'head'` or a CID. */
  faults = []
  /** How long a cache serves an old head, and how long a new block takes to reach it. */
  headLag = 0
  blockLag = 0
  latency = () => 5
  requests = []
  /** Who offers a list of the chain: `indexer` and `publisher`, each one of lists.ts. */
  listers = {}
  listRequests = []

  constructor(id, time) {
    this.id = id
    this.time = time
  }

  get head() {
    return this.chain.at(-1)
  }

  /** A new list of entries, in chunks of one multihash. The first is the list's own; `shared` ones may be in other lists too. */
  list(shared = []) {
    const cid = named(`${this.id.slice(-4)}list`, this.lists.size)
    const list = { cid, names: [cid, ...shared], time: this.time.now }
    this.lists.set(cid, list)
    return list
  }

  /** With no `list` and no `isRm` it changes the context's metadata. */
  append({ context, list, isRm, provider = this.id }) {
    const cid = named(`${this.id.slice(-4)}ad`, this.ads.size)
    const ad = { cid, previous: this.head?.cid, provider, context, list, isRm, metadata: cid, time: this.time.now }
    this.ads.set(cid, ad)
    this.chain.push(ad)
    this.heads.push({ cid, time: this.time.now })
    return ad
  }

  /** Goes back to a backup of the first `length` advertisements. Returns those that are abandoned. */
  restore(length) {
    return this.chain.splice(length)
  }

  /** The advertisements with entries that an indexer must answer for. */
  live() {
    const removed = new Set()
    return this.chain.toReversed().filter(({ provider, context, list, isRm }) => {
      if (isRm) removed.add(`${provider} ${context}`)
      return list && !removed.has(`${provider} ${context}`)
    })
  }

  fail(ms, code, covers = () => true, retryAfter) {
    const fault = { until: this.time.now + ms, code, covers, retryAfter }
    this.faults.push(fault)
    return fault
  }

  /** Throws what a request for the head or a block would get now. */
  serve(what, published) {
    const { now } = this.time
    this.requests.push({ what, time: now })
    const fault = this.faults.find(({ until, covers }) => now < until && covers(what))
    if (fault) throw new FetchError(fault.code, `${what} gives ${fault.code}`, { retryAfter: fault.retryAfter })
    if (!(published + (what === 'head' ? 0 : this.blockLag) <= now)) throw new FetchError('ERR_NOT_SERVED', `${what} is not there`)
  }

  serveHead() {
    const head = this.heads.findLast(({ time }) => time + this.headLag <= this.time.now)
    this.serve('head', head?.time)
    this.onHead?.(head.cid)
    return { cid: head.cid, signer: this.id }
  }

  serveAdvertisement(cid) {
    const ad = this.ads.get(cid)
    this.serve(cid, ad?.time)
    const { previous, provider, context, metadata, list, isRm } = ad
    const statement = {
      addresses: [ADDRESS],
      contextId: btoa(context),
      metadata: isRm ? '' : btoa(metadata),
      isRm,
      entries: list?.cid
    }
    return { cid, bytes: 500, verification: { previous, signer: this.signers.has(provider) ? provider : this.id, provider, statement } }
  }

  /** The chunks after a list's first are named `list/index`. */
  serveChunk(cid) {
    const [name, index = 0] = cid.split('/')
    const list = this.lists.get(name)
    this.serve(cid, list?.time)
    const next = Number(index) + 1
    const multihashes = { bytes: multihashOf(list.names[index]), count: 1 }
    return { bytes: 100, block: { multihashes, links: next < list.names.length ? [`${name}/${next}`] : [], isHamt: false } }
  }
}
