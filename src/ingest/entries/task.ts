import { type EntriesOutcome, wantedEntries } from '../../catalog/contexts/entries.js'
import { type AdRecord, type EntriesCursor, LOCAL_PUBLISHER, type QueueRow } from '../../catalog/records/records.js'
import type { Holder } from '../../catalog/contexts/repeats.js'
import type { Transaction } from '../../catalog/records/transaction.js'
import { join } from '../../protocol/bytes.js'
import type { MultihashBatch } from '../../protocol/ipld/multihash.js'
import { returnController, takeController } from '../../util/controller-pool.js'
import type { FetchedEntries } from '../fetch/fetcher.js'
import type { Turn } from '../fetch/publisher-client.js'
import type { Runner } from '../sync/runner.js'
import type { SharedFetch } from './shared-fetches.js'

/** Small blocks are joined up to this size before they go to the store. */
const GATHER_BYTES = 256 * 1024
/** A task stops to record its progress after this many bytes, so that a crash repeats no more. */
const CHECKPOINT_BYTES = 2 ** 30
/** Every this many blocks, a task checks whether its entries have been removed meanwhile. */
const BLOCKS_BETWEEN_CHECKS = 16
/** Progress through a HAMT with more links open than this is not recorded. */
const MAX_SAVED_LINKS = 2048

/** An advertisement whose entries are to be fetched and stored under this number. */
export interface Job extends QueueRow {
  number: number
  /** The advertisement's record, while it is sure to be current. */
  ad?: AdRecord
}

type Ending =
  | { type: 'complete' | 'paused' }
  | { type: 'refused'; reason: string }
  | { type: 'failed'; error: unknown }
  | { type: 'set aside' }

/** One try at one advertisement's entries: a list of chunks or a HAMT, depth first, from where the last try got to. */
export class EntriesTask {
  /** When its request went out, while it has one out. */
  askedAt?: number
  hasResponse = false
  hasFailed = false
  /** Entries that it has fetched, and that the publisher's entry counts lack until its outcome is recorded. */
  uncounted = 0
  private readonly controller = takeController()
  private gathered: MultihashBatch[] = []
  private start!: EntriesCursor
  private cursor!: EntriesCursor
  private counted = 0
  private isSetAside = false
  private numberPublished?: Promise<void>

  constructor(
    private readonly runner: Runner,
    readonly job: Job
  ) {}

  /** Gives up a request that keeps others waiting. */
  setAside(): void {
    this.isSetAside = true
    this.askedAt = undefined
    this.controller.abort()
  }

  /** `shouldYield` is asked between blocks. `fetched` is called after the last request. Gives nothing if the entries are not wanted. */
  async run(shouldYield: () => boolean, fetched: () => void): Promise<EntriesOutcome | undefined> {
    const { runner, job } = this
    const { signal } = runner
    const ad = job.ad ?? (await this.wanted())
    const claim = runner.deps.catalog.resident.claims.get(ad?.claim ?? 0)
    if (!ad?.statement?.entries || !claim || runner.deps.policy.refusalReason(claim) || signal.aborted) return undefined
    // A crash has cut an embedded index's `remove` short. Nobody serves its entries.
    if (ad.statement.entries === LOCAL_PUBLISHER) return { type: 'refused', count: 0, reason: 'it was cut short' }
    this.start = ad.cursor ?? { stack: [[ad.statement.entries, 0]], chunks: 0, count: 0 }
    this.counted = ad.count ?? 0
    this.cursor = { ...this.start, stack: [...this.start.stack] }

    // A resync is to fetch the entries again, a merge must see those of a context with several lists, and a quota may cut them short.
    const mayShare = ad.replaced === undefined && !claim.mixed && !runner.deps.policy.quotaOf(runner.publisher)
    const shared = mayShare ? await runner.deps.sharedFetches?.shareOrFetch(ad.statement.entries, job.number, runner.publisher) : undefined
    if (typeof shared === 'number') {
      fetched()
      return { type: 'complete', count: shared }
    }
    let outcome: EntriesOutcome | undefined
    try {
      return (outcome = signal.aborted ? undefined : await this.fetchAndSettle(shouldYield, fetched, shared))
    } finally {
      shared?.ended(outcome?.type === 'complete' ? outcome.count : undefined)
    }
  }

  private async fetchAndSettle(shouldYield: () => boolean, fetched: () => void, shared: SharedFetch | undefined): Promise<EntriesOutcome> {
    const { runner } = this
    const { signal } = runner
    const abort = (): void => this.controller.abort()
    signal.addEventListener('abort', abort)
    let ending = await this.fetchAll(shouldYield).catch((error: unknown): Ending =>
      this.isSetAside ? { type: 'set aside' } : signal.aborted ? { type: 'paused' } : { type: 'failed', error }
    )
    signal.removeEventListener('abort', abort)
    fetched()
    returnController(this.controller)
    shared?.fetched()
    try {
      await this.settle()
    } catch (error) {
      ending = { type: 'failed', error }
      this.cursor = this.start
    }
    this.hasFailed = ending.type === 'failed'
    const outcome = this.outcomeOf(ending)
    if (ending.type !== 'complete' && ending.type !== 'refused' && runner.deps.policy.quotaOf(runner.publisher)) outcome.isCounted = true
    return outcome
  }

  /** The first try at a head's entries, which its publisher may be waiting for. */
  private get isOfHead(): boolean {
    return this.job.position[1] === 0 && this.job.failures === 0
  }

  private async wanted(): Promise<AdRecord | undefined> {
    const { chain } = this.runner
    const check = (tx: Transaction): Promise<Holder | undefined> => wantedEntries(tx, this.job.cid, this.job.number)
    // Remote reads would hold up the chain's other changes, so peek first. A "no" drops the entries for good, so a transaction confirms it.
    const wanted = chain.recordStore.isRemote ? await chain.peek(check) : undefined
    return (wanted ?? (await chain.edit(check)))?.ad
  }

  private async fetchAll(shouldYield: () => boolean): Promise<Ending> {
    const { runner, cursor } = this
    for (let bytes = 0; ;) {
      const { limits } = runner.deps.config()
      const [cid, depth] = cursor.stack[cursor.stack.length - 1]
      const { block, bytes: size } = await this.fetch(cid, bytes === 0 && this.isOfHead)
      if ('refused' in block) return { type: 'refused', reason: `its entries are refused: ${block.refused}` }
      if (cursor.chunks + cursor.stack.length + block.links.length > limits.chunks) {
        return { type: 'refused', reason: `its entries have more blocks than limits.chunks (${limits.chunks})` }
      }
      if (block.isHamt && block.links.length > 0 && depth + 1 >= limits.nesting) {
        return { type: 'refused', reason: `its HAMT is deeper than limits.nesting (${limits.nesting})` }
      }
      const { count } = block.multihashes
      cursor.stack.pop()
      for (const link of block.links) cursor.stack.push([link, block.isHamt ? depth + 1 : depth])
      cursor.chunks++
      cursor.count += count
      this.uncounted = Math.max(cursor.count - this.counted, 0)
      bytes += size
      this.gathered.push(block.multihashes, ...(block.aliases ? [block.aliases] : []))
      runner.count(0, 1, count, size)
      runner.deps.emit('entries', { publisher: runner.publisher, count, bytes: size })
      if (cursor.stack.length === 0) return { type: 'complete' }
      await runner.deps.backpressure.hold(size, this.store(true))
      if (cursor.stack.length > MAX_SAVED_LINKS) continue
      if (bytes > CHECKPOINT_BYTES || runner.deps.held() || shouldYield()) return { type: 'paused' }
      if (cursor.chunks % BLOCKS_BETWEEN_CHECKS === 0 && !(await this.wanted())) return { type: 'paused' }
    }
  }

  private fetch(cid: string, urgent: boolean): Promise<FetchedEntries> {
    const { runner } = this
    const { client, clock } = runner
    const { backpressure, fetcher } = runner.deps
    const { signal } = this.controller
    const ask = async (turn: Turn): Promise<FetchedEntries> => {
      this.askedAt = clock.now()
      this.hasResponse = false
      const onResponse = (): void => {
        turn.responded()
        this.hasResponse = true
      }
      const fetched = await fetcher.entries(turn.endpoint, cid, turn.signal, onResponse, this.job.cid)
      this.askedAt = undefined
      turn.proved()
      client.noteEntries(fetched.bytes)
      return fetched
    }
    return backpressure.admit(urgent, client.entriesBytes, signal, () => client.search(runner.record.worked, signal, ask))
  }

  /** Hands the gathered multihashes to the store. With `more` to come, only once there are enough. */
  private async store(more: boolean): Promise<void> {
    const { gathered } = this
    if (gathered.length === 0 || (more && gathered.reduce((sum, { bytes }) => sum + bytes.length, 0) < GATHER_BYTES)) return
    this.gathered = []
    const count = gathered.reduce((sum, batch) => sum + batch.count, 0)
    const batch = gathered.length === 1 ? gathered[0] : { bytes: join(gathered.map(({ bytes }) => bytes)), count }
    const { store, recordStore } = this.runner.deps.catalog
    const { number } = this.job
    try {
      this.numberPublished ??= recordStore.sharing.publishNumber(recordStore, this.runner.publisher, number, this.isOfHead)
      if (this.numberPublished) await this.numberPublished
      await store.postings.add(number, batch, more)
    } catch (error) {
      this.cursor = this.start
      throw error
    }
  }

  private async settle(): Promise<void> {
    const { backpressure, catalog } = this.runner.deps
    try {
      await backpressure.hold(
        this.gathered.reduce((sum, { bytes }) => sum + bytes.length, 0),
        this.store(false)
      )
    } finally {
      await catalog.store.postings.settle(this.job.number)
    }
  }

  private outcomeOf(ending: Ending): EntriesOutcome {
    const { job, runner } = this
    const { clock } = runner
    const { count } = this.cursor
    const cursor = this.cursor.stack.length > MAX_SAVED_LINKS ? this.start : this.cursor
    // A try that got somewhere starts the backoff afresh.
    const failures = (cursor.chunks > this.start.chunks ? 0 : job.failures) + 1
    switch (ending.type) {
      case 'set aside':
        return { type: 'failed', count, cursor, failures, due: clock.now(), reason: 'its entries are slow to come, and others go first' }
      case 'failed': {
        const retry = runner.reportFailure('entries', ending.error, failures, job.cid)
        const failure = { ...retry.error, block: retry.error.stage === 'entries' ? this.cursor.stack.at(-1)?.[0] : undefined }
        runner.note({ type: 'entries failed', retry: { ...retry, error: failure } })
        return { type: 'failed', count, cursor, failures, due: retry.due, reason: failure.message, failure }
      }
      case 'paused':
        return { type: 'paused', count, cursor }
      case 'complete':
        return { type: 'complete', count }
      case 'refused':
        return { type: 'refused', count, reason: ending.reason }
    }
  }
}
