/**
 * The stored records that say how far a publisher's sync has got. records.ts has their keys.
 * Times that are waited for (`due`, `until`, `…At`, a hint's) are by the steady clock; those that people read are by the wall clock.
 */
import type { Scope } from '../../scope.js'

export type Stage = 'head' | 'advertisement' | 'entries' | 'store'

export interface Failure {
  stage: Stage
  code: string
  message: string
  address?: string
  /** The advertisement. */
  cid?: string
  /** The block of its entries that could not be fetched. */
  block?: string
  /** The narrowest scope that the code or the message tells of. Without one, only the operator sees them. */
  scope?: Scope
  time: number
}

export interface Retry {
  failures: number
  due: number
  /** Absent when nothing has failed: a head only lags behind its announce. */
  error?: Failure
}

export interface PublisherAddress {
  /** Empty: whatever the libp2p host knows of the publisher. */
  address: string
  /** The narrowest scope from which it was named, and so the narrowest into which it may lead. */
  scope: Scope
}

/** An operator's sync. */
export interface SyncScope {
  depth?: number
  resync?: boolean
  /** A resync that takes a gap for the chain's end, and drops what lies beyond. */
  prune?: boolean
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
  /** Announces may have been missed, so the head is to be read with the polls. */
  unchecked?: boolean
  /** When an operator's sync began, until the publisher has nothing left to do at once. */
  operatorSync?: number
  headRetry?: Retry
  /** The earliest retry among the entries that failed, and the latest failure. */
  entriesRetry?: Retry
  /** When an announce last made the retries due at once. */
  hurriedAt?: number
  /** Addresses that were first announced while the head waits for its retry. They are asked at once, and alone. */
  probes?: string[]
  /** Addresses that have answered with `Retry-After`. */
  closed?: { address: string; until: number }[]
  /** When the head is read once more after a reading. By then caches in front of the publisher have caught up. */
  recheckAt?: number
  /** When the head is read to see whether a fork's new branch still stands. */
  forkDue?: number
  lastContact?: number
  /** `lastContact`, or before any `created`, by the steady clock. */
  heardAt?: number
  /** When its polls began to fail. */
  silentSince?: number
  /** How much time since `silentSince` counts as silence, and when its last poll failed in this run of the node. */
  silence?: { counted: number; failedAt?: number }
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
  /** The depth at which it stops. */
  limit?: number
  /** Known advertisements at which it is likely to end, so that nothing is fetched ahead beyond them. */
  expects?: string[]
  /** It fetches the entries of known advertisements again, down to this depth. */
  refetchDepth?: number
  /** True once it has passed a known advertisement. Its depth is then no valid position, so it ends at the next unknown one. */
  passed?: boolean
  /** It fetches nothing, and only lifts known advertisements to its own rank, down to but without this one. */
  until?: string
  /** It fetches nothing, and only carries out the deferred removals of the walk with this id. */
  settles?: number
  /** A later walk has ended below it, so that walk outranks advertisements which are not older. */
  overtaken?: boolean
  retry?: Retry
}

/** What is kept of a walk that an operator's depth has stopped. */
export type StoppedWalk = Pick<Walk, 'id' | 'head' | 'cursor'> & { depth?: number }

/** The advertisements of the walk `id`, from its head down to `depth`. */
export interface DeferredRange {
  id: number
  head: string
  depth: number
}

/** What a reading does, besides ranking the chain above everything that is stored. */
export interface Reading {
  /** It fetches every advertisement and its entries again. */
  refetch?: boolean
  /** If it is complete, it drops what it did not meet. */
  drops?: boolean
  /** It `drops`, if by its end the chain has not forked for a day. */
  provesFork?: boolean
  /** It counts as complete at a gap. */
  prunes?: boolean
  /** The head that a resync was given. A reading that does not meet it has read the wrong branch, and drops nothing. */
  given?: string
}

/** An operator's removal of one provider, or without `provider` of all that a chain names. Earlier releases kept no `time` or `head`. */
export interface Removal {
  provider?: string
  time?: number
  /** The chain's newest advertisement at that time. */
  head?: string
  /** In a removal of all: the providers that newer advertisements have named since. */
  returned?: string[]
  /** The first walk that can bring a provider back. */
  walk: number
  /** This node is a replica, and has it from its source. */
  fromSource?: boolean
  /** The source was ahead. Until `head` is met, no advertisement is known to be newer. */
  awaitsHead?: boolean
}

/** A removal as its node tells of it. */
export type ToldRemoval = Pick<Removal, 'provider' | 'time' | 'head' | 'returned'>

export interface ChainRecord {
  /** The newest advertisement that is known. */
  head?: string
  /** Heads that nothing is known to link to, by the walks that began at them. The last is the `head`. */
  tips?: { cid: string; walk: number }[]
  /** The advertisement with which the chain begins, once a walk has come to it. */
  first?: string
  /** The advertisement at which two branches part, until a reading drops the abandoned one. */
  forked?: string
  /** Since when the newer branch has stood, or when a reading last failed to prove it. */
  forkedAt?: number
  /** Its advertisements are sorted into claims as a trusted publisher's. See claims.ts. */
  trusted?: boolean
  /** The lowest value at which each of these `limits` has refused an advertisement. See skips.ts. */
  limitsPassed?: Partial<Record<string, number>>
  /** Its skipped advertisements have been checked for limits that only earlier releases had. See revise.ts. */
  skipsChecked?: boolean
  /** The publisher's own key has named a head. */
  proven: boolean
  /**
   * The publisher's key has not vouched for what is stored: it rests on an unsigned announce, a mirror's files, or records
   * that were damaged. The next signed head starts a reading, which drops whatever it does not meet.
   */
  hearsay: boolean
  /** The number that the next walk gets. */
  nextWalk: number
  /** The first walk of the latest reading. Advertisements of earlier walks answer, but no walk ends at them. */
  base: number
  /** Advertisements of walks below this are void. A reading that drops raises it to `base`. */
  floor: number
  /** Those that are unfinished, by their numbers. */
  walks: Walk[]
  /** Walks that an operator's depth has stopped. They still join whichever walk applies their cursor. */
  stopped: StoppedWalk[]
  /** Ranges with removals that wait until the chain's order is known. */
  deferred?: DeferredRange[]
  /** A reading that waits until the chain's order is known. */
  reread?: Reading
  /** The reading under way, and its walk from the head. */
  reading?: Reading & { walk: number; hasMetGiven?: boolean }
  /** What an operator has removed. See chain/removals.ts. */
  removed?: Removal[]
  claims: number[]
  /** Above zero while void records remain. Each drop raises it, so that a sweep can tell if it has missed one. */
  sweep: number
  /** The last few advertisements that were skipped, the latest first. */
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
  | { kind: 'purge' }
  | { kind: 'replicate'; removals: ToldRemoval[] }
)
