import type { EventEmitter } from 'node:events'
import type { CID } from 'multiformats/cid'
import { caughtUp } from '../../catalog/catalog.js'
import { keys, LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Command, PublisherAddress } from '../../catalog/records/sync-records.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { advertisementStatus } from '../../status/advertisement-status.js'
import { publisherStatus } from '../../status/publisher-status.js'
import type { Scope } from '../../scope.js'
import type { NodeEvents, SyncOptions } from '../types.js'
import { linkText } from '../../protocol/ipld/link.js'
import type { Announcement } from '../../protocol/ipni/announce.js'
import type { AdvertisementStatus, PublisherStatus } from '../../status/types.js'
import { unlessFaulty } from '../../store/unless-faulty.js'
import { Backpressure } from '../entries/backpressure.js'
import { SharedFetches } from '../entries/shared-fetches.js'
import { Polls } from '../head/polls.js'
import type { IngestDependencies } from '../dependencies.js'
import { RefusedAnnounces } from './refused-announces.js'
import { outlastingShortages } from '../fetch/shortages.js'
import type { Ownership } from '../sync/ownership.js'
import { Runners } from '../sync/runners.js'
import { PublisherQueue } from '../sync/publisher-queue.js'
import { Strangers } from './strangers.js'

/** How soon an announce that met a failing store is tried again. */
const STORE_RETRY_MS = 1000
/** A known publisher's announce that a limit has refused is taken after this long, which bounds what a flood in its name can cause. */
const LIMITED_RETRY_MS = 3000

type IngesterOptions = Omit<IngestDependencies, 'clock' | 'emit' | 'backpressure' | 'polls'> & {
  events: EventEmitter<NodeEvents>
  memoryShortage?: () => number
}

/** Takes announces and operators' commands, refuses what the policy or a limit forbids, and reports statuses. */
export class Ingester {
  readonly runners: Runners
  readonly queue: PublisherQueue
  readonly ownership: Ownership
  readonly deps: IngestDependencies
  private readonly strangers: Strangers
  private readonly unstored: RefusedAnnounces
  private readonly limited: RefusedAnnounces
  /** Operators' syncs that are not on record yet. */
  private readonly starting = new Set<string>()

  constructor(given: IngesterOptions) {
    const { recordStore } = given.catalog
    const { clock } = recordStore
    // When numbers for postings have run out, only entries are held. Walks, and with them removals, go on.
    const held: IngestDependencies['held'] = () => given.held() ?? (recordStore.isOutOfNumbers ? 'entries' : undefined)
    const backpressure = new Backpressure(clock, given.config, given.memoryShortage)
    const { lists } = given.catalog.store.postings
    const sharedFetches = lists && new SharedFetches(given.catalog, lists)
    const fetcher = outlastingShortages({ ...given, clock })
    const emit = safeEmit(given.events, given)
    const deps = (this.deps = { ...given, fetcher, held, clock, emit, backpressure, sharedFetches, polls: new Polls(clock) })
    this.ownership = given.ownership
    this.runners = new Runners(deps, (publisher) => this.queue.schedule(publisher))
    this.queue = new PublisherQueue(deps, this.runners)
    this.strangers = new Strangers(deps, (id) => this.publisherStatus(id))
    const retry = (announcement: Announcement): void => {
      this.announceAgain(announcement).catch((error: unknown) => codeOf(error) === 'ERR_LIMIT' || this.runners.logFailure(error))
    }
    this.unstored = new RefusedAnnounces(deps, STORE_RETRY_MS, retry)
    this.limited = new RefusedAnnounces(deps, LIMITED_RETRY_MS, retry)
  }

  /** Resolves once the announce is stored. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_FIND_ONLY`. */
  async announce(announcement: Announcement): Promise<void> {
    const { publisher, addresses, signed, scope } = announcement
    const { catalog, clock, emit } = this.deps
    const cid = linkText(announcement.cid)
    this.checkWelcome(publisher)
    try {
      await unlessFaulty(catalog.store, () =>
        this.admit(publisher, () => {
          emit('announce', { publisher, cid })
          return this.execute({ kind: 'announce', publisher, time: clock.wallTime(), cid, addresses: named(addresses, scope), signed })
        })
      )
    } catch (error) {
      if (codeOf(error) === 'ERR_STORE_UNAVAILABLE') this.unstored.keep(announcement, !this.strangers.hasServed(publisher))
      if (codeOf(error) === 'ERR_LIMIT') this.announceLater(announcement)
      throw error
    }
  }

  /** For an announce that a rate limit has refused. If its publisher is known, it is taken a few seconds later. */
  announceLater(announcement: Announcement): void {
    const { catalog, config, policy } = this.deps
    const { publisher } = announcement
    const takesAnnounces = config().ingest.enabled || this.ownership.isShared
    if (takesAnnounces && catalog.resident.publishers.has(publisher) && policy.isAllowed(publisher)) this.limited.keep(announcement, false)
  }

  /** Takes a publisher that another indexer has listed; `scope` is that indexer's. */
  async importPublisher(publisher: string, addresses: string[], scope: Scope): Promise<void> {
    this.checkWelcome(publisher)
    const time = this.deps.clock.wallTime()
    await this.admit(publisher, () => this.submit({ kind: 'announce', publisher, time, addresses: named(addresses, scope), signed: false }))
  }

  /** Starts an operator's sync, and resolves once the command is stored. Rejects with `ERR_BLOCKED` or `ERR_SYNC_RUNNING`. */
  async sync(publisher: string, { addresses = [], cid, depth, resync, prune }: SyncOptions = {}): Promise<void> {
    this.checkWelcome(publisher)
    if (prune && depth) throw new IpnidError('ERR_MALFORMED', 'a sync that prunes reads the whole chain, so it takes no depth')
    if (this.pendingSyncs().includes(publisher)) throw new IpnidError('ERR_SYNC_RUNNING', `a sync of ${publisher} is under way`)
    const record = this.deps.catalog.resident.publishers.get(publisher)
    const hasAddress = record !== undefined && record.worked.length + record.announced.length > 0
    this.starting.add(publisher)
    try {
      const where = addresses.length === 0 && hasAddress ? [] : named(addresses, 'loopback')
      await this.submit({
        kind: 'sync',
        publisher,
        time: this.deps.clock.wallTime(),
        cid,
        addresses: where,
        sync: { depth, resync, prune }
      })
    } finally {
      this.starting.delete(publisher)
    }
  }

  /** Stores the addresses in a provider's verified peer record. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_STALE_RECORD`. */
  async register({ peer, addresses, sequence }: { peer: string; addresses: string[]; sequence: bigint }): Promise<void> {
    this.checkWelcome(peer)
    const { resident, recordStore, store } = this.deps.catalog
    const { limits } = this.deps.config()
    const earlier = resident.setting(keys.registration(peer))
    if (earlier && BigInt(earlier.sequence) >= sequence) {
      throw new IpnidError(
        'ERR_STALE_RECORD',
        `the sequence number ${sequence} is not above ${earlier.sequence}, that of the last registration`
      )
    }
    if (addresses.length > limits.addresses)
      throw new IpnidError('ERR_LIMIT', `${addresses.length} addresses are more than limits.addresses (${limits.addresses})`)
    const isStranger = (id: string): boolean => resident.claimsOfProvider(id).length === 0
    if (!earlier && isStranger(peer) && resident.registeredPeers().filter(isStranger).length >= limits.strangers) {
      throw new IpnidError('ERR_LIMIT', `limits.strangers (${limits.strangers}) peers have registered without a valid advertisement`)
    }
    await unlessFaulty(store, () => {
      recordStore.commit('', [
        { key: keys.registration(peer), value: { addresses, sequence: String(sequence), time: this.deps.clock.wallTime() } }
      ])
      return recordStore.flushed('')
    })
  }

  /** Resolves once the command has taken effect here, or is stored for the node that owns its publisher. */
  submit(command: Command): Promise<void> {
    return unlessFaulty(this.deps.catalog.store, () => this.execute(command))
  }

  /** Publishers with an operator's sync at work. */
  pendingSyncs(): string[] {
    const onRecord = [...this.deps.catalog.resident.publishers].filter(([, record]) => record.operatorSync !== undefined)
    return [...new Set([...this.starting, ...onRecord.map(([id]) => id)])]
  }

  publisherStatus(publisher: string): PublisherStatus | undefined {
    const { catalog, policy, held } = this.deps
    if (publisher === LOCAL_PUBLISHER || catalog.resident.publishers.get(publisher)?.retired) return undefined
    return publisherStatus(catalog, policy, publisher, held())
  }

  *publisherStatuses(): Iterable<PublisherStatus> {
    for (const publisher of Array.from(this.deps.catalog.resident.publishers.keys())) {
      const status = this.publisherStatus(publisher)
      if (status) yield status
    }
  }

  async advertisementStatus(cid: CID): Promise<AdvertisementStatus> {
    const { catalog, policy } = this.deps
    await caughtUp(catalog)
    return advertisementStatus(catalog, policy, cid.toString())
  }

  stop(): Promise<void> {
    this.unstored.stop()
    this.limited.stop()
    this.queue.stop()
    return this.runners.stop()
  }

  private checkWelcome(peer: string): void {
    const { config, policy } = this.deps
    if (!config().ingest.enabled && !this.ownership.isShared)
      throw new IpnidError('ERR_FIND_ONLY', 'this node only answers lookups (ingest.enabled is false)')
    if (!policy.isAllowed(peer)) throw new IpnidError('ERR_BLOCKED', `the peer ${peer} is blocked by this indexer's policy`)
  }

  private async execute(command: Command): Promise<void> {
    if (!(await this.runners.execute(command))) await this.ownership.handOver(command)
  }

  /** Also reads the head: only the latest refused announce is kept, and a forged one may have replaced the publisher's. */
  private async announceAgain(announcement: Announcement): Promise<void> {
    await this.announce(announcement)
    this.queue.checkHead(announcement.publisher)
  }

  private admit(publisher: string, store: () => Promise<void>): Promise<void> {
    return this.strangers.admit(publisher, async (evicted) => {
      if (evicted) await this.submit({ kind: 'forget', publisher: evicted, time: this.deps.clock.wallTime() })
      await store()
    })
  }
}

/** Gives each address its scope. For none it gives the empty address, which stands for whatever the libp2p host knows of the publisher. */
function named(addresses: string[], scope: Scope): PublisherAddress[] {
  return [...new Set(addresses.length > 0 ? addresses : [''])].map((address) => ({ address, scope }))
}

/** Listeners are the library user's code. One that throws or rejects is logged, and neither the sync nor a later listener notices. */
function safeEmit(events: EventEmitter, { logger }: IngesterOptions): IngestDependencies['emit'] {
  return (name, event) => {
    const log = (error: unknown): void => logger.error({ event: name, error: messageOf(error) }, 'a listener of an event failed')
    for (const listener of events.rawListeners(name)) {
      try {
        const result: unknown = Reflect.apply(listener, events, [event])
        if (result instanceof Promise) result.catch(log)
      } catch (error) {
        log(error)
      }
    }
  }
}
