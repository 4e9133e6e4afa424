import { Channel, type Connect } from './channel.js'

const MOST_IDLE = 32

/** The channels to one server. Unlike undici's pool, it can end a request that is still connecting. */
export class Origin {
  readonly #idle: Channel[] = []
  #closed = false

  /** `url` is an origin. */
  constructor(
    readonly url: string,
    private readonly connect: Connect
  ) {}

  take(): Channel {
    return this.#idle.pop() ?? new Channel(new URL(this.url).host, this.connect)
  }

  /** For a channel whose response has ended. */
  release(channel: Channel): void {
    if (this.#closed || this.#idle.length >= MOST_IDLE) channel.destroy()
    else this.#idle.push(channel)
  }

  /** Requests under way go on to their end. */
  close(): void {
    this.#closed = true
    for (const channel of this.#idle.splice(0)) channel.destroy()
  }
}
