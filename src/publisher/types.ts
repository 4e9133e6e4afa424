/** The public face of `ipnid/publisher`. CIDs are strings, and peer IDs are base58. */
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { PrivateKey } from '@libp2p/interface'
import type { Logger } from '../log.js'
import type { Kubo, KuboOptions } from './kubo/types.js'

/**
 * An address is a multiaddr, or an `http:` or `https:` URL. The chain remembers its indexers, addresses, `tls` and `topic`:
 * one that is left out is what it last was, and an empty list clears it.
 */
export interface PublisherOptions {
  /** The data folder. The key and the chain are kept in its subfolder `publisher`, so a daemon may have the same one. */
  path: string
  /** A key of your own, or its protobuf form, in place of the one in the folder. */
  privateKey?: PrivateKey | Uint8Array
  /** Ingest URLs of the indexers to tell, with or without `/announce`. */
  announce?: string[]
  /**
   * Multiaddrs on which to serve HTTP. Without any of `listen`, `listenP2p` and `publicAddresses`: a free port on
   * loopback, on this machine's private addresses or on all, as the farthest indexer needs. Port 0 is the last run's port while that is free.
   * Nothing listens with `[]`, or with `publicAddresses` and no `listen`.
   */
  listen?: string[]
  /**
   * PEM files for the addresses that end in `/https` or `/tls/http`, and for the default one. They are read again when they change.
   * The certificate's first name is advertised, and those of the machine's IP addresses that it holds.
   */
  tls?: { certFile: string; keyFile: string }
  /** Multiaddrs on which to serve over libp2p. */
  listenP2p?: string[]
  /** Where indexers fetch the chain, when that is not where it listens: a proxy, a server of your own, a CDN. */
  publicAddresses?: string[]
  /** Where clients fetch the content. By default those last given to `setAddresses`, or else where the chain is. */
  providerAddresses?: string[]
  /** Announce over gossipsub too, through these peers: multiaddrs with `/p2p/`. */
  gossipPeers?: string[]
  /** The gossipsub topic, `/indexer/ingest/mainnet` by default. */
  topic?: string
  /**
   * Change the indexers beyond this machine of a chain that has content, although the new ones get all that it holds and the
   * former ones may go on reading it. Without this such a change rejects with `ERR_AUDIENCE`.
   */
  shareAll?: boolean
  /**
   * Go on from an older copy of the chain, although indexers then drop what was published after it.
   * Without this, a start rejects with `ERR_FORK` if an indexer has a head that the chain lacks.
   */
  fork?: boolean
  /** Publish what a Kubo pins, too. */
  kubo?: KuboOptions
  /** Publish what Kubo provides, too. */
  routing?: RoutingOptions
  /** A pino logger fits. */
  logger?: Logger
}

/** The chain remembers `providerIds`, `providerAddresses` and `expireAfter`. */
export interface RoutingOptions {
  /** Multiaddrs on which to take Kubo's `PUT /routing/v1/providers`. They may end in `/https`. */
  listen: string[]
  /** The peers that may provide. Without any: the first that does, and only on loopback. */
  providerIds?: string[]
  /** Advertised in place of the addresses that Kubo gives. */
  providerAddresses?: string[]
  /** A find server, to which lookups are passed on. Without one they find nothing. */
  findUrl?: string
  /**
   * Milliseconds of running time after which a CID that was not provided again is removed; may be `Infinity`.
   * The default, `auto`, is 44 hours, and only for a CID that Kubo has left out of a whole round of reprovides.
   */
  expireAfter?: number | 'auto'
  onEvent?: (event: RoutingEvent) => void
}

/** An `advertised` with no entries is a change of addresses. `withdrawn` follows `expired` once the indexers are ready for it. */
export type RoutingEvent =
  | { event: 'advertised'; provider: string; entries: number; advertisement: string }
  | { event: 'expired'; provider: string; entries: number }
  | { event: 'withdrawn'; provider: string; advertisement: string }

export interface Routing {
  /** Endpoints for Kubo's HTTP router. */
  readonly urls: readonly string[]
  /** Shell commands that point Kubo at the first of `urls`, beside the routers that it has. */
  readonly kuboConfig: readonly string[]
  /** Whether Kubo's configuration could be read. If not, `kuboConfig` names its default HTTP router and one DHT. */
  readonly knowsKubo: boolean
  /** How many CIDs are provided, over all peers. */
  readonly entries: number
}

/** At most 64 bytes. A string stands for its UTF-8. */
export type ContextId = string | Uint8Array

/** How to fetch: at most 1,024 bytes, or the name of a protocol that needs no parameters. */
export type Metadata = Uint8Array | 'transport-bitswap' | 'transport-ipfs-gateway-http' | 'transport-filecoin-piece-http'

/** A multihash's bytes, a multihash, or a CID. */
export type Entry = Uint8Array | { digest: Uint8Array; bytes: Uint8Array } | { multihash: { bytes: Uint8Array } }

export interface Change {
  /** The advertisement that says so: a new one, or the earlier one when nothing changed. */
  advertisement: string
  changed: boolean
}

export interface AddOptions {
  /** Include a folder's files whose names start with a dot. */
  hidden?: boolean
  /** gitignore patterns, from the top of each folder. A path keeps those that it last had; `[]` clears them. */
  ignore?: string[]
  /** Kubo's import profile whose CIDs the files get. A path keeps the one that it last had, at first `unixfs-v1-2025`. */
  profile?: 'unixfs-v1-2025' | 'unixfs-v0-2015' | 'legacy-cid-v0'
  /** Go on publishing each path as it changes, until it is removed or the publisher stops. `false` ends that. */
  watch?: boolean
  /** Told of each change that `watch` publishes. */
  onChange?: (change: PathChange) => void
  onProgress?: (progress: { path: string; bytes: number; total: number }) => void
  signal?: AbortSignal
}

export interface Added extends Change {
  /** Absolute. */
  path: string
  /** A file or a folder has one; a CAR has those of its header. */
  roots: string[]
  contextId: Uint8Array
  entries: number
  /** Why a CAR may lack blocks or hold damaged ones, such as a root that is not published, and which keys a folder was published without. Empty when nothing is in doubt. */
  warnings: string[]
}

/** `removed`: the watched path itself is gone. It is published again if it comes back. */
export type PathChange = ({ event: 'published' } & Added) | { event: 'removed'; path: string; contextId: Uint8Array; advertisement: string }

/** Another peer that serves content. libp2p's `PeerId` and `Multiaddr` fit. */
export interface Provider {
  id: string | { toString(): string }
  /** Those that the farthest indexer's clients cannot reach are left out. */
  addresses: (string | { toString(): string })[]
}

export interface PutOptions {
  contextId: ContextId
  metadata: Metadata
  multihashes: Iterable<Entry> | AsyncIterable<Entry>
  /** By default the publisher itself. A context has one provider, and a provider the addresses that it was last given. */
  provider?: Provider
  signal?: AbortSignal
}

export interface Context {
  contextId: Uint8Array
  metadata: Uint8Array
  entries: number
  /** The latest one that changed it. */
  advertisement: string
  /** The peer given to `put`, if that is not the publisher. */
  provider?: string
  /** The paths given to `add` from which its blocks are served. `modified`: written or deleted since. */
  sources: { path: string; roots: string[]; bytes: number; modified: boolean }[]
}

export interface ExtendedProvider {
  /** Each provider signs its own entry. Leave it out for the publisher's own. */
  privateKey?: PrivateKey | Uint8Array
  addresses: string[]
  /** Absent: that of the record it extends. */
  metadata?: Metadata
}

export interface IndexerStatus {
  /** The announce URL. */
  indexer: string
  /** `refused`: it turned the announce down. `unknown`: it took the announce, and has no status to give. */
  state: 'indexed' | 'pending' | 'skipped' | 'refused' | 'unknown'
  reason?: string
}

export interface WaitOptions {
  /** Milliseconds, 60,000 by default. Indexers that have not finished by then are reported as `pending`. */
  timeout?: number
  /** Called whenever an indexer's state or reason changes. */
  onStatus?: (status: IndexerStatus) => void
  signal?: AbortSignal
}

/** Fits `node:http`, Express and Connect. Other paths go to `next`, or get 404 without it. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void

/** A change is on disk when its promise resolves, and is announced in the background. */
export interface Publisher {
  readonly id: string
  /** Multiaddrs at which indexers are told to fetch the chain. */
  readonly addresses: readonly string[]
  /** The newest advertisement. */
  readonly head: string | undefined
  /** Present while a Kubo is followed. */
  readonly kubo?: Kubo
  /** Present with the option `routing`. */
  readonly routing?: Routing

  /** Publishes CARs, files and folders, a context for each, and serves their blocks. If one is refused, none is published. */
  add(paths: string[], options?: AddOptions): Promise<Added[]>
  /**
   * Adds multihashes to a context. The metadata then holds for all of that context. `changed` is false for the same multihashes
   * in the same order. They go in chunks of 16,384, and beyond 400 chunks one call makes several advertisements.
   */
  put(context: PutOptions): Promise<Change>
  /** Rejects with `ERR_NOT_FOUND`. */
  setMetadata(contextId: ContextId, metadata: Metadata): Promise<Change>
  /** Rejects with `ERR_NOT_FOUND`. */
  remove(contextId: ContextId): Promise<Change>
  /** Stops serving a path given to `add`. Its context is removed unless another path holds the same. Rejects with `ERR_NOT_FOUND`. */
  removePath(path: string): Promise<Change>
  /** Sets where clients fetch the content, also after a restart; an empty list returns to where the chain is. An empty chain only takes note. */
  setAddresses(addresses: string[]): Promise<Change | undefined>
  /** Replaces the extended providers of the whole chain, or of one context. An empty list clears them. */
  setExtendedProviders(providers: ExtendedProvider[], options?: { contextId?: ContextId; override?: boolean }): Promise<Change>
  contexts(): AsyncIterable<Context>

  /** Announces the head again, and resolves after one try of each indexer. Those that failed are retried. */
  announce(): Promise<{ indexer: string; error?: string }[]>
  /** Waits until each indexer in `announce` has indexed these advertisements, by default the head, or has said why it will not. */
  waitForIndexers(advertisements?: string | string[], options?: WaitOptions): Promise<IndexerStatus[]>

  /** Serves the chain and the gateway inside a server of your own, below `prefix`. */
  handler(prefix?: string): RequestHandler
  /** Brings a static copy of the chain up to date, the head last. Resolves to the files written, relative to `folder`. */
  exportTo(folder: string): Promise<string[]>
  /** Aborts the calls under way. */
  stop(): Promise<void>
}
