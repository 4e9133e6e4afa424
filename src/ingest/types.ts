import type { CID } from 'multiformats/cid'
import type { Stage } from '../catalog/records/sync-records.js'
import type { Announcement } from '../protocol/ipni/announce.js'
import type { AdvertisementStatus, PublisherStatus } from '../status/types.js'
import type { Scope } from '../scope.js'

export interface SyncOptions {
  addresses?: string[]
  /** Start here, not at the signed head. */
  cid?: string
  /** At most this many advertisements; 0 or absent means all. */
  depth?: number
  /** Fetch again what is already indexed. */
  resync?: boolean
  /** A resync that also drops what lies beyond a gap. */
  prune?: boolean
}

export interface Ingest {
  /** Resolves once the announce is stored. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_FIND_ONLY`. */
  announce(announcement: Announcement): Promise<void>
  /** For an announce that a rate limit has refused. If its publisher is known, it is taken a few seconds later. */
  announceLater(announcement: Announcement): void
  /** A verified peer record. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_STALE_RECORD`. */
  register(record: { peer: string; addresses: string[]; sequence: bigint }): Promise<void>
  /**
   * Starts an operator's sync, and resolves once the command is stored. Rejects with `ERR_SYNC_RUNNING`
   * while an earlier one is at work on that publisher, or with `ERR_BLOCKED`.
   */
  sync(publisher: string, options?: SyncOptions): Promise<void>
  /** Publishers with an operator's sync at work. */
  pendingSyncs(): string[]
  /** Tells of a publisher learned from another indexer; `scope` is that indexer's. */
  importPublisher(publisher: string, addresses: string[], scope: Scope): Promise<void>
  publisherStatus(publisher: string): PublisherStatus | undefined
  /** Each is made as it is asked for. */
  publisherStatuses(): Iterable<PublisherStatus>
  advertisementStatus(cid: CID): Promise<AdvertisementStatus>
}

export interface NodeEvents {
  announce: [{ publisher: string; cid: string }]
  /** `announceTime` is set on the advertisement that an announce named. */
  indexed: [{ publisher: string; provider: string; cid: string; entries: number; announceTime?: number }]
  skipped: [{ publisher: string; cid: string; reason: string }]
  /** A chunk's multihashes were handed to the store. */
  entries: [{ publisher: string; count: number; bytes: number }]
  failure: [{ publisher: string; stage: Stage; code: string; message: string; scope?: Scope }]
  /** The publisher has nothing left to do. */
  idle: [{ publisher: string }]
}
