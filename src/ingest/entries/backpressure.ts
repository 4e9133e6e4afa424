import type { Config } from '../../config/schema.js'
import type { Clock } from '../../util/clock.js'

/** Requests for entries that may be under way at once, not counting slow ones. */
const SLOTS = 64
/** A usual chunk as it is served and decoded. There are no more slots than `limits.bytesInFlight` has room for. */
const BYTES_A_SLOT = 2 * 2 ** 20
/** However short the process is of memory. Ingest never stops, as that memory may be held by something else. */
const LEAST_SLOTS = 2
/** What a sync may hold of advertisements, however many others there are. */
const LEAST_ADVERTISEMENTS = 16
/** A request for a block of up to `bytes` takes only this share of a slot, or entries would fall behind when hundreds of walks run. */
const SMALL = { bytes: 32 * 1024, share: 1 / 16 }
/** A request gives up its slot after this long, so publishers that hang or trickle keep nobody out. */
const SLOW_MS = 250

/** Admits requests for entries, over all publishers, no faster than their blocks can be decoded and stored. It also shares out ingest's memory. */
export class Backpressure {
  /** The walks that are running. */
  walks = 0
  private readonly waiting: (() => void)[] = []
  private taken = 0
  private held = 0

  constructor(
    private readonly clock: Clock,
    private readonly config: () => Config,
    /** From 0 to 1. */
    readonly memoryShortage: () => number = () => 0
  ) {}

  /** How many advertisements one sync may hold in memory. */
  get advertisementsEach(): number {
    const share = this.config().memory.advertisements / (this.walks || 1)
    return Math.max(LEAST_ADVERTISEMENTS, share * (1 - this.memoryShortage()))
  }

  /** `urgent` goes to the front of the line. `expectedBytes` is a guess at the block's size. */
  async admit<T>(urgent: boolean, expectedBytes: number, signal: AbortSignal, request: () => Promise<T>): Promise<T> {
    const share = expectedBytes <= SMALL.bytes ? SMALL.share : 1
    if (this.waiting.length === 0 && this.hasRoom()) this.taken += share
    else await this.queue(urgent, share, signal)
    let holding = true
    const release = (): void => {
      if (holding) this.change(-share, 0)
      holding = false
    }
    const timer = this.clock.after(SLOW_MS, release)
    try {
      return await request()
    } finally {
      timer.cancel()
      release()
    }
  }

  /** Counts bytes that have arrived until `work` is done with them. */
  async hold<T>(bytes: number, work: Promise<T>): Promise<T> {
    this.held += bytes
    try {
      return await work
    } finally {
      this.change(0, -bytes)
    }
  }

  private hasRoom(): boolean {
    const { bytesInFlight } = this.config().limits
    const slots = Math.min(SLOTS, bytesInFlight / BYTES_A_SLOT) * (1 - this.memoryShortage())
    return this.taken < Math.max(LEAST_SLOTS, slots) && this.held <= bytesInFlight / 4
  }

  private change(taken: number, held: number): void {
    this.taken += taken
    this.held += held
    while (this.waiting.length > 0 && this.hasRoom()) this.waiting.shift()?.()
  }

  private queue(urgent: boolean, share: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.waiting.splice(this.waiting.indexOf(enter), 1)
        reject(signal.reason)
      }
      const enter = (): void => {
        this.taken += share
        signal.removeEventListener('abort', leave)
        resolve()
      }
      signal.addEventListener('abort', leave, { once: true })
      this.waiting[urgent ? 'unshift' : 'push'](enter)
    })
  }
}
