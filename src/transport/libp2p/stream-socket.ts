import { Duplex } from 'node:stream'
import type { Stream, StreamCloseEvent, StreamMessageEvent } from '@libp2p/interface'

/** The reason with which a finished stream is reset. It is shared, since a stack trace for each request would be wasted. */
export const DONE = new Error('the request has ended')

/** A libp2p stream as a socket. It never pauses: QUIC would overflow, and the exchange bounds the size. */
export class StreamSocket extends Duplex {
  constructor(private readonly stream: Stream) {
    super()
    // An error can come before the channel listens.
    this.on('error', () => {})
    stream.addEventListener('message', ({ data }: StreamMessageEvent) => {
      if (data instanceof Uint8Array) this.push(data)
      else for (const piece of data) this.push(piece)
    })
    stream.addEventListener('end', () => queueMicrotask(() => this.#end()))
    stream.addEventListener('close', ({ error }: StreamCloseEvent) => {
      // What came before a reset may be a whole response, so that is read first.
      if (error && !this.destroyed) setImmediate(() => this.destroy(error))
    })
    if (stream.readableEnded) this.#end()
  }

  #end(): void {
    if (this.stream.status !== 'reset' && this.stream.status !== 'aborted') this.push(null)
  }

  override _read(): void {}

  override _write(bytes: Buffer, _: BufferEncoding, done: (error?: Error) => void): void {
    try {
      this.stream.send(bytes)
    } catch (error) {
      return done(error as Error)
    }
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // A reset frees the stream at once, whatever the other side does.
    this.stream.abort(DONE)
    done(error)
  }
}
