import type { Scope } from '../scope.js'

export const LONG_ANSWER = new Error('the answer is long')

/** One line of a find answer. */
export interface ProviderRecord {
  readonly provider: string
  readonly addresses: readonly string[]
  readonly contextId: Uint8Array
  readonly metadata: Uint8Array
  /** See `knownProtocols`. */
  readonly protocols: readonly string[]
  /** The record as a ProviderResult of the find API, ready to be joined into an answer. */
  readonly json: string
  /** Set on a record that comes from an extended provider entry. */
  readonly extended?: true
}

export interface PeerInfo {
  addresses: readonly string[]
  /** What it is known to offer. */
  metadata: Uint8Array[]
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
  /** Advertisements of its publisher that are linked to and missing, with all that is older. */
  gaps?: string[]
  /** The latest few advertisements of its publisher that were refused. */
  skipped?: string[]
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

/** Answers hold the addresses that a client in `scope` can reach. Without one, they are for a caller in this process. */
export interface Finder {
  /**
   * Every record, extended providers included, in an order that is the same from call to call.
   * With `onlyShort` it rejects with `LONG_ANSWER` rather than work on an answer of hundreds of records.
   */
  find(multihash: Uint8Array, scope?: Scope, onlyShort?: boolean): Promise<readonly ProviderRecord[]>
  /** The indexed multihash whose second hash has this 32-byte digest. Needs `readerPrivacy`. */
  unhash(secondDigest: Uint8Array): Promise<Uint8Array | undefined>
  /** The context whose value key (provider ID bytes, then ContextID) has this SHA-256. */
  contextByValueKeyHash(hash: Uint8Array): Promise<{ valueKey: Uint8Array; metadata: Uint8Array } | undefined>
  /** Each is made as it is asked for. Inactive providers are included; blocked ones are not. */
  providers(scope?: Scope): Promise<Iterable<ProviderInfo> | AsyncIterable<ProviderInfo>>
  provider(id: string, scope?: Scope): Promise<ProviderInfo | undefined>
  /** An active provider, a peer that has registered, or an extended provider of a whole chain. */
  peer(id: string, scope?: Scope): Promise<PeerInfo | undefined>
  /** Live entries over all providers. */
  entryCount(): number
}

/** What indexers that follow this one read. Blocked publishers are left out. */
export interface Chains {
  /** A page of a chain's CIDs from `from` down, by default from the head. It is empty when the node does not have that advertisement. */
  page(publisher: string, from?: string): Promise<string[]>
  /** The publishers with new advertisements since `since`, which is an earlier answer's `time`, or shortly before it. */
  changes(
    since: number | undefined,
    scope: Scope
  ): { time: number; publishers: Iterable<{ id: string; addresses: readonly string[]; head: string }> }
}
