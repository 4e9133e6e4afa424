/** The contract between the indexer and a back end. test/store/contract.ts holds every back end to it. */
import { IpnidError } from '../errors.js'
import type { MultihashBatch } from '../protocol/ipld/multihash.js'
import type { SharedPostings } from './level/postings/postings-reader.js'
import type { SlotFile } from './level/slots/slot-file.js'

/**
 * A record's key is (table, group, item), all printable ASCII without spaces. A table's shape says how its groups grow:
 * - `point`: any number of groups, of a few items each;
 * - `list`: a group for each owner, of any number of items, which are `listItem` numbers;
 * - `directory`: the one group `''`, small enough to be held in memory.
 */
export const TABLES = {
  settings: 'directory',
  /** Stored commands. The name is part of the stored form. */
  orders: 'directory',
  publishers: 'directory',
  chains: 'directory',
  claims: 'point',
  ads: 'point',
  numbers: 'point',
  contexts: 'point',
  history: 'list',
  pending: 'list',
  retries: 'list',
  extended: 'list'
} as const

export type Table = keyof typeof TABLES

export interface RecordKey {
  table: Table
  group: string
  item: string
}

export interface Change extends RecordKey {
  /** Absent: delete the record. */
  value?: string
}

/** Small mutable records. */
export interface Records {
  /** How the catalog lays out its records here. A store keeps the form that it was created with. */
  readonly form: 'json' | 'packed'
  /** Set when a read is a round trip. Reads that are asked for together then share a few. */
  readonly isRemote?: boolean
  /** Set once `reserve` has given out numbers that are too high for postings. They still serve for records. */
  readonly isOutOfNumbers?: boolean
  /** A `patient` read is a step towards a write: while a cluster's database is away, it waits as that would. */
  get(table: Table, group: string, item: string, patient?: boolean): Promise<string | undefined>
  /** Up to `limit` items of a group, ascending, starting at `from`. Fewer than `limit` means that there are no more. */
  scan(table: Table, group: string, from: string, limit: number): Promise<[item: string, value: string][]>
  /**
   * Resolves once the changes would survive a power cut. While the back end is at fault it waits and tries again.
   * With an `owner`, the changes are all or nothing, and need that publisher's lease in a cluster.
   * There, readers may see part of a write, but then in this order: `claims` that are put, `numbers` that are put,
   * `numbers` that are deleted, all others.
   * It rejects with `ERR_STORE_CLOSED`; in a cluster also when the lease is lost or the database refuses the write, which ends the lease.
   * An owner has one write under way at a time, and no key twice in it.
   */
  write(changes: Change[], owner?: string): Promise<void>
  /** The first of `count` consecutive numbers above zero that nobody has been or will be given. */
  reserve(count: number): Promise<number>
  /** Every record, in an order that is the same from call to call. */
  dump(): AsyncIterable<Change>
}

/** Which of these advertisement numbers will never be live again. */
export type DeadNumbers = (numbers: Iterable<number>) => Promise<Set<number>>

/** For numbers that share a context with others: a posting may be dropped when its multihash has one of the same `context` with a higher `rank`. */
export type Supersessions = (numbers: Iterable<number>) => Promise<Map<number, { context: number; rank: number }>>

export interface NumberedBatch {
  number: number
  multihashes: MultihashBatch
}

/** The settled postings of a whole list of entries. */
export interface StoredList {
  number: number
  count: number
}

/** Lets a number have the postings of another, which are stored once. To all other methods it then has them itself. */
export interface SharedLists {
  /** The list that was last noted under this CID. Its postings may be gone. */
  find(entries: string): Promise<StoredList | undefined>
  note(entries: string, list: StoredList): Promise<void>
  /**
   * Gives `number` the postings of `original` if `isWhole` says that they are all there, and if it has not too many sharers.
   * No record written afterwards can outlast that in a crash.
   */
  share(original: number, number: number, isWhole: (sharers: number[]) => Promise<boolean>): Promise<boolean>
  /** The number under which a number's postings are stored, and so counted or lost. */
  originalOf(number: number): number
}

/** The set of (multihash, advertisement number). */
export interface Postings {
  readonly lists?: SharedLists
  /**
   * Takes the batch's memory for its own, and resolves when it has room for more.
   * `more` says that the number has further batches to come. In a cluster, the number must have a record first, if only a placeholder.
   */
  add(number: number, batch: MultihashBatch, more: boolean): Promise<void>
  /**
   * Must follow a number's `add`s, also failed ones. When it resolves they are findable, and no record
   * written afterwards can outlast them in a crash. When it rejects, any of them may be lost.
   */
  settle(number: number): Promise<void>
  /** Each number once, ascending. Dead ones stay until they are collected. */
  get(multihash: Uint8Array): Promise<number[]>
  /** The multihashes inside the aliases (see alias.ts) of a second hash's digest. */
  aliased(digest: Uint8Array): Promise<Uint8Array[]>
  /** Every posting settled before the call, aliases too, at least once, in no order. */
  all(): AsyncIterable<NumberedBatch>
  /** Starts the collection of dead postings in the background. */
  collectWith(dead: DeadNumbers, supersessions?: Supersessions): void
  /** Tells that about this many postings have died. */
  died(count: number): void
  /** Drops every dead and repeated posting now. It may tell how many multihashes are left under each number that `Supersessions` ranked. */
  compact(): Promise<Map<number, number> | void>
}

export interface StoreStats {
  bytes: number
  /** Dead, repeated and alias postings count until they are collected. */
  postings: number
  runs: number
  merging: boolean
  /** Since the store was opened. */
  bytesWritten: number
}

/** What nodes that share a store need to get along. A lease gives each publisher to one node at a time. */
export interface Cluster {
  /**
   * Absent when another node holds the lease. The lease is renewed until `release`; the signal aborts when it is lost.
   * Once this resolves, reads see every write that the former holder will ever have made.
   */
  acquire(publisher: string): Promise<AbortSignal | undefined>
  release(publisher: string): Promise<void>
  /** True when the last holder has released the lease: all that any holder so far has written is readable, and none will write more. */
  isReleased(publisher: string): Promise<boolean>
  /** Puts a short record of a `point` table, with no lease. Every `write` of that key outranks it, whether earlier or later. */
  writeBeneath(change: Change): Promise<void>
  /**
   * The owners whose writes have become readable since the last call (or since the store was opened), with `''`
   * for writes without one. It may name an owner more often than that, and never less.
   */
  changed(): Promise<string[]>
  /** Leaves this node's text for the others to read, for about a minute, and gives theirs. One call at a time. */
  exchange(text: string): Promise<string[]>
}

/** The first and the last of some consecutive advertisement numbers. */
export type NumberRange = [first: number, last: number]

/** One loss of stored data. The store has already set the damaged file aside, and works without it. */
export interface Damage {
  id: number
  time: number
  /** Lost `records` may be any: they are now absent, or as they were earlier. Postings may be lost with them. */
  lost: 'postings' | 'records'
  reason: string
  /** With lost `postings`: no other numbers have lost any. */
  numbers?: NumberRange[]
  /** Set once the repair has begun. What is fetched again gets numbers from this one on. */
  firstNumber?: number
  /** Set once all that is lost has been asked for: the last such number, and the publishers that have not served it all yet. */
  waiting?: { lastNumber: number; publishers: string[] }
  /** When the last of it was fetched again. */
  mended?: number
}

/** What a store on a local disk has lost. It is kept over restarts. */
export interface DamageLog {
  /** Oldest first. */
  list(): readonly Damage[]
  /** Replaces the entry of that `id`. Like `Records.write`, it resolves once that is durable. */
  update(damage: Damage): Promise<void>
  /** Tells how many postings the store still has of each number, repeats and aliases included. It reads all of the runs' lists. */
  countPostings(): Promise<(number: number) => number>
}

/** What lets other threads look multihashes up. */
export interface SharedStore {
  readonly slots: SlotFile
  /** Tells `send` where the postings lie, now and at each change. It takes the place of any earlier one. */
  sharePostings(send: ((shared: SharedPostings) => void) | undefined): void
}

export interface Store {
  readonly records: Records
  readonly postings: Postings
  readonly cluster?: Cluster
  readonly damage?: DamageLog
  readonly shared?: SharedStore
  /** Of a store on a local disk. It lies in the node's data folder. */
  readonly folder?: string
  /** For a store that was opened `early`: does what only writes need. It waits out a fault. */
  finishOpening?(): Promise<void>
  /** Why writes are waiting, while they are. */
  fault(): string | undefined
  stats(): Promise<StoreStats>
  /** Copies the store as it is at one moment into a new folder. */
  backup?(folder: string): Promise<void>
  /** As `backup`, but quick and of hard links, so on the store's own disk. The folder may be read and copied, but never opened. */
  checkpoint?(folder: string): Promise<void>
  /** Writes that still wait for a faulty back end reject. */
  close(): Promise<void>
}

/** See `SharedLists.originalOf`. */
export function originalOf({ postings }: Store, number: number): number {
  return postings.lists?.originalOf(number) ?? number
}

export function unrepairedDamage({ damage }: Pick<Store, 'damage'>): Damage[] {
  return damage?.list().filter(({ mended }) => mended === undefined) ?? []
}

export type StoreErrorCode =
  | 'ERR_STORE_LOCKED'
  | 'ERR_STORE_VERSION'
  | 'ERR_STORE_CORRUPT'
  | 'ERR_STORE_WRITE'
  | 'ERR_STORE_UNAVAILABLE'
  | 'ERR_STORE_CLOSED'
  | 'ERR_LEASE_LOST'

export class StoreError extends IpnidError {
  declare readonly code: StoreErrorCode

  // oxlint-disable-next-line no-useless-constructor -- it narrows the code
  constructor(code: StoreErrorCode, message: string, options?: ErrorOptions) {
    super(code, message, options)
  }
}

/** A number as an item that sorts by value. */
export function listItem(number: number): string {
  return number.toString(16).padStart(14, '0')
}

export function listNumber(item: string): number {
  return Number.parseInt(item, 16)
}

/** Each number once, ascending, as `Postings.get` gives them. */
export function distinct(numbers: number[]): number[] {
  const isAscending = (number: number, at: number, all: number[]): boolean => at === 0 || number > all[at - 1]
  // Not through a Set, which takes 100 ms for a very popular multihash. A run mostly gives its numbers in order.
  return numbers.length < 2 || numbers.every(isAscending) ? numbers : numbers.toSorted((a, b) => a - b).filter(isAscending)
}
