/** The size at the start, and again after a `Retry-After`. */
const FIRST_SIZE = 4
/** A round is slow when its responses take this many times as long as those of the quickest round, and this much more. */
const SLOW = { times: 1.5, plusMs: 25 }
/** The fewest responses that a round is judged by. */
const SHORTEST_ROUND = 4

/** Reports the response to one request, or its failure. */
export type Report = (outcome: { ms: number } | 'failed' | 'told to wait') => void

/**
 * How many requests a publisher takes at once without slowing down. The size changes in rounds, each judged by the requests
 * that began in it. A slow round or a failure halves it. A quick round doubles it, or adds one once the publisher has been strained.
 */
export class RequestWindow {
  private wanted = FIRST_SIZE
  private round = { responses: 0, ms: 0 }
  private quickest = Infinity
  private wasStrained = false

  constructor(private readonly most: () => number) {}

  get size(): number {
    return Math.min(this.wanted, this.most())
  }

  /** Call it as a request goes out. */
  begin(): Report {
    const { round } = this
    return (outcome) => {
      if (outcome === 'told to wait') return this.easeOff(Math.min(this.size, FIRST_SIZE))
      if (round !== this.round) return
      if (outcome === 'failed') return this.easeOff(this.size >> 1)
      round.ms += outcome.ms
      if (++round.responses >= Math.max(this.size, SHORTEST_ROUND)) this.endRound(round.ms / round.responses)
    }
  }

  private endRound(meanMs: number): void {
    // A publisher that is slow with one request at a time is not slow because of us.
    this.quickest = this.size === 1 ? meanMs : Math.min(this.quickest, meanMs)
    if (meanMs > this.quickest * SLOW.times + SLOW.plusMs) this.easeOff(this.size >> 1)
    else this.resize(this.wasStrained ? this.size + 1 : this.size * 2)
  }

  private easeOff(size: number): void {
    this.wasStrained = true
    this.resize(size)
  }

  private resize(size: number): void {
    this.wanted = Math.max(size, 1)
    this.round = { responses: 0, ms: 0 }
  }
}
