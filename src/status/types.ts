import type { Failure, PublisherRecord } from '../catalog/records/sync-records.js'

export interface PublisherStatus {
  publisher: string
  /** `syncing`: at work. `waiting`: all that is left waits for a retry, a head that lags, an unfreeze, disk space or room in its quota. */
  state: 'idle' | 'syncing' | 'waiting'
  addresses: string[]
  /** The newest advertisement known. */
  head?: string
  lastContact?: number
  /** Since the node started, or since the publisher was last idle. */
  progress: PublisherRecord['progress']
  backlog: {
    /** Unfinished walks: ranges of the chain of unknown length. */
    walks: number
    /** Advertisements whose entries are still to be indexed. */
    advertisements: number
  }
  error?: Failure
  nextRetry?: number
  /** Set while its entries wait because it has as many live ones as `policy.quota` allows. */
  overQuota?: { entries: number; quota: number }
  /** Advertisements that are linked to and missing, with all that is older: not served, or beyond the depth of an operator's sync. */
  gaps: string[]
  /** The advertisement at which the chain forked. What the abandoned branch added still answers for a day, or until a resync. */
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
  /** Set when `reason` is the message of a failure, which not every client may see. */
  failure?: Failure
  indexedTime?: number
  /** For one that the policy skips, which is decided anew at each request, it is when the advertisement was applied. */
  skippedTime?: number
}

/** Something that keeps a publisher's advertisements from being indexed. */
export interface Problem extends Partial<Failure> {
  kind: Refusal['kind'] | 'error' | 'quota' | 'fork' | 'gap' | 'skipped'
  advice: string
}

/** Why nothing of a publisher is found: it is blocked, or its advertisements are refused. */
export interface Refusal {
  kind: 'blocked' | 'refused'
  message: string
  advice: string
}

export interface AdvertisementReport extends Omit<AdvertisementStatus, 'state'> {
  /** `removed`: it was indexed, and a later advertisement has removed its context. */
  state: AdvertisementStatus['state'] | 'removed'
  cid: string
  /** Who has served it, or from whom it is awaited. */
  publisher?: string
  provider?: string
  previous?: string
  kind?: 'entries' | 'removal' | 'update'
  entries?: number
  advice?: string
  nextRetry?: number
}

export interface ChainReport {
  /** The newest first. */
  advertisements: AdvertisementReport[]
  /** Where the next page begins. */
  older?: string
}

/** What the web page, the metrics and the health check tell. */
export interface Diagnosis {
  /** Why the node takes in no new content and never will, though lookups and removals go on. */
  exhaustion(): string | undefined
  /** One for each provider that is listed, made as it is asked for. */
  providerStates(): Iterable<'active' | 'inactive'>
  problems(status: PublisherStatus): Problem[]
  /** By what is stored already, so it may lag by a moment. */
  storedStatus(cid: string): Promise<AdvertisementStatus>
  advertisement(cid: string): Promise<AdvertisementReport>
  refusal(publisher: string): Refusal | undefined
  /** From the head down, or from `from`. It is empty if the publisher's chain does not have that. */
  chain(publisher: string, count: number, from?: string): Promise<ChainReport>
}
