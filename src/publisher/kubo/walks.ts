/** Has Kubo walk the pins that have no whole list, and publishes their blocks as they come. */
import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { backoff } from '../../util/backoff.js'
import { Serial } from '../../util/serial.js'
import { LAST_PAGE, PAGE_ENTRIES, type Page, type PinId, type PinLists } from './pin-lists.js'
import type { KuboRpc, Pin } from './rpc.js'

/** Walks at once. The pins that were there at the start leave half of them to new ones. */
const LANES = 8
const WAITS = { retryFirst: 1000, retryMax: 3_600_000 }
/** A slow walk publishes what it has this often. */
const SAVE_EVERY_MS = 1000

interface Job {
  id: PinId
  pin: Pin
  isBacklog: boolean
  failures: number
  retryAt: number
  /** Set from the walk's start until it fails, or its list is stored. */
  walk?: AbortController
}

interface Dependencies {
  rpc: KuboRpc
  lists: PinLists
  publish(multihashes: Uint8Array[]): Promise<void>
  logger: Logger
}

export class Walks {
  readonly #jobs = new Map<PinId, Job>()
  readonly #lanes = new Set<Promise<void>>()
  readonly #saves = new Serial()
  /** The newest last. */
  #queue: Job[] = []
  #unsaved: Page[] = []
  #unsavedEntries = 0
  #hasBegun = false
  #lastWarning = ''

  constructor(private readonly parts: Dependencies) {}

  get isRunning(): boolean {
    return this.#lanes.size > 0
  }

  /** Whether every pin that was last wanted has a whole list. */
  get isDone(): boolean {
    return this.#jobs.size === 0 && !this.isRunning
  }

  /** Walks these pins, and no longer any other. */
  want(pins: Map<PinId, Pin>): void {
    for (const { id, walk } of this.#jobs.values()) {
      if (pins.has(id)) continue
      if (walk) walk.abort()
      else this.#jobs.delete(id)
    }
    for (const [id, pin] of pins) {
      if (!this.#jobs.has(id) && !this.parts.lists.isWhole(id))
        this.#jobs.set(id, { id, pin, isBacklog: !this.#hasBegun, failures: 0, retryAt: 0 })
    }
    this.#hasBegun = true
    const now = performance.now()
    this.#queue = [...this.#jobs.values()].filter(({ walk, retryAt }) => !walk && retryAt <= now)
    for (let job; (job = this.#take(this.#lanes.size + 1));) {
      const lane: Promise<void> = this.#runLane(job).finally(() => this.#lanes.delete(lane))
      this.#lanes.add(lane)
    }
  }

  /** Stores and publishes what the walks have found. A list comes first, as a start publishes what the lists have and the chain lacks. */
  save(): Promise<void> {
    return this.#saves.run(async () => {
      const pages = this.#unsaved.splice(0)
      this.#unsavedEntries = 0
      if (pages.length === 0) return
      await this.parts.lists.save(pages)
      await this.parts.publish(pages.flatMap(({ multihashes }) => multihashes))
      for (const { id, number } of pages) if (number === LAST_PAGE) this.#jobs.delete(id)
    })
  }

  async stop(): Promise<void> {
    this.want(new Map())
    await Promise.all(this.#lanes)
  }

  #take(lanes: number): Job | undefined {
    const job = this.#queue.at(-1)
    if (!job || lanes > (job.isBacklog ? LANES / 2 : LANES)) return undefined
    job.walk = new AbortController()
    return this.#queue.pop()
  }

  async #runLane(first: Job): Promise<void> {
    for (let job: Job | undefined = first; job; job = this.#take(this.#lanes.size)) {
      const start = performance.now()
      try {
        await this.#walk(job, job.walk!.signal)
      } catch (error) {
        this.#noteFailure(job, error, performance.now() - start)
      }
    }
    await this.save().catch((error: unknown) => this.parts.logger.warn({ reason: messageOf(error) }, 'cannot store what Kubo pins'))
  }

  #noteFailure(job: Job, error: unknown, duration: number): void {
    const isUnpinned = job.walk!.signal.aborted
    job.walk = undefined
    if (isUnpinned) return
    // The other pins would fail too, so they wait until Kubo has answered again.
    const isOfPin = codeOf(error) === 'ERR_MALFORMED'
    if (!isOfPin) this.#queue = []
    job.retryAt = performance.now() + (job.failures++ === 0 ? 0 : Math.max(backoff(WAITS, job.failures - 1), duration * 4))
    const warning = `${isOfPin && job.pin.cid} ${messageOf(error)}`
    if (warning === this.#lastWarning) return
    this.#lastWarning = warning
    this.parts.logger.warn(
      { pin: job.pin.cid, reason: messageOf(error) },
      'a pin was read in part and will be read again; nothing is withdrawn until it is whole or unpinned'
    )
  }

  async #walk({ id, pin }: Job, signal: AbortSignal): Promise<void> {
    let [number, savedAt] = [0, performance.now()]
    let held: Uint8Array[] = []
    const keep = async (page: number): Promise<void> => {
      this.#unsaved.push({ id, number: page, multihashes: [...held] })
      this.#unsavedEntries += held.length + 1
      // Small pins share a write.
      if (page !== LAST_PAGE || this.#unsavedEntries >= PAGE_ENTRIES) await this.save()
      savedAt = performance.now()
    }
    try {
      for await (const multihashes of this.parts.rpc.blocksOf(pin, signal)) {
        for (const multihash of multihashes) {
          if (held.push(multihash) < PAGE_ENTRIES) continue
          await keep(number++)
          held = []
        }
        if (performance.now() - savedAt >= SAVE_EVERY_MS) await keep(number)
      }
    } catch (error) {
      if (held.length > 0 && !signal.aborted) await keep(number)
      throw error
    }
    await keep(LAST_PAGE)
  }
}
