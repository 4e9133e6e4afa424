import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { AnnounceMessage } from '../../protocol/ipni/announce.js'
import { backoff } from '../../util/backoff.js'

/** With their jitter, retries are at most 30 seconds apart. */
const WAITS = { retryFirst: 200, retryMax: 24_000 }
/** How long a stop waits for the last announce. */
const GRACE_MS = 2000

export interface Destination {
  name: string
  /** A failure with the code `ERR_REFUSED` is not retried. */
  send(message: AnnounceMessage, signal: AbortSignal): Promise<void>
  /** For a destination that knows when it is worth another try. */
  onReady?(announce: () => void): void
}

/** Brings the newest head to one destination, one try at a time, until it is taken or refused. */
export class Announcer {
  /** Why the last try failed, if it did. */
  failure: { reason: string; refused: boolean } | undefined
  readonly #abort = new AbortController()
  #last: Promise<void> = Promise.resolve()
  #queued = false
  #stopped = false
  #failures = 0
  #timer: NodeJS.Timeout | undefined

  constructor(
    readonly destination: Destination,
    private readonly message: () => AnnounceMessage | undefined,
    private readonly logger: Logger
  ) {
    destination.onReady?.(() => void this.announce())
  }

  /** Resolves after a try that began after this call. Calls made during a try share the next one. It never rejects. */
  announce(): Promise<void> {
    if (this.#queued || this.#stopped) return this.#last
    this.#queued = true
    return (this.#last = this.#last.then(() => this.#try()))
  }

  /** Resolves when no try is under way. */
  settled(): Promise<void> {
    return this.#last
  }

  async stop(): Promise<void> {
    this.#stopped = true
    clearTimeout(this.#timer)
    const limit = setTimeout(() => this.#abort.abort(), GRACE_MS)
    await this.#last
    clearTimeout(limit)
  }

  async #try(): Promise<void> {
    this.#queued = false
    clearTimeout(this.#timer)
    const message = this.message()
    if (!message) return
    try {
      await this.destination.send(message, this.#abort.signal)
      this.failure = undefined
      this.#failures = 0
    } catch (error) {
      const failure = { reason: messageOf(error), refused: codeOf(error) === 'ERR_REFUSED' }
      if (failure.reason !== this.failure?.reason) this.logger.info({ indexer: this.destination.name, ...failure }, 'an announce failed')
      this.failure = failure
      if (failure.refused || this.#stopped) return
      this.#timer = setTimeout(() => void this.announce(), backoff(WAITS, ++this.#failures))
    }
  }
}
