import type { Verification } from '../../catalog/records/records.js'
import type { ChainRecord, Walk } from '../../catalog/records/sync-records.js'
import type { Timer } from '../../util/clock.js'
import type { VerifiedAdvertisement } from '../fetch/fetcher.js'
import type { Turn } from '../fetch/publisher-client.js'
import type { Runner } from '../sync/runner.js'
import { ListedFetch } from './listed-fetch.js'

/** A batch has as many advertisements as the walk has taken, within these bounds, so a walk that ends early has fetched little in vain. */
const BATCH = { least: 16, most: 64 }
/** Advertisements that may be fetched, and not yet applied. */
const MAX_AHEAD = 128
/** Deep in a chain nobody waits for one advertisement, so arrivals gather, to be applied together. */
const GATHER = { count: 32, msForEachOfDepth: 8, mostMs: 1000 }
/** A list of the chain is looked for once this many advertisements have come, so an ordinary announce costs no request for one. */
const BEFORE_LIST = 16

/** One run of requests down a chain. */
interface Stream {
  /** The advertisement that it fetches next, at this depth. */
  next: string | undefined
  depth: number
  controller: AbortController
  isDone: boolean
  error?: unknown
}

/** Fetches down a chain from a walk's cursor, while the walk applies what has come. */
export class ReadAhead {
  private readonly ready = new Map<string, Verification>()
  private stream?: Stream
  private received = 0
  private listed?: ListedFetch
  private waiting?: { wake: () => void; gatherMs: number; timer?: Timer }

  constructor(
    private readonly runner: Runner,
    private readonly signal: AbortSignal,
    private readonly onServed: () => void
  ) {
    signal.addEventListener('abort', this.abort)
    runner.deps.backpressure.walks++
  }

  has(cid: string): boolean {
    return this.ready.has(cid)
  }

  /** The advertisements that have come and are not handed out yet, in the walk's order. */
  arrived(): Iterable<[cid: string, verification: Verification]> {
    return this.ready
  }

  /** Hands out an advertisement that has come, once. */
  pick(cid: string): Verification | undefined {
    const verification = this.ready.get(cid)
    this.ready.delete(cid)
    return verification
  }

  /** Resolves when the walk's cursor has come, perhaps with more. `isStored`: the walk has records of what lies below, and needs few of those. */
  async fetch(walk: Walk, chain: ChainRecord, isStored: boolean): Promise<void> {
    let { stream } = this
    if (stream?.next === walk.cursor && stream.error !== undefined) throw stream.error
    if (stream?.next !== walk.cursor || stream.isDone) {
      if (stream?.next !== walk.cursor) this.listed?.forget()
      this.endStream()
      this.ready.clear()
      stream = this.stream = { next: walk.cursor, depth: walk.depth, controller: new AbortController(), isDone: false }
      void this.run(stream, walk, chain, isStored && !chain.reading?.refetch)
    }
    await new Promise<void>((wake) => (this.waiting = { wake, gatherMs: Math.min(GATHER.mostMs, walk.depth * GATHER.msForEachOfDepth) }))
  }

  stop(): void {
    this.runner.deps.backpressure.walks--
    this.signal.removeEventListener('abort', this.abort)
    this.abort()
  }

  private readonly abort = (): void => {
    this.listed?.stop()
    this.endStream()
  }

  private endStream(): void {
    if (this.stream?.isDone === false) this.stream.controller.abort()
    this.wake()
  }

  private wake(): void {
    const { waiting } = this
    this.waiting = undefined
    waiting?.timer?.cancel()
    waiting?.wake()
  }

  /** Fetches until enough has come, or a known advertisement is next. `isLone`: only the walk's cursor is wanted. */
  private async run(stream: Stream, walk: Walk, { walks, reading }: ChainRecord, isLone: boolean): Promise<void> {
    const { runner } = this
    const { client } = runner
    const { backpressure } = runner.deps
    // The other half of a sync's share is for the jobs that wait for their entries.
    const mostAhead = (): number => Math.min(MAX_AHEAD, Math.ceil(backpressure.advertisementsEach / 2))
    const { signal } = stream.controller
    const stopAt = [...(walk.expects ?? []), ...walks.slice(-BATCH.most).map(({ head }) => head)].filter((cid) => cid !== walk.cursor)
    const end = Math.min(walk.limit ?? Infinity, isLone ? walk.depth + 1 : Infinity)
    const goesOn = (): boolean => stream.next !== undefined && stream.depth < end && !stopAt.includes(stream.next) && !signal.aborted
    try {
      const early = await client.expected(walk.cursor)
      if (early) this.receive(stream, [early])
      while (goesOn() && this.ready.size < mostAhead()) {
        // With a `concurrency` of 1, the operator wants no requests side by side.
        if (this.received >= BEFORE_LIST && !isLone && runner.settings.concurrency > 1) {
          this.listed ??= new ListedFetch(this.runner, reading?.refetch === true, () => this.received)
          const listed = await this.listed.take(stream.next as string, end - stream.depth, stopAt)
          if (listed) this.receive(stream, [listed])
          if (listed || signal.aborted) continue
        }
        // Each request has to wait for its turn under a rate limit.
        const length = runner.settings.requestsPerSecond > 0 ? 1 : Math.min(Math.max(stream.depth, BATCH.least), BATCH.most)
        const until = Math.min(stream.depth + Math.min(length, mostAhead(), this.listed?.longestBatch ?? Infinity), end)
        const search = (): Promise<void> =>
          client.search(runner.record.worked, signal, async (turn) => {
            if (goesOn() && stream.depth < until) await this.ask(turn, stream, until, stopAt)
          })
        // A walk's first advertisements may be newly announced, so they never wait.
        await (stream.depth > 0 && backpressure.memoryShortage() > 0 ? backpressure.admit(false, Infinity, signal, search) : search())
      }
    } catch (error) {
      if (!signal.aborted) stream.error = error
    }
    stream.isDone = true
    if (stream === this.stream) this.wake()
  }

  private ask(turn: Turn, stream: Stream, until: number, stopAt: string[]): Promise<void> {
    const batch = { from: stream.next as string, limit: until - stream.depth, stopAt }
    return this.runner.deps.fetcher.advertisements(turn.endpoint, batch, turn.signal, (arrived) => {
      if (turn.signal.aborted) return
      turn.proved(true)
      this.receive(stream, arrived)
    })
  }

  private receive(stream: Stream, arrived: VerifiedAdvertisement[]): void {
    const { runner } = this
    const { clock, publisher } = runner
    const { logger } = runner.deps
    if (stream !== this.stream) return
    for (const { cid, verification, dropped, bytes } of arrived) {
      // Two addresses may be sending the same batch.
      if (cid !== stream.next) continue
      stream.next = verification.previous
      stream.depth++
      this.received++
      this.ready.set(cid, verification)
      runner.count(1, 0, 0, bytes)
      for (const reason of dropped ?? []) logger.warn({ publisher, cid, reason }, 'a part of an advertisement is left out')
    }
    this.onServed()
    const { waiting } = this
    if (!waiting || this.ready.size === 0) return
    if (waiting.gatherMs === 0 || this.ready.size >= GATHER.count) this.wake()
    else waiting.timer ??= clock.after(waiting.gatherMs, () => this.wake())
  }
}
