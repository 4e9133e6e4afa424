import type { CID } from 'multiformats/cid'
import { caughtUp } from '../../catalog/catalog.js'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Command, PublisherAddress } from '../../catalog/records/sync-records.js'
import { codeOf, IpnidError } from '../../errors.js'
import { advertisementStatus } from '../../status/advertisement-status.js'
import { publisherStatus } from '../../status/publisher-status.js'
import type { Scope } from '../../scope.js'
import type { Ingest, SyncOptions } from '../types.js'
import type { Announcement } from '../../protocol/ipni/announce.js'
import type { AdvertisementStatus, PublisherStatus } from '../../status/types.js'
import { unlessFaulty } from '../../store/unless-faulty.js'
import { Backpressure } from '../entries/backpressure.js'
import { Polls } from '../head/polls.js'
import type { IngestDependencies } from '../dependencies.js'
import { RefusedAnnounces } from './refused-announces.js'
import { type PeerAddresses, register } from './register.js'
import { outlastingShortages } from '../fetch/shortages.js'
import { Handover } from '../../cluster/handover.js'
import { PublisherQueue } from '../sync/publisher-queue.js'
import { Strangers } from './strangers.js'

/** How soon an announce that met a failing store is tried again. */
const STORE_RETRY_MS = 1000
/** A known publisher's announce that a limit has refused is taken after this long, which bounds what a flood in its name can cause. */
const LIMITED_RETRY_MS = 3000

/** Takes announces and operators' commands, refuses what the policy or a limit forbids, and tells how things stand. */
export class Ingester implements Ingest {
  readonly queue: PublisherQueue
  readonly handover: Handover
  private readonly parts: IngestDependencies
  private readonly strangers: Strangers
  private readonly unstored: RefusedAnnounces
  private readonly limited: RefusedAnnounces
  /** Operators' syncs that are not on record yet. */
  private readonly starting = new Set<string>()

  constructor(given: Omit<IngestDependencies, 'clock' | 'backpressure' | 'polls'>) {
    const { recordStore } = given.catalog
    const { clock } = recordStore
    // Only entries need a number that postings can hold, so walks, and with them removals, go on.
    const held: IngestDependencies['held'] = () => given.held() ?? (recordStore.isOutOfNumbers ? 'entries' : undefined)
    const backpressure = new Backpressure(clock, () => given.config().limits.bytesInFlight / 4)
    const fetcher = outlastingShortages({ ...given, clock })
    const parts = { ...given, fetcher, held, clock, backpressure, polls: new Polls(clock) }
    this.parts = parts
    this.queue = new PublisherQueue(parts)
    this.handover = new Handover(parts, this.queue)
    this.strangers = new Strangers(parts, (id) => this.publisherStatus(id))
    const retry = (announcement: Announcement): void => {
      this.announceAgain(announcement).catch((error: unknown) => codeOf(error) === 'ERR_LIMIT' || this.queue.runners.complain(error))
    }
    this.unstored = new RefusedAnnounces(parts, STORE_RETRY_MS, retry)
    this.limited = new RefusedAnnounces(parts, LIMITED_RETRY_MS, retry)
  }

  async announce(announcement: Announcement): Promise<void> {
    const { publisher } = announcement
    this.checkWelcome(publisher)
    try {
      await unlessFaulty(this.parts.catalog.store, () => this.take(announcement))
    } catch (error) {
      if (codeOf(error) === 'ERR_STORE_UNAVAILABLE') this.unstored.keep(announcement, !this.strangers.hasServed(publisher))
      if (codeOf(error) === 'ERR_LIMIT') this.announceLater(announcement)
      throw error
    }
  }

  announceLater(announcement: Announcement): void {
    const { catalog, config, policy } = this.parts
    const { publisher } = announcement
    const takesAnnounces = config().ingest.enabled || catalog.store.cluster !== undefined
    if (takesAnnounces && catalog.resident.publishers.has(publisher) && policy.isAllowed(publisher)) this.limited.keep(announcement, false)
  }

  async importPublisher(publisher: string, addresses: string[], scope: Scope): Promise<void> {
    this.checkWelcome(publisher)
    const time = this.parts.clock.wallTime()
    await this.admit(publisher, () => this.submit({ kind: 'announce', publisher, time, addresses: named(addresses, scope), signed: false }))
  }

  async sync(publisher: string, { addresses = [], cid, depth, resync, prune }: SyncOptions = {}): Promise<void> {
    this.checkWelcome(publisher)
    if (prune && depth) throw new IpnidError('ERR_MALFORMED', 'a sync that prunes reads the whole chain, so it takes no depth')
    if (this.pendingSyncs().includes(publisher)) throw new IpnidError('ERR_SYNC_RUNNING', `a sync of ${publisher} is under way`)
    const record = this.parts.catalog.resident.publishers.get(publisher)
    const hasAddress = record !== undefined && record.worked.length + record.announced.length > 0
    this.starting.add(publisher)
    try {
      const where = addresses.length === 0 && hasAddress ? [] : named(addresses, 'loopback')
      await this.submit({
        kind: 'sync',
        publisher,
        time: this.parts.clock.wallTime(),
        cid,
        addresses: where,
        sync: { depth, resync, prune }
      })
    } finally {
      this.starting.delete(publisher)
    }
  }

  async register(record: PeerAddresses): Promise<void> {
    this.checkWelcome(record.peer)
    await register(this.parts, record)
  }

  submit(command: Command): Promise<void> {
    return unlessFaulty(this.parts.catalog.store, () => this.handover.submit(command))
  }

  pendingSyncs(): string[] {
    const onRecord = [...this.parts.catalog.resident.publishers].filter(([, record]) => record.operatorSync !== undefined)
    return [...new Set([...this.starting, ...onRecord.map(([id]) => id)])]
  }

  publisherStatus(publisher: string): PublisherStatus | undefined {
    const { catalog, policy, held } = this.parts
    if (publisher === LOCAL_PUBLISHER || catalog.resident.publishers.get(publisher)?.retired) return undefined
    return publisherStatus(catalog, policy, publisher, held())
  }

  *publisherStatuses(): Iterable<PublisherStatus> {
    for (const publisher of Array.from(this.parts.catalog.resident.publishers.keys())) {
      const status = this.publisherStatus(publisher)
      if (status) yield status
    }
  }

  async advertisementStatus(cid: CID): Promise<AdvertisementStatus> {
    const { catalog, policy } = this.parts
    await caughtUp(catalog)
    return advertisementStatus(catalog, policy, cid.toString())
  }

  stop(): Promise<void> {
    this.unstored.stop()
    this.limited.stop()
    return this.queue.stop()
  }

  private checkWelcome(peer: string): void {
    const { catalog, config, policy } = this.parts
    if (!config().ingest.enabled && !catalog.store.cluster)
      throw new IpnidError('ERR_FIND_ONLY', 'this node only answers lookups (ingest.enabled is false)')
    if (!policy.isAllowed(peer)) throw new IpnidError('ERR_BLOCKED', `the peer ${peer} is blocked by this indexer's policy`)
  }

  private async take({ publisher, cid, addresses, signed, scope }: Announcement): Promise<void> {
    const { clock, events } = this.parts
    const name = cid.toString()
    await this.admit(publisher, () => {
      events.emit('announce', { publisher, cid: name })
      return this.handover.submit({
        kind: 'announce',
        publisher,
        time: clock.wallTime(),
        cid: name,
        addresses: named(addresses, scope),
        signed
      })
    })
  }

  /** The head is read too: anyone may have announced an old advertisement in the place of the publisher's own announce. */
  private async announceAgain(announcement: Announcement): Promise<void> {
    await this.announce(announcement)
    this.queue.checkHead(announcement.publisher)
  }

  private admit(publisher: string, store: () => Promise<void>): Promise<void> {
    return this.strangers.admit(publisher, async (evicted) => {
      if (evicted) await this.submit({ kind: 'forget', publisher: evicted, time: this.parts.clock.wallTime() })
      await store()
    })
  }
}

/** Without any address, it gives the empty one, which stands for whatever the libp2p host knows of the publisher. */
function named(addresses: string[], scope: Scope): PublisherAddress[] {
  return [...new Set(addresses.length > 0 ? addresses : [''])].map((address) => ({ address, scope }))
}
