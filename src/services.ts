/**
 * What the servers, the metrics and the public API may ask of a running node. Peer IDs are base58,
 * CIDs are strings, times are milliseconds since the epoch. A store that cannot answer rejects with
 * `ERR_STORE_UNAVAILABLE` (try again) or another `ERR_STORE_…` code; it never answers "none".
 */
import type { EventEmitter } from 'node:events'
import type { CID } from 'multiformats/cid'

/** One line of a find answer. */
export interface ProviderRecord {
  readonly provider: string
  readonly addresses: readonly string[]
  readonly contextId: Uint8Array
  readonly metadata: Uint8Array
  /** The record as a ProviderResult of the find API, ready to be joined into an answer. */
  readonly json: string
  /** Set on a record that comes from an extended provider entry. */
  readonly extended?: true
}

export interface ExtendedProviderInfo {
  id: string
  addresses: readonly string[]
  metadata: Uint8Array
}

export interface ProviderInfo {
  id: string
  addresses: readonly string[]
  /** Absent for a provider that has only registered. */
  publisher?: { id: string; addresses: readonly string[] }
  lastAdvertisement?: string
  lastAdvertisementTime?: number
  /** Advertisements known to be waiting. */
  lag: number
  /** Live entries. */
  indexCount: number
  inactive: boolean
  extended?: {
    chain: ExtendedProviderInfo[]
    contexts: { contextId: Uint8Array; override: boolean; providers: ExtendedProviderInfo[] }[]
  }
  /** The last advertisement whose entries were fetched before the node was frozen. */
  frozenAt?: { advertisement: string; time: number }
  lastError?: { message: string; time: number }
}

export interface Finder {
  /** Every record, extended providers included, in an order that is the same from call to call. */
  find(multihash: Uint8Array): Promise<readonly ProviderRecord[]>
  /** The indexed multihash whose second hash has this 32-byte digest. Needs `readerPrivacy`. */
  unhash(secondDigest: Uint8Array): Promise<Uint8Array | undefined>
  /** The context whose value key (provider ID bytes, then ContextID) has this SHA-256. */
  contextByValueKeyHash(hash: Uint8Array): Promise<{ valueKey: Uint8Array; metadata: Uint8Array } | undefined>
  /** Inactive providers are included; blocked ones are not. */
  providers(): Promise<ProviderInfo[]>
  provider(id: string): Promise<ProviderInfo | undefined>
  /** The addresses of an active provider or of a chain-level extended provider. */
  peerAddresses(id: string): readonly string[] | undefined
  /** Live entries over all providers. */
  entryCount(): number
}

/** What indexers that follow this one read. Blocked publishers are left out. */
export interface Chains {
  /** A page of a chain's CIDs from `from` down, by default from the head. It is empty when the node does not have that advertisement. */
  page(publisher: string, from?: string): Promise<string[]>
  /** The publishers with new advertisements since `since`, which is an earlier answer's `time`, or shortly before it. */
  changes(since?: number): { time: number; publishers: { id: string; addresses: string[]; head: string }[] }
}

export interface Announcement {
  publisher: string
  cid: CID
  /** Multiaddrs without `/p2p/<publisher>`; may be empty. */
  addresses: string[]
  /** The publisher itself signed the gossip message. */
  signed: boolean
  /** It came straight from a private or loopback address. */
  local: boolean
}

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

export type Stage = 'head' | 'advertisement' | 'entries' | 'store'

export interface PublisherStatus {
  publisher: string
  /** `syncing`: at work. `waiting`: all that is left waits for a retry, a head that lags, an unfreeze, disk space or room in its quota. */
  state: 'idle' | 'syncing' | 'waiting'
  addresses: string[]
  /** The newest advertisement known. */
  head?: string
  lastContact?: number
  /** Since the node started, or since the publisher was last idle. */
  progress: { startTime?: number; endTime?: number; advertisements: number; chunks: number; multihashes: number; bytes: number }
  backlog: {
    /** Unfinished walks: stretches of the chain of unknown length. */
    walks: number
    /** Advertisements whose entries are still to be indexed. */
    advertisements: number
  }
  error?: { stage: Stage; code: string; message: string; address?: string; cid?: string; time: number }
  nextRetry?: number
  /** Set while its entries wait because it has as many live ones as `policy.quota` allows. */
  overQuota?: { entries: number; quota: number }
  /** Advertisements that are linked to and missing, with all that is older: not served, or beyond the depth of an operator's sync. */
  gaps: string[]
  /** The advertisement at which the chain forked. What the abandoned branch added still answers, until a resync. */
  forked?: string
  /** A sync with `prune` has yet to drop what lies beyond a gap. */
  pruning?: boolean
  /** The latest few skipped advertisements. */
  skipped: { cid: string; reason: string }[]
}

export interface AdvertisementStatus {
  state: 'unknown' | 'pending' | 'indexed' | 'skipped' | 'resyncing'
  /** Why it was skipped, or why it is still pending. */
  reason?: string
  indexedTime?: number
}

export interface Ingest {
  /** Resolves once the announce is stored. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_FIND_ONLY`. */
  announce(announcement: Announcement): Promise<void>
  /** A verified peer record. Rejects with `ERR_BLOCKED`, `ERR_LIMIT` or `ERR_STALE_RECORD`. */
  register(record: { peer: string; addresses: string[]; sequence: bigint }): Promise<void>
  /**
   * Starts an operator's sync, and resolves once the command is stored. Rejects with `ERR_SYNC_RUNNING`
   * while an earlier one is at work on that publisher, or with `ERR_BLOCKED`.
   */
  sync(publisher: string, options?: SyncOptions): Promise<void>
  /** Publishers with an operator's sync at work. */
  pendingSyncs(): string[]
  /** Tells of a publisher learned from another indexer; its addresses count as public unless `local`. */
  importPublisher(publisher: string, addresses: string[], local: boolean): Promise<void>
  publisherStatus(publisher: string): PublisherStatus | undefined
  publisherStatuses(): PublisherStatus[]
  advertisementStatus(cid: CID): Promise<AdvertisementStatus>
}

/** Something that keeps a publisher's advertisements from being indexed. */
export interface Problem extends Partial<NonNullable<PublisherStatus['error']>> {
  kind: 'blocked' | 'error' | 'quota' | 'fork' | 'gap' | 'skipped'
  advice: string
}

export interface AdvertisementReport extends AdvertisementStatus {
  cid: string
  /** Who has served it, or from whom it is awaited. */
  publisher?: string
  provider?: string
  previous?: string
  kind?: 'entries' | 'removal' | 'update'
  entries?: number
  advice?: string
}

/** What the web page tells a person. */
export interface Diagnosis {
  problems(status: PublisherStatus): Problem[]
  advertisement(cid: string): Promise<AdvertisementReport>
  /** From the head down, as far as the first that has not been fetched. */
  recentAdvertisements(publisher: string, count: number): Promise<AdvertisementReport[]>
}

export interface NodeStatus {
  id: string
  frozen: boolean
  /** Why ingest is paused, when it is: a nearly full disk, a store that fails. */
  paused?: string
  /** Percent of the data folder's file system in use. */
  diskUsage: number
  store: { bytes: number; postings: number; runs: number; merging: boolean; bytesWritten: number }
  p2p: { addresses: string[]; peers: number }
  /** What the store has lost, oldest first, until a week after it was mended. */
  damage: DamageStatus[]
}

export interface DamageStatus {
  time: number
  lost: 'postings' | 'records'
  reason: string
  /** When the last of it was fetched again. */
  mended?: number
  /** The publishers that still have something to serve again. */
  waitingFor: string[]
}

export interface Admin {
  status(): Promise<NodeStatus>
  /** Stored, and so kept over a restart; it outranks the configuration's policy. */
  setAllowed(peer: string, allowed: boolean): Promise<void>
  /** Takes a provider's or a publisher's ID. Rejects with `ERR_NOT_FOUND`. */
  markProcessed(peer: string, cid: CID): Promise<void>
  /** Rejects with `ERR_NOT_FOUND`. */
  removeProvider(provider: string): Promise<void>
  /** While frozen, chains are followed for updates and removals, and entries wait. */
  setFrozen(frozen: boolean): Promise<void>
  /** Merges everything and drops what is dead; resolves when done. */
  compact(): Promise<void>
  /** Writes a consistent copy of the store into a new folder. Rejects with `ERR_BACKUP`. */
  backup(folder: string): Promise<void>
  /** Reads the configuration again; lists the changed keys that took effect and those that need a restart. */
  reloadConfig(): Promise<{ applied: string[]; needRestart: string[] }>
}

export interface SnapshotFile {
  /** Its path inside the store's folder, with `/` between the parts. */
  name: string
  size: number
}

export interface Snapshot {
  id: string
  /** The store's format version. */
  format: number
  files: SnapshotFile[]
}

export interface SnapshotRange {
  /** Of all parts. */
  bytes: number
  /** Each is overwritten when the next is asked for. */
  parts: AsyncIterable<Uint8Array>
}

/** The store as it was at one moment, for another node to copy. src/maintenance/clone/blocks.ts says how blocks are numbered and sent. */
export interface Snapshots {
  /** The snapshot `resume` if it is still kept, or else a new one. Rejects with `ERR_BACKUP` or `ERR_LIMIT`. */
  take(resume?: string): Promise<Snapshot>
  /** Throws `ERR_NOT_FOUND` once the snapshot is gone, also between two parts. */
  range(kind: 'blocks' | 'digests', id: string, first: number, count: number): SnapshotRange
  release(id: string): Promise<void>
}

export interface NodeEvents {
  announce: [{ publisher: string; cid: string }]
  /** `announceTime` is set on the advertisement that an announce named. */
  indexed: [{ publisher: string; provider: string; cid: string; entries: number; announceTime?: number }]
  skipped: [{ publisher: string; cid: string; reason: string }]
  /** A chunk's multihashes were handed to the store. */
  entries: [{ publisher: string; count: number; bytes: number }]
  failure: [{ publisher: string; stage: Stage; code: string; message: string }]
  /** The publisher has nothing left to do. */
  idle: [{ publisher: string }]
}

export interface MirrorFile {
  name: string
  size: number
  modified: number
}

/** How far an import of a mirror has got. */
export interface MirrorImport {
  location: string
  stage: 'listing' | 'placing' | 'entries' | 'ended'
  /** CAR files that are listed, and those among them whose advertisement could not be read. */
  files: number
  unreadable: number
  advertisements: number
  /** Files that are left out on the old indexer's word. */
  removed: number
  /** Advertisements that still wait for their entries. */
  lackingEntries: number
  publishers: number
  /** Chains with holes that no old indexer was asked about. */
  unconfirmed: number
  /** Publishers that are left out: they have answered, so their own chains decide, or the policy blocks them. */
  answering: string[]
  blocked: string[]
  error?: string
}

export interface MirrorStatus {
  read: { location: string; blocks: number; error?: string }[]
  write?: { location: string; written: number; publishersBehind: number; error?: string }
  /** The last one since the start. */
  import?: MirrorImport
}

export interface Mirror {
  status(): MirrorStatus
  /** The import goes on in the background, one at a time. */
  startImport(location: string, confirmWith?: string): void
  /** These two are of the mirror that the node writes. Read at least one piece of a file that you open. */
  file(name: string, signal: AbortSignal): Promise<(MirrorFile & { open(): Promise<AsyncIterable<Uint8Array> | undefined> }) | undefined>
  files(signal: AbortSignal): AsyncIterable<MirrorFile>
}

export interface Services {
  finder: Finder
  chains: Chains
  ingest: Ingest
  admin: Admin
  diagnosis: Diagnosis
  snapshots: Snapshots
  mirror: Mirror
  events: EventEmitter<NodeEvents>
}
