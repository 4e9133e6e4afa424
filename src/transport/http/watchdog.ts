import { FetchError } from '../transport.js'

export interface Limits {
  blockSize: number
  redirects: number
  bytesInFlight: number
  stallTimeout: number
  minRate: number
}

/** The bytes that each thread's responses hold, in memory that the threads share. `own` is the one place that this thread writes. */
export interface HeldBytes {
  byThread: Float64Array
  own: number
}

export function heldBytesFor(threads: number): HeldBytes {
  return { byThread: new Float64Array(new SharedArrayBuffer(threads * Float64Array.BYTES_PER_ELEMENT)), own: 0 }
}

/** Whether the threads together hold more than `limit`, and this one more than its part of that. */
function holdsTooMuch({ byThread, own }: HeldBytes, limit: number): boolean {
  return byThread[own] > limit / byThread.length && byThread.reduce((sum, held) => sum + held) > limit
}

/** What the watchdog knows of one request. Times are milliseconds. */
export class Watched {
  readonly start = performance.now()
  /** Memory taken by what has arrived. */
  held = 0
  /** It waits for a socket of ours. */
  isQueued = false
  /** Time without progress. */
  quiet = 0
  /** The span over which the rate is being averaged. The first begins with the response's headers. */
  window: { time: number; bytes: number } | undefined

  constructor(readonly fail: (error: unknown) => void) {}

  progress(bytes: number): void {
    this.quiet = 0
    this.window ??= { time: 0, bytes: 0 }
    this.window.bytes += bytes
  }
}

const LONGEST_TICK_MS = 1000
const TICKS_A_TIMEOUT = 8

/**
 * Ends the requests that stall, trickle or hoard memory, with one timer for all of them.
 *
 * Only bytes that have arrived count against `bytesInFlight`, and no request ever waits for room: a promised
 * length reserves nothing, and nothing can deadlock. Over the limit, the response that has held the most memory
 * for longest is ended, so slow responses give way to quick ones. Threads share the limit, and those that hold more
 * than their share of it end a response.
 */
export class Watchdog {
  readonly #requests = new Set<Watched>()
  #timer: NodeJS.Timeout | undefined

  constructor(
    private readonly limits: () => Limits,
    private readonly held: HeldBytes
  ) {}

  add(request: Watched): void {
    this.#requests.add(request)
    if (!this.#timer) this.#schedule()
  }

  remove(request: Watched): void {
    if (this.#requests.delete(request)) this.held.byThread[this.held.own] -= request.held
  }

  /** May fail any request, this one included. A response that is alone on its thread is bounded by `blockSize` alone. */
  hold(request: Watched, bytes: number): void {
    request.held += bytes
    this.held.byThread[this.held.own] += bytes
    this.#makeRoom()
  }

  close(reason: Error): void {
    for (const request of this.#requests) request.fail(reason)
    clearTimeout(this.#timer)
  }

  #makeRoom(): void {
    const { bytesInFlight } = this.limits()
    while (holdsTooMuch(this.held, bytesInFlight)) {
      const now = performance.now()
      const cost = ({ held, start }: Watched): number => held * (now - start + 1)
      const worst = [...this.#requests].reduce((a, b) => (cost(b) > cost(a) ? b : a))
      if (worst.held === this.held.byThread[this.held.own]) return
      worst.fail(new FetchError('ERR_STALLED', `the slowest response was ended to keep within limits.bytesInFlight (${bytesInFlight})`))
    }
  }

  #schedule(): void {
    const tick = Math.min(LONGEST_TICK_MS, this.limits().stallTimeout / TICKS_A_TIMEOUT)
    this.#timer = setTimeout(() => this.#inspect(tick), tick).unref()
  }

  /** Counts ticks, not the clock, so that a publisher is not blamed for a pause of ours. */
  #inspect(tick: number): void {
    const { stallTimeout, minRate } = this.limits()
    for (const request of this.#requests) {
      const { window, isQueued } = request
      if (isQueued) continue
      if ((request.quiet += tick) > stallTimeout) {
        request.fail(new FetchError('ERR_STALLED', `nothing arrived for limits.stallTimeout (${stallTimeout} ms)`))
      } else if (window && (window.time += tick) > stallTimeout) {
        const rate = Math.floor((window.bytes * 1000) / window.time)
        if (rate < minRate) request.fail(new FetchError('ERR_STALLED', `${rate} bytes a second are below limits.minRate (${minRate})`))
        request.window = { time: 0, bytes: 0 }
      }
    }
    // Another thread may have taken the room meanwhile.
    this.#makeRoom()
    this.#timer = undefined
    if (this.#requests.size > 0) this.#schedule()
  }
}
