import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { createRequire } from 'node:module'
import type * as Undici from 'undici'
import type { Channel, ResponseHandler } from './channel.js'

/** Opens a byte stream to a server, or gives up when the signal says so. */
export type Connect = (signal: AbortSignal) => Promise<Duplex>

/** Loaded when first needed: it takes longer than all else that a fetch thread loads. */
let undici: typeof Undici | undefined

/** HTTP by undici, with a new byte stream for each request. */
export class StreamChannel implements Channel {
  readonly #client: Undici.Client
  readonly #ended = new AbortController()

  constructor(url: string, connect: Connect) {
    undici ??= createRequire(import.meta.url)('undici') as typeof Undici
    this.#client = new undici.Client(url, {
      pipelining: 0,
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

  get(path: string, headers: string[], handler: ResponseHandler): void {
    this.#client.dispatch(
      { method: 'GET', path, headers },
      {
        // Its presence tells undici which interface this handler has.
        onRequestStart() {},
        onResponseStart(_, status, received) {
          if (status >= 200) handler.onStart(status, (name) => [received[name]].flat()[0])
        },
        onResponseData: (_, piece) => handler.onData(piece),
        onResponseEnd: () => handler.onEnd(),
        onResponseError: (_, error) => handler.onError(error)
      }
    )
  }

  destroy(): void {
    this.#client.destroy(() => {})
    this.#ended.abort()
  }
}
