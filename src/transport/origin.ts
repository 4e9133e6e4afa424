import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { Client } from 'undici'

/** Opens a byte stream to a server, or gives up when the signal says so. */
export type Connect = (signal: AbortSignal) => Promise<Duplex>

const MOST_IDLE = 32
const LONGEST_KEEP_ALIVE = 30_000

/** One request at a time, on a connection that is made when needed. */
export class Channel {
  readonly client: Client
  readonly #ended = new AbortController()

  constructor(url: string, connect: Connect, keepAlive: boolean) {
    this.client = new Client(url, {
      pipelining: keepAlive ? 1 : 0,
      keepAliveMaxTimeout: LONGEST_KEEP_ALIVE,
      // The watchdog keeps time.
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_, done) => {
        connect(this.#ended.signal).then(
          (stream) => done(null, stream as Socket),
          (error: Error) => done(error, null)
        )
      }
    })
  }

  destroy(): void {
    this.client.destroy(() => {})
    this.#ended.abort()
  }
}

/** The channels to one server. Unlike undici's pool, it can end a request that is still connecting. */
export class Origin {
  readonly #idle: Channel[] = []
  #closed = false

  constructor(
    readonly url: string,
    private readonly connect: Connect,
    /** A socket is kept for the next request, and what is read from it is the reader's own. Neither holds for a libp2p stream. */
    readonly isSocket: boolean
  ) {}

  take(): Channel {
    return this.#idle.pop() ?? new Channel(this.url, this.connect, this.isSocket)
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
