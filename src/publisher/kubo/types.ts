import type { RoutingEvent } from '../types.js'

/** The chain remembers `url`, `providerIds` and `providerAddresses`. */
export interface KuboOptions {
  /**
   * Kubo's RPC, as a URL or a multiaddr; `''` stops following it. For `API.Authorizations`, the URL has a user and a password,
   * or a bearer token as its user.
   */
  url?: string
  /** The peers that may answer there. Without any: the first that does. */
  providerIds?: string[]
  /** Advertised in place of the addresses that Kubo gives. */
  providerAddresses?: string[]
  onEvent?: (event: KuboEvent) => void
}

/** `following` comes when Kubo first answers, and after each failure. `withdrawn` follows `unpinned` once the indexers are ready for it. */
export type KuboEvent =
  | RoutingEvent
  | { event: 'following'; url: string; provider: string; pins: number }
  | { event: 'unpinned'; provider: string; entries: number }

export interface Kubo {
  /** Without its login. */
  readonly url: string
  /** How many blocks are published. */
  readonly entries: number
}
