import type { CID } from 'multiformats/cid'
import { IpnidError } from '../errors.js'
import type { Scope } from '../scope.js'

/** One address of one publisher. */
export interface Endpoint {
  publisher: string
  /** A multiaddr without `/p2p/<publisher>`. Absent: whatever the libp2p host knows of the publisher. */
  address?: string
  /** The narrowest scope into which the dial guard lets this address lead. */
  scope: Scope
}

/** The endpoint for an address on record, where the empty one stands for the libp2p host's. `dialPrivate` lifts the address's scope. */
export function endpointOf(publisher: string, { address, scope }: { address: string; scope: Scope }, dialPrivate: boolean): Endpoint {
  return { publisher, address: address || undefined, scope: dialPrivate ? 'loopback' : scope }
}

export type BlockKind = 'Advertisement' | 'EntryChunk'

/**
 * Fetches from one address of a publisher, over HTTP or libp2p. It never retries, and the caller checks each
 * block against its CID. A failure is a `FetchError` that is marked with its scope; an abort rejects with the signal's reason.
 * Returned bytes have an `ArrayBuffer` to themselves, so the caller may transfer it to a worker.
 */
export interface Transport {
  /** The signed head as served, also when an `ETag` says that it has not changed. */
  head(endpoint: Endpoint, signal: AbortSignal): Promise<Uint8Array>
  /** `onResponse` is called when the response's headers arrive. `most` lowers `limits.blockSize` for this block. */
  block(endpoint: Endpoint, cid: CID, kind: BlockKind, signal: AbortSignal, onResponse?: () => void, most?: number): Promise<Uint8Array>
  /** A page of the chain's list, which only ipnid's publishers serve. */
  list(endpoint: Endpoint, from: string, signal: AbortSignal): Promise<Uint8Array>
  /** The narrowest scope to which the endpoint has led, and so of which an error about its answers may tell. */
  scopeOf(endpoint: Endpoint): Scope
  close(): Promise<void>
}

export type FetchErrorCode =
  /** 404, 410 or 204. */
  | 'ERR_NOT_SERVED'
  /** Any other unwanted status. */
  | 'ERR_HTTP_STATUS'
  /** No connection, a reset or a cut body. */
  | 'ERR_CONNECTION'
  /** No progress for `limits.stallTimeout`, or a rate below `limits.minRate`. */
  | 'ERR_STALLED'
  /** A configured limit, which the message names. */
  | 'ERR_LIMIT'
  | 'ERR_DIAL_REFUSED'
  /** This node lacks open files, ports or memory. It says nothing of the publisher. */
  | 'ERR_SHORTAGE'
  /** An address we cannot use, or a publisher that speaks only graphsync. */
  | 'ERR_UNSUPPORTED'

export class FetchError extends IpnidError {
  declare readonly code: FetchErrorCode
  /** Milliseconds that the publisher asked us to wait. */
  readonly retryAfter: number | undefined

  constructor(code: FetchErrorCode, message: string, options?: ErrorOptions & { retryAfter?: number }) {
    super(code, message, options)
    this.retryAfter = options?.retryAfter
  }
}
