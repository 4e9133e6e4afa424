/** The real sync, catalog and lookup on a memory store whose writes take time. A crash loses those that are under way. */
import { EventEmitter } from 'node:events'
import '../../src/polyfills.js'
import { createAdmin } from '../../src/admin/admin.js'
import { openCatalog } from '../../src/catalog/catalog.js'
import { UNSHARED } from '../../src/catalog/sharing.js'
import { prefetchForOutcomes, prefetchForSteps } from '../../src/cluster/prefetch.js'
import { Lookup } from '../../src/find/lookup.js'
import { Ingester } from '../../src/ingest/intake/ingester.js'
import { SINGLE_NODE } from '../../src/ingest/sync/ownership.js'
import { Policy } from '../../src/policy/policy.js'
import { createMemoryStore } from '../../src/store/memory/store.js'
import { sleep } from '../../src/util/clock.js'
import { simulatedFetcher, simulatedLists } from './network.js'
import { ADDRESS, multihashOf } from './publisher.js'

/** The longest that a write takes to be synced. */
export const SYNC_MS = 30

/** One process's view of the store. Postings reach it when they are settled, and records when their write is synced. */
function mounted(disk, life, clock, random, onChange) {
  const unsettled = new Map()
  const bound = (part, names) => Object.fromEntries(names.map((name) => [name, part[name].bind(part)]))
  const records = {
    ...bound(disk.records, ['get', 'scan', 'reserve', 'dump']),
    form: disk.records.form,
    isRemote: disk.records.isRemote,
    write: (changes) => sleep(clock, random.int(1, SYNC_MS)).then(() => disk.records.write(changes))
  }
  const postings = {
    ...bound(disk.postings, ['get', 'collectWith']),
    add: async (number, batch) => void unsettled.set(number, [...(unsettled.get(number) ?? []), batch]),
    async settle(number) {
      await sleep(clock, random.int(0, 3))
      for (const batch of unsettled.get(number) ?? []) await disk.postings.add(number, batch)
      unsettled.delete(number)
    },
    died() {},
    compact: () => disk.postings.compact().finally(onChange)
  }
  // Calls that a crash has cut off watch for a fault on a real timer, which would keep the process alive.
  return { records, postings, fault: () => (life.isOver ? 'the process has crashed' : undefined) }
}

export class Node {
  disk = createMemoryStore()
  logs = []
  traffic = { open: 0, most: 0 }
  /** Set whenever an answer may have changed. */
  hasChanged = false

  constructor({ time, random, config, publishers, isRemote }) {
    Object.assign(this, { time, random, config, publishers })
    this.disk.records.isRemote = isRemote
  }

  get isUp() {
    return this.life?.isOver === false
  }

  async start() {
    const life = (this.life = { isOver: false })
    const clock = this.time.clockOf(life, this.random)
    const onChange = () => (this.hasChanged = true)
    const log = (level) => (fields, message) => this.logs.push({ level, message, ...fields })
    const logger = { debug() {}, info() {}, warn: log('warn'), error: log('error') }
    const sharing = this.disk.records.isRemote
      ? { ...UNSHARED, beforeSteps: prefetchForSteps, beforeOutcomes: prefetchForOutcomes }
      : UNSHARED
    const catalog = (this.catalog = await openCatalog(mounted(this.disk, life, clock, this.random, onChange), clock, sharing))
    const policy = new Policy(catalog.resident, () => this.config.policy)
    this.traffic.open = 0
    this.events = new EventEmitter()
    this.lookup = new Lookup(catalog, policy, { cachedRecords: 1000 })
    this.ingester = new Ingester({
      catalog,
      policy,
      logger,
      ownership: SINGLE_NODE,
      events: this.events,
      fetcher: simulatedFetcher(this.publishers, clock, this.traffic),
      lists: simulatedLists(this.publishers, clock),
      config: () => this.config,
      held: () => (catalog.resident.settings.has('frozen') ? 'entries' : undefined)
    })
    const onPolicy = () => this.ingester.queue.policyChanged()
    this.admin = createAdmin({ catalog, policy, ingester: this.ingester, onPolicy })
    catalog.recordStore.onEdit(({ key }) => key.table === 'publishers' || onChange())
    this.ingester.queue.start()
  }

  crash() {
    this.life.isOver = true
  }

  /** Resolves once it is stored, and never if the node crashes first. */
  announce(publisher, { cid = publisher.head.cid, signed = false, address = ADDRESS } = {}) {
    return this.ingester.announce({ publisher: publisher.id, cid, addresses: [address], signed, scope: 'public' })
  }

  sync(publisher, options) {
    return this.ingester.sync(publisher.id, { addresses: [ADDRESS], ...options })
  }

  status(publisher) {
    return this.ingester.publisherStatus(publisher.id)
  }

  /** The contexts that hold a multihash, with their metadata. */
  async contextsOf(name) {
    const records = await this.lookup.find(multihashOf(name))
    return new Map(
      records.map(({ provider, contextId, metadata }) => [
        `${provider} ${Buffer.from(contextId).toString()}`,
        Buffer.from(metadata).toString()
      ])
    )
  }

  /** Whether all of an advertisement's entries answer, under its context. */
  async finds({ provider, context, list }) {
    for (const name of list.names) if (!(await this.contextsOf(name)).has(`${provider} ${context}`)) return false
    return true
  }

  indexCount(provider) {
    const { resident } = this.catalog
    return resident.claimsOfProvider(provider).reduce((sum, claim) => sum + resident.entriesOf(claim), 0)
  }
}
