/**
 * A node and its publishers in virtual time, with the checks that hold at every step:
 *
 *   const world = await World.create(seed)
 *   const publisher = world.addPublisher()
 *   publisher.append({ context: 'a', list: publisher.list() })
 *   world.announce(publisher)
 *   await world.pass(1000)
 */
import assert from 'node:assert/strict'
import { base58btc } from 'multiformats/bases/base58'
import { configSchema } from '../../src/config/schema.js'
import { Node } from './node.js'
import { Publisher } from './publisher.js'
import { seeded, Time } from './time.js'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

const DEFAULTS = configSchema.parse({})
/** What a lookup has shown for less long than this may not be on the disk yet. */
const UNSYNCED_MS = 2 * SECOND

/** The ID of an Ed25519 key that is all zeros but for `number`. */
export function peerId(number) {
  const bytes = Buffer.concat([Buffer.from('002408011220', 'hex'), Buffer.alloc(32)])
  bytes.writeUInt32BE(number + 1, bytes.length - 4)
  return base58btc.baseEncode(bytes)
}

export class World {
  publishers = new Map()
  /** The advertisements that have been findable and must stay so, each with the time when it was first seen. */
  findable = new Map()
  /** The publishers of which entries have been indexed. No others need a check, and there may be thousands. */
  withEntries = new Set()
  /** Tells of an advertisement that may vanish for now, though it is on the chain. */
  isExcused = () => false
  trace = []

  static async create(seed, ingest = {}) {
    const world = new World()
    world.random = seeded(seed)
    world.time = new Time()
    world.config = { ...DEFAULTS, ingest: { ...DEFAULTS.ingest, ...ingest } }
    world.config.follow = { ...DEFAULTS.follow, indexers: ['https://indexer.example'] }
    // Every other seed takes the paths that spare a cluster's database its round trips.
    world.isRemote = seed % 2 === 1
    world.node = new Node(world)
    await world.start()
    return world
  }

  addPublisher() {
    const publisher = new Publisher(peerId(this.publishers.size), this.time)
    this.publishers.set(publisher.id, publisher)
    return publisher
  }

  note(text) {
    this.trace.push(`${(this.time.now / SECOND).toFixed(3)} ${text}`)
  }

  async start() {
    await this.node.start()
    this.node.events.on('indexed', ({ publisher: id, cid }) => {
      const publisher = this.publishers.get(id)
      const ad = publisher.ads.get(cid)
      if (ad.list) this.withEntries.add(publisher)
      this.unchecked.add(ad)
    })
    this.unchecked = new Set()
    this.node.hasChanged = true
  }

  crash() {
    this.node.crash()
    for (const [ad, { since }] of this.findable) if (since > this.time.now - UNSYNCED_MS) this.findable.delete(ad)
  }

  /** Runs a call to the node in the background. It may be refused only with one of `codes`. */
  send(call, ...codes) {
    call.catch((error) => codes.includes(error.code) || error.message.includes('the process has crashed') || (this.failure ??= error))
  }

  announce(publisher, options) {
    this.send(this.node.announce(publisher, options))
  }

  pass(ms) {
    return this.time.pass(ms, () => this.checkStep())
  }

  /** Nothing which is on the chain and was findable has gone, and nothing has failed that should not. */
  async checkStep() {
    const { node } = this
    if (this.failure) throw this.failure
    if (node.logs.at(-1)?.level === 'error') assert.fail(JSON.stringify(node.logs.at(-1)))
    if (!node.hasChanged || !node.isUp) return
    node.hasChanged = false
    if (this.findable.size + this.unchecked.size === 0) return
    const live = new Set([...this.withEntries].flatMap((publisher) => publisher.live()))
    for (const ad of this.findable.keys()) {
      if (!live.has(ad) || this.isExcused(ad)) this.findable.delete(ad)
      else if (!(await node.finds(this.promised(ad)))) assert.fail(`${ad.cid} was findable and is on the chain, and has gone`)
    }
    for (const ad of this.unchecked) {
      if (ad.list && live.has(ad) && !this.isExcused(ad) && !this.findable.has(ad) && (await node.finds(ad)))
        this.findable.set(ad, { since: this.time.now })
    }
    this.unchecked.clear()
  }

  /**
   * An advertisement may repeat entries that a removal took out before it. Those that it shares with other lists are then
   * missing between the removal and their fetch, as they would be in an indexer that went oldest first.
   */
  promised(ad) {
    const { chain } = [...this.withEntries].find(({ ads }) => ads.get(ad.cid) === ad)
    const isSame = (other) => other.provider === ad.provider && other.context === ad.context
    const removal = ad.list.names.length > 1 ? chain.findLastIndex((other) => other.isRm && isSame(other)) : -1
    const isBack = removal > 0 && chain.slice(0, removal).some((other) => other.list === ad.list && isSame(other))
    return isBack ? { ...ad, list: { names: ad.list.names.slice(0, 1) } } : ad
  }

  /** The CIDs of the publisher's live advertisements whose entries do not all answer. */
  async missing(publisher) {
    const missing = []
    for (const ad of publisher.live()) if (!(await this.node.finds(ad))) missing.push(ad.cid)
    return missing
  }
}
