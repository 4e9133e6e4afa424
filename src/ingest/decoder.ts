import { availableParallelism } from 'node:os'
import { Thread } from '../util/thread.js'
import type { DecodeWorker } from './decode-worker.js'
import { type EntriesBlock, type EntriesRequest, readEntries, type Refusal } from './read-entries.js'

/** A block up to this size costs less to decode here than to send to a thread. */
const INLINE_BYTES = 16 * 1024

/** Keeps the decoding of large blocks off the thread that answers lookups. Threads start when needed, also after one has died. */
export class Decoder {
  private readonly size: number
  private threads: Thread<DecodeWorker>[] = []

  /** 0 workers means one for every two cores. */
  constructor(workers: number) {
    this.size = workers || Math.min(8, Math.ceil(availableParallelism() / 2))
  }

  async read(request: EntriesRequest): Promise<EntriesBlock | Refusal> {
    if (request.bytes.length <= INLINE_BYTES) return readEntries(request)
    this.threads = this.threads.filter((thread) => thread.alive).sort((a, b) => a.load - b.load)
    if (this.threads.length < this.size && this.threads[0]?.load !== 0) {
      this.threads.unshift(new Thread('decoding', new URL('./decode-worker.js', import.meta.url)))
    }
    return this.threads[0].call('readEntries', request, [request.bytes.buffer as ArrayBuffer])
  }

  async close(): Promise<void> {
    await Promise.all(this.threads.splice(0).map((thread) => thread.close()))
  }
}
