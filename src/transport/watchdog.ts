import { FetchError } from './transport.js'

export interface Limits {
  blockSize: number
  redirects: number
  bytesInFlight: number
  stallTimeout: number
  minRate: number
}

/** What the watchdog knows of one request. Times are milliseconds. */
export class Watched {
  readonly start = performance.now()
  /** Memory taken by what has arrived. */
  held = 0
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

const LONGEST_TICK = 1000
const TICKS_A_TIMEOUT = 8

/**
 * Ends the requests that stall, trickle or hoard memory, with one timer for all of them.
 *
 * Only bytes that have arrived count against `bytesInFlight`, and no request ever waits for room: a promised
 * length reserves nothing, and nothing can deadlock. Over the limit, the response that has held the most memory
 * for longest is ended, so the slow make room for the quick.
 */
export class Watchdog {
  readonly #limits: () => Limits
  readonly #requests = new Set<Watched>()
  #held = 0
  #timer: NodeJS.Timeout | undefined

  constructor(limits: () => Limits) {
    this.#limits = limits
  }

  add(request: Watched): void {
    this.#requests.add(request)
    if (!this.#timer) this.#schedule()
  }

  remove(request: Watched): void {
    if (this.#requests.delete(request)) this.#held -= request.held
  }

  /** May fail any request, this one included. A response on its own is bounded by `blockSize` alone. */
  hold(request: Watched, bytes: number): void {
    request.held += bytes
    this.#held += bytes
    const { bytesInFlight } = this.#limits()
    while (this.#held > bytesInFlight && this.#held > request.held && this.#requests.has(request)) {
      const now = performance.now()
      const cost = ({ held, start }: Watched): number => held * (now - start + 1)
      const worst = [...this.#requests].reduce((a, b) => (cost(b) > cost(a) ? b : a))
      worst.fail(new FetchError('ERR_STALLED', `the slowest response was ended to keep within limits.bytesInFlight (${bytesInFlight})`))
    }
  }

  close(reason: Error): void {
    for (const request of this.#requests) request.fail(reason)
    clearTimeout(this.#timer)
  }

  #schedule(): void {
    const tick = Math.min(LONGEST_TICK, this.#limits().stallTimeout / TICKS_A_TIMEOUT)
    this.#timer = setTimeout(() => this.#inspect(tick), tick).unref()
  }

  /** Counts ticks, not the clock, so that a publisher is not blamed for a pause of ours. */
  #inspect(tick: number): void {
    const { stallTimeout, minRate } = this.#limits()
    for (const request of this.#requests) {
      const { window } = request
      if ((request.quiet += tick) > stallTimeout) {
        request.fail(new FetchError('ERR_STALLED', `nothing arrived for limits.stallTimeout (${stallTimeout} ms)`))
      } else if (window && (window.time += tick) > stallTimeout) {
        const rate = Math.floor((window.bytes * 1000) / window.time)
        if (rate < minRate) request.fail(new FetchError('ERR_STALLED', `${rate} bytes a second are below limits.minRate (${minRate})`))
        request.window = { time: 0, bytes: 0 }
      }
    }
    this.#timer = undefined
    if (this.#requests.size > 0) this.#schedule()
  }
}
