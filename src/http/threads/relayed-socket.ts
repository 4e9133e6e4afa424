import type { ServerResponse } from 'node:http'
import { Duplex } from 'node:stream'
import type { RelayMessage, RelayOpening } from './messages.js'

/** So many bytes may go to the lookup thread before it must have passed them on. */
const WINDOW_BYTES = 64 * 1024

/** The main thread's end of a relay. node:http takes it for the client's socket. */
export class RelayedSocket extends Duplex {
  bytesRead = 0
  bytesWritten = 0
  private unconfirmed = 0
  private onMore?: () => void
  private isAskedForMore = false
  /** Whether the other end needs to hear no more. */
  private isOver = false

  constructor(
    private readonly opening: RelayOpening,
    private readonly post: (message: RelayMessage) => void
  ) {
    super()
    Object.assign(this, opening.ends)
  }

  hear(message: RelayMessage): void {
    if (message.type === 'data') {
      this.bytesRead += message.bytes.length
      this.isAskedForMore = message.wantsMore
      if (this.push(message.bytes)) this._read()
    } else if (message.type === 'more') this.onMore?.()
    else if (message.type === 'end') this.push(null)
    else this.destroy()
  }

  /** Tells the other end how the answer gets on, as that decides which connection gives way at the limit. */
  onRequest(response: ServerResponse): void {
    const { relay, isForOneRequest } = this.opening
    const onWhole = (): unknown => response.req.complete && !response.headersSent && this.post({ type: 'awaited', relay })
    if (!isForOneRequest) setImmediate(onWhole)
    response.req.on('end', onWhole)
    response.on('finish', () => {
      if (this.writableEnded) return
      this.post({ type: 'answered', relay })
      if (!isForOneRequest) return
      this.isOver = true
      this.destroy()
    })
  }

  override _read(): void {
    if (this.isAskedForMore) this.post({ type: 'more', relay: this.opening.relay })
    this.isAskedForMore = false
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const bytes = new Uint8Array(Buffer.concat(chunks.map(({ chunk }) => chunk)))
    this.bytesWritten += bytes.length
    this.unconfirmed += bytes.length
    const wantsMore = this.unconfirmed >= WINDOW_BYTES
    this.post({ type: 'data', relay: this.opening.relay, bytes, wantsMore })
    if (!wantsMore) return done()
    this.unconfirmed = 0
    this.onMore = done
  }

  override _final(done: () => void): void {
    this.isOver = true
    this.post({ type: 'end', relay: this.opening.relay })
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.isOver) this.post({ type: 'close', relay: this.opening.relay })
    done(error)
  }
}
