export interface Timer {
  cancel(): void
}

/** Time, timers and chance. The sync and the catalog have no other source of them, so a simulator can run both on virtual time. */
export interface Clock {
  /** Milliseconds for measuring waits. It starts at the wall time, and runs on evenly when the system's clock is set. */
  now(): number
  /** Milliseconds since the epoch by the system's clock, for times that people read. */
  wallTime(): number
  /** Calls back once, after `ms`. With 0 that is as soon as waiting I/O has been served. */
  after(ms: number, callback: () => void): Timer
  /** In [0, 1). */
  random(): number
}

/** Node fires a longer timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Math.floor(performance.timeOrigin + performance.now()),
  wallTime: () => Date.now(),
  random: () => Math.random(),
  after(ms, callback) {
    if (ms <= 0) {
      const immediate = setImmediate(callback)
      return { cancel: () => clearImmediate(immediate) }
    }
    const timeout = setTimeout(callback, Math.min(ms, LONGEST_TIMER_MS))
    return { cancel: () => clearTimeout(timeout) }
  }
}

/** Rejects with the signal's reason when that aborts. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const abort = (): void => {
      timer.cancel()
      reject(signal?.reason)
    }
    const timer = clock.after(ms, () => {
      signal?.removeEventListener('abort', abort)
      resolve()
    })
    signal?.addEventListener('abort', abort, { once: true })
  })
}
