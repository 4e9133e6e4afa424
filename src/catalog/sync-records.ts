/** The stored records that say how far a publisher's sync has got. records.ts has their keys. */
import type { Stage } from '../services.js'

export interface Failure {
  stage: Stage
  code: string
  message: string
  address?: string
  cid?: string
  time: number
}

export interface Retry {
  failures: number
  due: number
  /** Absent when nothing is wrong but for a wait. */
  error?: Failure
}

export interface PublisherAddress {
  /** Empty: whatever the libp2p host knows of the publisher. */
  address: string
  /** Whether it may be private or loopback. */
  local: boolean
}

/** An operator's sync. */
export interface SyncScope {
  depth?: number
  resync?: boolean
}

/** How to reach a publisher, and what is wanted of its head. */
export interface PublisherRecord {
  created: number
  /** Addresses that have served something genuine, or that the publisher's key or an operator has named. The best first. */
  worked: PublisherAddress[]
  /** Addresses that have only been announced, the newest first. */
  announced: PublisherAddress[]
  /** Announced CIDs that the signed head has not reached yet. */
  hints: { cid: string; time: number }[]
  /** Set while the head is to be read, announce or not. */
  check?: SyncScope
  /** When an operator's sync began, until the publisher has nothing left to do at once. */
  operatorSync?: number
  headRetry?: Retry
  /** The earliest retry among the entries that failed, and the latest failure. */
  entriesRetry?: Retry
  lastContact?: number
  /** When its polls began to fail. */
  silentSince?: number
  /** It has no providers left, and is not polled. A `forgotten` one loses its last records too. */
  retired?: 'kept' | 'forgotten'
  /** A sync was aborted; its work waits for the next announce, sync or poll. */
  suspended?: boolean
  /** It lost some of its providers to silence; the chain is read again when it answers. */
  incomplete?: boolean
  progress: { startTime?: number; endTime?: number; advertisements: number; chunks: number; multihashes: number; bytes: number }
}

/** A pass down a chain, newest first. */
export interface Walk {
  id: number
  head: string
  /** The advertisement that it takes next, at this depth. */
  cursor: string
  depth: number
  limit?: number
  /** Also fetch again the entries of advertisements that are known. */
  refetch?: boolean
  /** It has gone through a known advertisement, and so can give an unknown one no position. */
  passed?: boolean
  /** It fetches nothing, and only lifts known advertisements to its own rank, down to but without this one. */
  until?: string
  retry?: Retry
}

export interface ChainRecord {
  head?: string
  /** The publisher's own key has named a head. */
  proven: boolean
  /** Some advertisement was taken on the word of an unsigned announce. */
  hearsay: boolean
  nextWalk: number
  /** Advertisements of walks below this are not known: the chain is being read again. */
  base: number
  /** What walks below this have said is void. It rises to `base` when that reading is done. */
  floor: number
  walks: Walk[]
  /** Walks that were given up short of a known advertisement. They still join whichever walk places their cursor. */
  stopped: Pick<Walk, 'id' | 'head' | 'cursor'>[]
  claims: number[]
  /** Above zero while void records remain; it rises with each cause for a sweep. */
  sweep: number
  skipped: { cid: string; reason: string }[]
}

/** What any node may ask of the one that works on a publisher. */
export type Command = { publisher: string; time: number } & (
  | { kind: 'announce'; cid?: string; addresses: PublisherAddress[]; signed: boolean }
  | { kind: 'sync'; cid?: string; addresses: PublisherAddress[]; sync: SyncScope }
  | { kind: 'abort' }
  | { kind: 'forget' }
  | { kind: 'mark'; cid: string }
  | { kind: 'remove'; provider: string }
)
