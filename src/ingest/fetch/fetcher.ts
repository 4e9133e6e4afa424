import type { Verification } from '../../catalog/records/records.js'
import type { Scope } from '../../scope.js'
import type { Endpoint } from '../../transport/transport.js'
import type { EntriesBlock, Refusal } from './workers/read-entries.js'

export interface SignedHead {
  cid: string
  signer: string
  /** Where it came from, for an error about it. */
  scope?: Scope
}

export interface VerifiedAdvertisement {
  cid: string
  verification: Verification
  /** Why extended providers are left out of a statement that otherwise stands. */
  dropped?: string[]
  /** The size of its block. */
  bytes: number
  /** The block itself, while a mirror is written. */
  served?: Uint8Array
}

/** A batch of a chain, newest first. It ends after `limit` advertisements, before any of `stopAt`, or where the chain does. */
export interface Batch {
  from: string
  limit: number
  stopAt: string[]
  /** A block of more bytes than this fails with `ERR_LIMIT`. By default `limits.blockSize`. */
  maxBytes?: number
}

export interface FetchedEntries {
  block: EntriesBlock | Refusal
  /** The size of the block as served. */
  bytes: number
  /** The block as served, while a mirror is written. */
  served?: Uint8Array
}

/**
 * All that the sync asks of the network: it fetches from one address of a publisher, and checks each block against its CID
 * and each signature. It never retries. A failure is a `FetchError`, or a `ProtocolError` for a head or a block that is not
 * genuine; an abort rejects with the signal's reason. `onResponse` tells that a slow answer has begun to arrive; it may be
 * left out when the whole answer follows at once.
 */
export interface Fetcher {
  head(endpoint: Endpoint, signal: AbortSignal): Promise<SignedHead>
  /**
   * Passes advertisements to `deliver` in the chain's order, in batches, each within milliseconds of its arrival.
   * When one fails, those before it are delivered and then the call rejects. Nothing is delivered after the call has settled.
   */
  advertisements(endpoint: Endpoint, batch: Batch, signal: AbortSignal, deliver: (arrived: VerifiedAdvertisement[]) => void): Promise<void>
  /** A chunk or a HAMT node. The result's memory is the caller's. `advertisement` names the file in which a mirror has it. */
  entries(endpoint: Endpoint, cid: string, signal: AbortSignal, onResponse: () => void, advertisement?: string): Promise<FetchedEntries>
  close(): Promise<void>
}

/**
 * Where the sync gets pages of a chain's list: its CIDs from `from` down, unverified. A page is empty when the source does not
 * know `from`, and undefined when it offers no lists at all. Nothing is retried.
 */
export interface ChainLists {
  /** `indexer` is one of `follow.indexers`. */
  ofIndexer(indexer: string, publisher: string, from: string, signal: AbortSignal): Promise<string[] | undefined>
  ofPublisher(endpoint: Endpoint, from: string, signal: AbortSignal): Promise<string[] | undefined>
}
