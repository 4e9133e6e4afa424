import type { Endpoint } from '../../transport/transport.js'

/**
 * Where the sync gets pages of a chain's list: its CIDs from `from` down, unverified. A page is empty when the source does not
 * know `from`, and undefined when it offers no lists at all. Nothing is retried.
 */
export interface ChainLists {
  /** `indexer` is one of `follow.indexers`. */
  ofIndexer(indexer: string, publisher: string, from: string, signal: AbortSignal): Promise<string[] | undefined>
  ofPublisher(endpoint: Endpoint, from: string, signal: AbortSignal): Promise<string[] | undefined>
}
