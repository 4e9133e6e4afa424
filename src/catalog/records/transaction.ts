import { changed } from '../../util/changed.js'
import type { ResidentRecords } from './resident-records.js'
import type { Edit, RecordStore } from './record-store.js'
import { type AdRecord, type ClaimRecord, type Key, keys, type Queue, type QueueRow } from './records.js'
import type { ChainRecord } from './sync-records.js'
import { addCounts, type EntryCounts } from '../contexts/entry-counts.js'

/** What a committed change tells the publisher's runner. */
export type ChainEvent =
  /** Entries wait to be fetched. `ad` is set for a new number, so that the first try need not read the record. */
  | { type: 'queued'; queue: Queue; number: number; row: QueueRow; ad?: AdRecord }
  | { type: 'indexed'; cid: string; provider: string; entries: number }
  | { type: 'skipped'; cid: string; reason: string }
  /** A context or a claim is gone, with about this many postings. */
  | { type: 'died'; postings: number }
  | { type: 'forked'; at: string }
  | { type: 'reading ended' }

export const NEW_CHAIN: ChainRecord = {
  proven: false,
  hearsay: false,
  nextWalk: 1,
  base: 0,
  floor: 0,
  walks: [],
  stopped: [],
  claims: [],
  sweep: 0,
  skipped: [],
  skipsChecked: true
}

/** One uncommitted change to a publisher's chain. It reads its own edits; nobody else sees any until all are committed. */
export class Transaction {
  readonly edits = new Map<string, Edit>()
  readonly events: ChainEvent[] = []
  chain: ChainRecord
  /** Each record is read once, since nobody else writes a publisher's records during its transaction. */
  private readonly reads = new Map<string, Promise<unknown>>()

  constructor(
    readonly publisher: string,
    readonly recordStore: RecordStore,
    readonly resident: ResidentRecords,
    /** The key's text of a record that is known not to exist. The chain hands it on to its next transaction. */
    public missing?: string
  ) {
    this.chain = resident.chains.get(publisher) ?? NEW_CHAIN
  }

  /** The wall time, for records that tell when something happened. */
  get time(): number {
    return this.recordStore.clock.wallTime()
  }

  get<T>(key: Key<T>): Promise<T | undefined> {
    const edit = this.edits.get(key.text)
    if (edit) return Promise.resolve(edit.value as T | undefined)
    if (key.text === this.missing || this.recordStore.firstSyncs.rulesOut(this.publisher, key)) return Promise.resolve(undefined)
    let read = this.reads.get(key.text)
    if (!read) this.reads.set(key.text, (read = this.recordStore.get(key, true)))
    return read as Promise<T | undefined>
  }

  /** Begins a read that `get` is likely to be asked for. A failure waits for that `get`. */
  prefetch(key: Key<unknown>): void {
    this.get(key).catch(() => {})
  }

  /** The record as this transaction has put it. Absent if it has not, or has deleted it. */
  edited<T>(key: Key<T>): T | undefined {
    return this.edits.get(key.text)?.value as T | undefined
  }

  put<T>(key: Key<T>, value: NoInfer<T> | undefined): void {
    this.edits.set(key.text, { key, value })
  }

  changeChain(changes: Partial<ChainRecord>): void {
    this.chain = changed(this.chain, changes)
    this.put(keys.chain(this.publisher), this.chain)
  }

  claim(id: number | undefined): ClaimRecord | undefined {
    if (id === undefined) return undefined
    const edit = this.edits.get(keys.claim(id).text)
    return edit ? (edit.value as ClaimRecord | undefined) : this.resident.claims.get(id)
  }

  /** All of the chain's claims. */
  claims(): ClaimRecord[] {
    return this.chain.claims.flatMap((id) => this.claim(id) ?? [])
  }

  /** Does nothing if the claim is gone. */
  changeClaim(id: number | undefined, change: (claim: ClaimRecord) => Partial<ClaimRecord>): void {
    const claim = this.claim(id)
    if (claim) this.put(keys.claim(claim.id), changed(claim, change(claim)))
  }

  /** `addCounts`, with the counts kept apart at each walk that may still remove or void what ranks below it. */
  addCounts(counts: EntryCounts, changes: EntryCounts): EntryCounts {
    const { base, floor, walks, stopped, deferred } = this.chain
    const cuts = [base, floor]
    for (const walk of walks) cuts.push(walk.settles ?? walk.id)
    for (const { id } of deferred ? [...stopped, ...deferred] : stopped) cuts.push(id)
    return addCounts(counts, changes, cuts)
  }
}
