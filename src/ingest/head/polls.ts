import type { Clock, Timer } from '../../util/clock.js'

/** With these two limits, ten thousand heads take under two minutes, and a small share of one core. */
const MAX_AT_ONCE = 128
const SPACING_MS = 10

/** Paces the head requests that no fresh announce or operator waits for, over all publishers. */
export class Polls {
  private readonly line = new Set<() => void>()
  private admitted = 0
  private nextAt = 0
  private timer?: Timer

  constructor(private readonly clock: Clock) {}

  get waiting(): number {
    return this.line.size
  }

  /** Calls `onTurn` when the caller's turn has come. The caller must then call `done`. */
  join(onTurn: () => void): void {
    this.line.add(onTurn)
    this.admit()
  }

  leave(onTurn: () => void): void {
    this.line.delete(onTurn)
    if (this.line.size > 0) return
    this.timer?.cancel()
    this.timer = undefined
  }

  done(): void {
    this.admitted--
    this.admit()
  }

  private admit(): void {
    if (this.timer || this.admitted >= MAX_AT_ONCE || this.line.size === 0) return
    this.timer = this.clock.after(this.nextAt - this.clock.now(), () => {
      const [first] = this.line
      this.timer = undefined
      this.line.delete(first)
      this.admitted++
      this.nextAt = this.clock.now() + SPACING_MS
      first()
      this.admit()
    })
  }
}
