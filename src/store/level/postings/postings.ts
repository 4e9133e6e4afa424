import type { Logger } from '../../../log.js'
import { isMultihash, type MultihashBatch, packMultihashes } from '../../../protocol/ipld/multihash.js'
import { type DeadNumbers, type NumberedBatch, type Postings, StoreError, type Supersessions } from '../../store.js'
import type { RecordDatabase } from '../records/database.js'
import { postingMultihash, postingNumber, postingWords } from './posting.js'
import { Flusher } from './flusher.js'
import { Merger } from '../merge/merger.js'
import { PostingBuffer } from './posting-buffer.js'
import type { SharedPostings, SharedRun } from './postings-reader.js'
import { MAX_LOGGED_BYTES, PostingLog } from './posting-log.js'
import { LevelSharedLists } from './shared-lists.js'
import { withSharers } from './sharers.js'
import { Probe } from '../runs/probe.js'
import type { Run } from '../runs/run.js'
import { RunScan } from '../runs/run-scan.js'
import { scrubRuns } from '../upkeep/run-scrub.js'
import type { RunSet } from '../runs/run-set.js'

/** The most that is logged of one batch while a run is being gathered or written anyway. In the log, postings would be hashed on the main thread, and written twice. */
const MAX_LOGGED_BYTES_WHEN_BUSY = 64 * 1024
/** The logged postings become a run when they reach this share of the buffer's size. */
const LOG_SHARE = 1 / 12
const PAGES_A_STEP = 128

export class LevelPostings implements Postings {
  readonly log: PostingLog
  readonly lists: LevelSharedLists
  readonly merger: Merger
  private readonly flusher: Flusher
  private readonly scratch: PostingBuffer
  private readonly closing = Promise.withResolvers<void>()
  private readonly stopScrub = new AbortController()
  private scrubbing?: Promise<void>
  private closed = false

  constructor(
    database: RecordDatabase,
    private readonly runs: RunSet,
    private readonly seed: Int32Array,
    bufferBytes: number,
    logger: Logger
  ) {
    const data = { seed, bufferBytes, stop: new Int32Array(new SharedArrayBuffer(4)) }
    this.scratch = new PostingBuffer(seed, 256)
    this.flusher = new Flusher(runs, data, () => this.merger.wake())
    this.log = new PostingLog(database, this.flusher, seed, bufferBytes * LOG_SHARE)
    this.lists = new LevelSharedLists(database)
    this.merger = new Merger({ runs, database, data, logger, flusher: this.flusher, log: this.log })
  }

  async add(number: number, batch: MultihashBatch, more: boolean): Promise<void> {
    this.checkOpen()
    if (batch.count === 0) return
    const mostLogged = this.flusher.busy ? MAX_LOGGED_BYTES_WHEN_BUSY : MAX_LOGGED_BYTES
    const bulk = more || batch.bytes.length > mostLogged || this.flusher.has(number)
    await (bulk ? this.flusher : this.log).add(number, batch)
  }

  async settle(number: number): Promise<void> {
    if (!this.flusher.has(number)) return
    this.checkOpen()
    await this.flusher.settle(number)
  }

  async get(multihash: Uint8Array): Promise<number[]> {
    if (!isMultihash(multihash)) return []
    const probe = Probe.numbers(this.scratch, multihash)
    const reading = this.search(probe)
    if (reading) await reading
    return withSharers(this.lists.table, probe.found)
  }

  async aliased(digest: Uint8Array): Promise<Uint8Array[]> {
    const probe = Probe.originals(this.scratch, digest)
    await this.search(probe)
    return probe.found
  }

  async *all(): AsyncIterable<NumberedBatch> {
    const held = Promise.withResolvers<void>()
    const done = Promise.withResolvers<void>()
    void this.merger.exclusive(() => {
      held.resolve()
      return Promise.race([done.promise, this.closing.promise])
    })
    try {
      await held.promise
      const { runs } = this.runs
      for (const postings of this.log.words()) yield* byNumber([postings], this.lists)
      for (const run of runs) {
        const scan = new RunScan(run)
        for (let bucket = 0; bucket < run.pages;) {
          const pages: Int32Array[] = []
          while (pages.length < PAGES_A_STEP && bucket < run.pages) pages.push((await scan.page(bucket++)).slice())
          yield* byNumber(pages, this.lists)
        }
      }
    } finally {
      done.resolve()
    }
  }

  /** See `SharedStore`. */
  shareWith(send: ((shared: SharedPostings) => void) | undefined): void {
    const { log, runs, seed } = this
    const sent = new WeakSet<SharedRun>()
    const describe = ({ shared }: Run): SharedRun | number => (sent.has(shared) ? shared.id : (sent.add(shared), shared))
    log.onChange = runs.onChange =
      send && ((): void => send({ seed, tables: log.chains, sharers: this.lists.table, runs: runs.runs.map(describe) }))
    log.onChange?.()
  }

  /** Starts reading all runs in the background, once in every `interval` milliseconds. */
  scrubEvery(interval: number): void {
    this.scrubbing = scrubRuns(this.runs, interval, this.stopScrub.signal)
  }

  collectWith(dead: DeadNumbers, supersessions?: Supersessions): void {
    this.merger.dead = this.lists.deadWithSharers(dead)
    this.merger.supersessions = supersessions && this.lists.unshared(supersessions)
    this.merger.wake()
  }

  died(count: number): void {
    if (count > 0) this.merger.died(count)
  }

  compact(): Promise<Map<number, number> | void> {
    return this.merger.compact()
  }

  async close(): Promise<void> {
    this.closed = true
    this.closing.resolve()
    this.stopScrub.abort()
    await this.merger.close()
    await this.scrubbing
    await this.log.close()
    await this.flusher.close()
  }

  private search(probe: Probe<unknown>): Promise<unknown> | undefined {
    this.checkOpen()
    this.log.search(probe)
    return this.runs.search(probe)
  }

  private checkOpen(): void {
    if (this.closed) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
  }
}

function* byNumber(pages: Int32Array[], shared: LevelSharedLists): Iterable<NumberedBatch> {
  const lists = new Map<number, Uint8Array[]>()
  for (const page of pages) {
    for (let at = 0; at < page.length; at += postingWords(page, at)) {
      const number = postingNumber(page, at)
      if (!lists.has(number)) lists.set(number, [])
      lists.get(number)?.push(postingMultihash(page, at))
    }
  }
  for (const [original, list] of lists)
    for (const number of [original, ...shared.sharersOf(original)]) yield { number, multihashes: packMultihashes(list) }
}
