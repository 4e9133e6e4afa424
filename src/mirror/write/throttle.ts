import { setTimeout as sleep } from 'node:timers/promises'

/** Ingest counts as busy for this long after each block of entries. */
const BUSY_MS = 100
/** The rates allowed while ingest is busy. Each takes about a fifth of a core. */
const EACH_SECOND = { bytes: 8 * 2 ** 20, blocks: 200 }

/** Keeps the writer's own fetching, and the compression that follows, to a small share of the processor while ingest is busy. */
export class Throttle {
  private busyUntil = 0
  private nextBlock = 0

  readonly noteIngest = (): void => {
    this.busyUntil = performance.now() + BUSY_MS
  }

  /** Resolves when a block of this size may be worked on. */
  async wait(bytes: number, signal: AbortSignal): Promise<void> {
    if (performance.now() >= this.busyUntil) return void (this.nextBlock = 0)
    const turn = Math.max(performance.now(), this.nextBlock)
    this.nextBlock = turn + 1000 * Math.max(bytes / EACH_SECOND.bytes, 1 / EACH_SECOND.blocks)
    for (let left; (left = Math.min(turn, this.busyUntil) - performance.now()) > 0;) await sleep(left, undefined, { signal })
  }
}
