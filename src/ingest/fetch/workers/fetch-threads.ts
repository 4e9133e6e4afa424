import { FetchError } from '../../../transport/transport.js'
import { type HeldBytes, heldBytesFor } from '../../../transport/http/watchdog.js'
import type { FetchSettings } from './direct-fetcher.js'
import { FetchThread } from './fetch-thread.js'

/** Work counts as heavy for this long after a large block or a batch of advertisements. */
const HEAVY_MS = 2000

/** The fetch threads. Each starts when it is first needed, and again after it has died. */
export class FetchThreads {
  /** For the main thread's transport, which shares `limits.bytesInFlight` with the threads. */
  readonly held: HeldBytes
  readonly #threads: (FetchThread | undefined)[]
  #isClosed = false
  #heavyUntil = 0

  constructor(
    size: number,
    private readonly settings: () => FetchSettings
  ) {
    this.#threads = Array.from({ length: size })
    this.held = heldBytesFor(1 + this.#threads.length)
  }

  /** Lets the calls spread over all threads for a while. Single announces keep to half of them, as each thread compiles and collects for itself. */
  noteHeavyWork(): void {
    this.#heavyUntil = performance.now() + HEAVY_MS
  }

  /**
   * The thread for a publisher's next call, which may still be starting. A publisher keeps to one thread, where its
   * connections are, unless that has over twice the calls of another: so one publisher's large chunks spread too.
   */
  threadFor(publisher: string): FetchThread {
    if (this.#isClosed) throw new FetchError('ERR_CONNECTION', 'the transport is closed')
    const inUse = Math.ceil(this.#threads.length / (performance.now() < this.#heavyUntil ? 1 : 2))
    const loads = this.#threads.slice(0, inUse).map((thread) => thread?.load ?? 0)
    const least = Math.min(...loads)
    // The end of a peer ID is as good as random.
    const home = (publisher.charCodeAt(publisher.length - 1) * 31 + publisher.charCodeAt(publisher.length - 2)) % loads.length
    const chosen = this.#started(loads[home] > 2 * least + 1 ? loads.indexOf(least) : home)
    return chosen.isReady ? chosen : (this.#threads.find((thread) => thread?.isReady && thread.isAlive) ?? chosen)
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await Promise.all(this.#threads.map(async (thread) => thread?.close()))
  }

  #started(index: number): FetchThread {
    const thread = this.#threads[index]
    if (thread?.isAlive) return thread
    return (this.#threads[index] = new FetchThread(this.settings, { ...this.held, own: 1 + index }))
  }
}
