import type { CID } from 'multiformats/cid'
import { type EntriesOutcome, recordOutcome, wantedEntries } from '../../catalog/entries.js'
import type { EntriesCursor, QueueRow } from '../../catalog/records.js'
import { join } from '../../protocol/bytes.js'
import { parseLink } from '../../protocol/link.js'
import type { MultihashBatch } from '../../protocol/multihash.js'
import type { Assignment } from '../sync/assignment.js'
import type { EntriesBlock, Refusal } from '../workers/read-entries.js'
import type { PublisherClient } from '../publisher-client.js'

/** Small blocks are joined up to this size before they go to the store. */
const GATHER_BYTES = 256 * 1024
/** A task stops to record its progress after this many bytes, so that a crash repeats no more. */
const CHECKPOINT_BYTES = 2 ** 30
/** Every this many blocks it looks whether its entries have been removed meanwhile. */
const BLOCKS_BETWEEN_CHECKS = 16
/** Progress through a HAMT with more links open than this is not recorded. */
const MAX_SAVED_LINKS = 2048

export interface Job extends QueueRow {
  number: number
}

type Ending =
  | { type: 'complete' | 'paused' }
  | { type: 'refused'; reason: string }
  | { type: 'failed'; error: unknown }
  | { type: 'set aside' }

/** One try at one advertisement's entries: a list of chunks or a HAMT, depth first, from where the last try got to. */
export class EntriesTask {
  readonly job: Job
  /** When its request went out, while it has one out. */
  askedAt?: number
  hasResponse = false
  private readonly assignment: Assignment
  private readonly source: PublisherClient
  private readonly controller: AbortController
  private gathered: MultihashBatch[] = []
  private start!: EntriesCursor
  private cursor!: EntriesCursor
  private isSetAside = false
  private numberStored?: Promise<void>

  /** The `controller` is the task's own until it has made its last request. */
  constructor(assignment: Assignment, source: PublisherClient, job: Job, controller: AbortController) {
    this.controller = controller
    this.assignment = assignment
    this.source = source
    this.job = job
  }

  /** Gives up a request that keeps others waiting. */
  setAside(): void {
    this.isSetAside = true
    this.askedAt = undefined
    this.controller.abort()
  }

  /** `fetched` is called when it has made its last request. Returns whether it ended in a failure. */
  async run(shouldYield: () => boolean, fetched: () => void): Promise<boolean> {
    const { assignment, job } = this
    const { chain, parts, signal } = assignment
    const ad = await chain.edit((tx) => wantedEntries(tx, job.cid, job.number))
    const claim = parts.catalog.directory.claims.get(ad?.claim ?? 0)
    if (!ad?.statement?.entries || !claim || parts.policy.objection(claim) || signal.aborted) return false
    this.start = ad.cursor ?? { stack: [[ad.statement.entries, 0]], chunks: 0, count: 0 }
    this.cursor = { ...this.start, stack: [...this.start.stack] }

    const abort = (): void => this.controller.abort()
    signal.addEventListener('abort', abort)
    let ending = await this.fetchAll(shouldYield).catch((error: unknown): Ending =>
      this.isSetAside ? { type: 'set aside' } : signal.aborted ? { type: 'paused' } : { type: 'failed', error }
    )
    signal.removeEventListener('abort', abort)
    fetched()
    try {
      await this.settle()
    } catch (error) {
      ending = { type: 'failed', error }
      this.cursor = this.start
    }
    const outcome = this.outcomeOf(ending)
    await chain.edit((tx) => recordOutcome(tx, job.cid, job.number, outcome))
    return ending.type === 'failed'
  }

  private async fetchAll(shouldYield: () => boolean): Promise<Ending> {
    const { assignment, cursor, job } = this
    const { chain, parts, publisher } = assignment
    for (let bytes = 0; ;) {
      const { limits } = parts.config()
      const [cid, depth] = cursor.stack[cursor.stack.length - 1]
      const { block, size } = await this.fetch(parseLink(cid), bytes === 0 && job.position[1] === 0 && job.failures === 0)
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
      bytes += size
      this.gathered.push(block.multihashes, ...(block.aliases ? [block.aliases] : []))
      assignment.progressed(0, 1, count, size)
      parts.events.emit('entries', { publisher, count, bytes: size })
      if (cursor.stack.length === 0) return { type: 'complete' }
      await parts.backpressure.hold(size, this.store(true))
      if (cursor.stack.length > MAX_SAVED_LINKS) continue
      if (bytes > CHECKPOINT_BYTES || parts.held() || shouldYield()) return { type: 'paused' }
      if (cursor.chunks % BLOCKS_BETWEEN_CHECKS === 0 && !(await chain.edit((tx) => wantedEntries(tx, job.cid, job.number))))
        return { type: 'paused' }
    }
  }

  private fetch(cid: CID, urgent: boolean): Promise<{ block: EntriesBlock | Refusal; size: number }> {
    const { decoder, backpressure, config } = this.assignment.parts
    const { signal } = this.controller
    const read = async (bytes: Uint8Array): Promise<{ block: EntriesBlock | Refusal; size: number }> => {
      const size = bytes.length
      this.askedAt = undefined
      const request = { cid: cid.bytes, bytes, nesting: config().limits.nesting, withAliases: config().find.readerPrivacy }
      return { block: await backpressure.hold(size, decoder.read(request)), size }
    }
    const onWait = (waiting: boolean): void => {
      if (waiting) this.askedAt = performance.now()
      this.hasResponse = !waiting
    }
    return backpressure.admit(urgent, signal, () => this.source.block(cid, 'EntryChunk', read, signal, onWait))
  }

  private async store(more: boolean): Promise<void> {
    const { gathered } = this
    if (gathered.length === 0 || (more && gathered.reduce((sum, { bytes }) => sum + bytes.length, 0) < GATHER_BYTES)) return
    this.gathered = []
    const count = gathered.reduce((sum, batch) => sum + batch.count, 0)
    const batch = gathered.length === 1 ? gathered[0] : { bytes: join(gathered.map(({ bytes }) => bytes)), count }
    const { store, recordStore } = this.assignment.parts.catalog
    try {
      // Another node's collector takes a posting whose number has no record for dead.
      if (store.cluster) await (this.numberStored ??= recordStore.flushed(this.assignment.publisher))
      await store.postings.add(this.job.number, batch, more)
    } catch (error) {
      this.cursor = this.start
      throw error
    }
  }

  private async settle(): Promise<void> {
    const { backpressure, catalog } = this.assignment.parts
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
    const { assignment, job } = this
    const { count } = this.cursor
    const cursor = this.cursor.stack.length > MAX_SAVED_LINKS ? this.start : this.cursor
    // A try that got somewhere starts the backoff afresh.
    const failures = (cursor.chunks > this.start.chunks ? 0 : job.failures) + 1
    switch (ending.type) {
      case 'set aside':
        return { type: 'failed', count, cursor, failures, due: Date.now(), reason: 'its entries are slow to come, and others go first' }
      case 'failed': {
        const retry = assignment.failed('entries', ending.error, failures, job.cid)
        const { entriesRetry } = assignment.record
        const isSooner = entriesRetry && entriesRetry.due > Date.now() && entriesRetry.due < retry.due
        assignment.update({ entriesRetry: isSooner ? { ...retry, due: entriesRetry.due } : retry })
        return { type: 'failed', count, cursor, failures, due: retry.due, reason: retry.error.message }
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
