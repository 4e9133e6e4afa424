import { runThreadsFor } from '../../../config/memory.js'
import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { recycle } from '../../../util/buffer-pool.js'
import { Thread } from '../../../util/thread.js'
import type { Put } from '../records/database.js'
import type { RunSet } from '../runs/run-set.js'
import type { RunWorker, RunWorkerData } from '../runs/run-worker.js'

/** Bytes that may wait in the threads' queues while they write. */
const QUEUE_BYTES = 8 * 2 ** 20
/** How long `settle` lets a buffer go on filling before it is written: briefly, if no other advertisement is adding to it. */
const LINGER_ALONE_MS = 20
const LINGER_MS = 1000
/** An unused thread ends after this long, and gives its memory back. */
const IDLE_MS = 10_000

export function startRunWorker(data: RunWorkerData): Thread<RunWorker> {
  return new Thread('store', new URL('../runs/run-worker.js', import.meta.url), data)
}

/** The postings that will make one run. */
interface Generation {
  thread: Thread<RunWorker>
  bytes: number
  counts: Map<number, number>
  alongside: Put[]
  written: PromiseWithResolvers<void>
  /** When it must be written, full or not. */
  deadline: number
}

/** Gathers postings in a thread's buffer, and has each full or awaited buffer written as a run. */
export class Flusher {
  private readonly threads: (Thread<RunWorker> | undefined)[]
  private turn = 0
  private current?: Generation
  /** For each number that has not settled, the runs that hold its postings. */
  private readonly unsettled = new Map<number, Set<Promise<void>>>()
  private readonly underWay = new Set<Promise<unknown>>()
  private queued = 0
  private timer?: NodeJS.Timeout

  constructor(
    private readonly runs: RunSet,
    private readonly data: RunWorkerData,
    private readonly onRun: () => void
  ) {
    this.threads = Array.from({ length: runThreadsFor(data.bufferBytes) })
  }

  get busy(): boolean {
    return this.current !== undefined || this.underWay.size > 0
  }

  /** A thread that has nothing to do, for one short call that is made at once. */
  get idleThread(): Thread<RunWorker> | undefined {
    return this.busy ? undefined : this.threads.find((thread) => thread?.alive)
  }

  has(number: number): boolean {
    return this.unsettled.has(number)
  }

  async add(number: number, batch: MultihashBatch): Promise<void> {
    const bytes = batch.bytes.length + 2 * batch.count
    const generation = this.generationWithRoom(bytes)
    generation.counts.set(number, (generation.counts.get(number) ?? 0) + batch.count)
    this.unsettled.set(number, (this.unsettled.get(number) ?? new Set<Promise<void>>()).add(generation.written.promise))
    this.queued += bytes
    const { buffer } = batch.bytes
    const taken = generation.thread
      .call('add', { number, batch }, buffer instanceof ArrayBuffer && buffer.byteLength > Buffer.poolSize ? [buffer] : [])
      .then(recycle, (error: unknown) => this.fail(generation, error))
      .finally(() => (this.queued -= bytes))
    if (this.queued > QUEUE_BYTES) await taken
  }

  async settle(number: number): Promise<void> {
    const runs = this.unsettled.get(number)
    this.unsettled.delete(number)
    this.hasten(this.current && runs?.has(this.current.written.promise) ? LINGER_MS : Infinity)
    if (runs) await Promise.all(runs)
  }

  /** Resolves once the postings are in a run; `alongside` is written with the manifest that names it. */
  addWords(postings: Int32Array<ArrayBuffer>, counts: Map<number, number>, alongside: Put[]): Promise<void> {
    const generation = this.generationWithRoom(postings.byteLength)
    for (const [number, count] of counts) generation.counts.set(number, (generation.counts.get(number) ?? 0) + count)
    generation.alongside = generation.alongside.concat(alongside)
    generation.thread.call('addWords', postings, [postings.buffer]).catch((error: unknown) => this.fail(generation, error))
    this.hasten(0)
    return generation.written.promise
  }

  /** Gives the buffers' memory back now, unless they are in use. */
  async rest(): Promise<void> {
    if (!this.busy) await this.endThreads()
  }

  /** Writes what is awaited; postings that nobody has settled are dropped. */
  async close(): Promise<void> {
    if (this.current && this.current.deadline < Infinity) this.flush()
    await Promise.all(this.underWay)
    clearTimeout(this.timer)
    await this.endThreads()
  }

  private generationWithRoom(bytes: number): Generation {
    if (this.current && (this.current.bytes + bytes > this.data.bufferBytes * 0.98 || !this.current.thread.alive)) this.flush()
    if (!this.current) {
      clearTimeout(this.timer)
      const index = this.turn++ % this.threads.length
      const thread = this.threads[index]?.alive ? this.threads[index] : (this.threads[index] = startRunWorker(this.data))
      this.current = { thread, bytes: 0, counts: new Map(), alongside: [], written: Promise.withResolvers(), deadline: Infinity }
      // Whoever settles a number in it hears of a failure.
      this.current.written.promise.catch(() => {})
    }
    this.current.bytes += bytes
    return this.current
  }

  private fail(generation: Generation, error: unknown): void {
    generation.written.reject(error)
    generation.alongside = []
    if (this.current === generation) this.flush()
  }

  private hasten(within: number): void {
    if (!this.current) return
    this.current.deadline = Math.min(this.current.deadline, performance.now() + within)
    if (this.current.deadline === Infinity) return
    clearTimeout(this.timer)
    const left = Math.max(0, this.current.deadline - performance.now())
    const alone = this.unsettled.size === 0
    this.timer = setTimeout(
      () => (alone && left > LINGER_ALONE_MS && this.unsettled.size > 0 ? this.hasten(Infinity) : this.flush()),
      alone ? Math.min(left, LINGER_ALONE_MS) : left
    )
  }

  private flush(): void {
    clearTimeout(this.timer)
    const generation = this.current as Generation
    const { thread, counts, written } = generation
    this.current = undefined
    const numbers = Int32Array.from([...counts].flat())
    const flushing = this.runs
      .create((id, folder) => thread.call('flush', { id, folder, numbers }))
      .then((run) => this.runs.replace([], run, generation.alongside))
      .then(written.resolve, written.reject)
      .finally(() => {
        this.underWay.delete(flushing)
        if (!this.busy) this.timer = setTimeout(() => void this.endThreads(), IDLE_MS).unref()
        this.onRun()
      })
    this.underWay.add(flushing)
  }

  private async endThreads(): Promise<void> {
    const threads = this.threads.filter((thread) => thread !== undefined)
    this.threads.fill(undefined)
    await Promise.all(threads.map((thread) => thread.close()))
  }
}
