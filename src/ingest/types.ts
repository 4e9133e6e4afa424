import type { Stage } from '../catalog/records/sync-records.js'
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
