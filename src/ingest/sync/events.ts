/** What can happen to a publisher, and what state.ts may ask to have done about it. */
import type { PublisherAddress, PublisherRecord, Retry, SyncScope } from '../../catalog/records/sync-records.js'
import type { PublisherStatus } from '../../status/types.js'
import type { IngestConfig } from '../settings.js'

export type Counts = Omit<PublisherRecord['progress'], 'startTime' | 'endTime'>

/** `removeAfter` is infinite unless the operator has set it. */
export type Periods = Required<Pick<IngestConfig, 'hideAfter' | 'removeAfter'>>

export type PublisherEvent =
  /** This node has begun to work on the publisher. `checksHead`: announces may have been missed, as it was off or blocked the publisher. */
  | { type: 'acquired'; checksHead: boolean }
  /** Without a `cid`, another indexer has listed the publisher. `isKnown`: the chain has the CID. `hearsay`: no signed head vouches for it. */
  | {
      type: 'announced'
      cid?: string
      addresses: PublisherAddress[]
      signed: boolean
      isKnown: boolean
      hearsay: boolean
      hasFailedWalk: boolean
    }
  | { type: 'sync requested'; cid?: string; addresses: PublisherAddress[]; scope: SyncScope }
  | { type: 'sync aborted' }
  /** An operator has marked an advertisement as processed. */
  | { type: 'marked' }
  /** An address has given a head, and the chain has accepted it. `check`: the request that this fulfills. `isElsewhere`: the best address changed. */
  | { type: 'head answered'; cid: string; hasMoved: boolean; isElsewhere: boolean; check?: SyncScope; forkDue?: number }
  | { type: 'hints reached'; cids: string[] }
  /** A round of asking for the head has begun; it asks every address that was known by now. */
  | { type: 'round began' }
  /** A round has ended with an answer, or with no need to ask. `isStale`: a command has come since it began. */
  | { type: 'round ended'; isStale: boolean }
  /** No address has given a head. `periods` are those of the publisher's providers. `othersAnswer`: the fault is not this node's. */
  | { type: 'round failed'; retry: Required<Retry>; isStale: boolean; periods: Periods[]; othersAnswer: boolean }
  | { type: 'address worked'; address: PublisherAddress; passedOver: PublisherAddress[] }
  | { type: 'address closed'; address: string; wait: number }
  | { type: 'entries failed'; retry: Required<Retry> }
  | { type: 'blocks arrived'; counts: Counts }
  | { type: 'reading ended' }
  /** The runner has started all that it can. */
  | { type: 'work started'; state: PublisherStatus['state']; hasRetries: boolean }
  /** The chain has been dropped. The publisher's record is `kept` if it ever had a provider. */
  | { type: 'retired'; how: 'kept' | 'forgotten' }

export type Effect =
  | { type: 'accept head'; cid: string; vouchedBy: 'key' | 'operator'; scope?: SyncScope }
  /** Walks and entries that wait for a retry go on now. */
  | { type: 'retry now' }
  /** The tasks under way end. */
  | { type: 'interrupt' }
  /** Providers whose periods have run out are hidden or removed. */
  | { type: 'expire providers'; silentFor: number }
  | { type: 'report idle' }

/** All that `step` knows of the world. */
export interface Moment {
  /** By the steady clock. */
  now: number
  wallTime: number
  /** In [0, 1), for the backoff. */
  chance: number
  settings: IngestConfig
}

export interface Outcome {
  record: PublisherRecord
  effects?: Effect[]
}
