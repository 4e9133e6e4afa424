import type { Worker } from 'node:worker_threads'
import type { IpnidError } from '../../../errors.js'
import type { HeldBytes } from '../../../transport/http/watchdog.js'
import { type Endpoint, FetchError } from '../../../transport/transport.js'
import { takeSpare } from '../../../util/buffer-pool.js'
import { startWorker } from '../../../util/thread.js'
import type { FetchedEntries, Fetcher, SignedHead, Batch, VerifiedAdvertisement } from '../fetcher.js'
import type { BlockReader, FetchSettings } from './direct-fetcher.js'
import { errorOf, type Job, type Replies, type Requests } from './messages.js'
import type { EntriesBlock, EntriesRequest, Refusal } from './read-entries.js'
import type { AdvertisementRequest } from './verify.js'

/** Sized so that requests' garbage (60 KB for two) is still young after every socket has had its turn, and is never promoted. */
const YOUNG_GENERATION_MB = 12

interface Listeners {
  deliver?: (verified: VerifiedAdvertisement[]) => void
  onResponse?: () => void
}

interface Call extends Listeners {
  resolve: (result: never) => void
  reject: (error: unknown) => void
  signal?: AbortSignal
  onAbort: () => void
}

/** The main thread's side of one fetch thread. The calls of one turn of the event loop share a message. */
export class FetchThread implements Fetcher, BlockReader {
  /** Whether it has loaded its code. Calls made before that wait. */
  isReady = false
  readonly #worker: Worker
  readonly #exited: Promise<void>
  readonly #calls = new Map<number, Call>()
  #lastId = 0
  #sentSettings?: FetchSettings
  #unsent?: Requests & { moved: ArrayBuffer[] }
  #end?: IpnidError

  constructor(
    private readonly settings: () => FetchSettings,
    held: HeldBytes
  ) {
    const script = new URL('./fetch-worker.js', import.meta.url)
    const { worker, death } = startWorker('fetch', script, held, YOUNG_GENERATION_MB)
    this.#worker = worker.on('message', (replies: Replies) => this.#receive(replies))
    this.#exited = death.then((error) => {
      held.byThread[held.own] = 0
      this.#failAll(error)
    })
  }

  get isAlive(): boolean {
    return !this.#end
  }

  /** Calls not yet answered. */
  get load(): number {
    return this.#calls.size
  }

  head(endpoint: Endpoint, signal: AbortSignal): Promise<SignedHead> {
    return this.#call(['head', endpoint], signal)
  }

  advertisements(endpoint: Endpoint, batch: Batch, signal: AbortSignal, deliver: Listeners['deliver']): Promise<void> {
    return this.#call(['advertisements', endpoint, batch], signal, { deliver })
  }

  entries(endpoint: Endpoint, cid: string, signal: AbortSignal, onResponse: () => void): Promise<FetchedEntries> {
    return this.#call(['entries', endpoint, cid], signal, { onResponse })
  }

  readAdvertisement(request: AdvertisementRequest): Promise<VerifiedAdvertisement> {
    return this.#call(['readAdvertisement', request])
  }

  readEntries(request: EntriesRequest): Promise<EntriesBlock | Refusal> {
    this.#nextMessage().moved.push(request.bytes.buffer as ArrayBuffer)
    // A slice of Node's shared pool would take the whole pool along.
    return this.#call(['readEntries', { ...request, cid: request.cid.slice() }])
  }

  async close(): Promise<void> {
    this.#failAll(new FetchError('ERR_CONNECTION', 'the transport is closed'))
    await this.#worker.terminate()
    await this.#exited
  }

  #call<T>(job: Job, signal?: AbortSignal, listeners?: Listeners): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      signal?.throwIfAborted()
      if (this.#end) throw this.#end
      const id = ++this.#lastId
      const onAbort = (): void => this.#abort(id, signal?.reason)
      signal?.addEventListener('abort', onAbort)
      this.#calls.set(id, { resolve, reject, signal, onAbort, deliver: listeners?.deliver, onResponse: listeners?.onResponse })
      this.#nextMessage().jobs.push([id, job])
    })
  }

  #abort(id: number, reason: unknown): void {
    this.#remove(id)?.reject(reason)
    this.#nextMessage().aborted.push(id)
  }

  #remove(id: number): Call | undefined {
    const call = this.#calls.get(id)
    this.#calls.delete(id)
    call?.signal?.removeEventListener('abort', call.onAbort)
    return call
  }

  #nextMessage(): Requests & { moved: ArrayBuffer[] } {
    if (this.#unsent) return this.#unsent
    const unsent = { jobs: [], aborted: [], spare: [], moved: [] }
    setImmediate(() => this.#send(unsent))
    return (this.#unsent = unsent)
  }

  #send({ jobs, aborted, moved }: Requests & { moved: ArrayBuffer[] }): void {
    this.#unsent = undefined
    if (this.#end) return
    const settings = this.settings()
    const spare = takeSpare(jobs.filter(([, [method]]) => method === 'entries').length)
    const requests: Requests = { settings: settings === this.#sentSettings ? undefined : settings, jobs, aborted, spare }
    this.#sentSettings = settings
    this.#worker.postMessage(requests, [...moved, ...spare])
  }

  #receive({ responding, delivered, done, failed }: Replies): void {
    this.isReady = true
    for (const id of responding) this.#calls.get(id)?.onResponse?.()
    for (const [id, verified] of delivered) {
      try {
        this.#calls.get(id)?.deliver?.(verified)
      } catch (error) {
        this.#abort(id, error)
      }
    }
    for (const [id, result] of done) this.#remove(id)?.resolve(result as never)
    for (const [id, failure] of failed) this.#remove(id)?.reject(errorOf(failure))
  }

  #failAll(error: IpnidError): void {
    this.#end ??= error
    for (const id of this.#calls.keys()) this.#remove(id)?.reject(error)
  }
}
