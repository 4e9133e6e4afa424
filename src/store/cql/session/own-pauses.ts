/** A gap of this share of the time-out between two readings of the clock is a pause. */
const PAUSE = 1 / 5
const READINGS_A_PAUSE = 4

/**
 * Notices that this process has not run for a while: it was stopped, swapped out, or its machine slept. Timers then fire
 * before the waiting answers are read, so the driver times requests out, and drops connections, on which all was well.
 */
export class OwnPauses {
  private readonly timer: NodeJS.Timeout
  private readAt = performance.now()
  private runningTime = 0
  private resumedAt = -Infinity

  /** `timeout` is that of one request. */
  constructor(private readonly timeout: number) {
    this.timer = setInterval(() => this.now(), (timeout * PAUSE) / READINGS_A_PAUSE).unref()
  }

  /** Milliseconds for which the process has run. */
  now(): number {
    const gap = performance.now() - this.readAt
    this.readAt += gap
    if (gap > this.timeout * PAUSE) this.resumedAt = this.runningTime
    else this.runningTime += gap
    return this.runningTime
  }

  /**
   * Whether a recent pause may be why a request has failed. One that the driver had queued on a connection which it then dropped
   * fails a whole time-out after the pause. The request's age bounds the excuse, so that repeated pauses hide no real outage.
   */
  excuses(began: number): boolean {
    const now = this.now()
    return now - this.resumedAt < 2 * this.timeout && now - began < 3 * this.timeout
  }

  stop(): void {
    clearInterval(this.timer)
  }
}
