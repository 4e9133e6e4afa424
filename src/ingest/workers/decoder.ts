import { availableParallelism } from 'node:os'
import type { Config } from '../../config/schema.js'
import { IpnidError } from '../../errors.js'
import { Thread } from '../../util/thread.js'
import type { DecodeWorker } from './decode-worker.js'
import type { Case, VerifyResult } from './verify.js'
import { type EntriesBlock, type EntriesRequest, readEntries, type Refusal } from './read-entries.js'

/** A block up to this size costs less to decode here than to send to a thread. */
export const INLINE_BYTES = 16 * 1024

/** Keeps large blocks and streams of signatures off the thread that answers lookups. Threads start when needed, also after one has died. */
export class Decoder {
  private readonly size: number
  private threads: Thread<DecodeWorker>[] = []
  private closed = false

  /** 0 workers means one for every two cores. */
  constructor(workers: number) {
    this.size = workers || Math.min(8, Math.ceil(availableParallelism() / 2))
  }

  async read(request: EntriesRequest): Promise<EntriesBlock | Refusal> {
    if (request.bytes.length <= INLINE_BYTES) return readEntries(request)
    // A slice of Node's shared pool would take the whole pool along.
    return this.leastBusy().call('readEntries', { ...request, cid: request.cid.slice() }, [request.bytes.buffer as ArrayBuffer])
  }

  async verify(cases: Case[], limits: Config['limits']): Promise<VerifyResult[]> {
    return this.leastBusy().call('verifyBatch', { cases, limits })
  }

  async close(): Promise<void> {
    this.closed = true
    await Promise.all(this.threads.splice(0).map((thread) => thread.close()))
  }

  private leastBusy(): Thread<DecodeWorker> {
    if (this.closed) throw new IpnidError('ERR_STOPPED', 'the indexer has stopped')
    this.threads = this.threads.filter((thread) => thread.alive).sort((a, b) => a.load - b.load)
    if (this.threads.length < this.size && this.threads[0]?.load !== 0) {
      this.threads.unshift(new Thread('decoding', new URL('./decode-worker.js', import.meta.url)))
    }
    return this.threads[0]
  }
}
