import type { OnReadOpts, Socket } from 'node:net'
import { Duplex } from 'node:stream'

const SLAB_BYTES = 4 * 2 ** 20
const LEAST_READ_BYTES = 256 * 1024

/** A socket that reads megabytes at once. Node reads 64 KiB at a time, which costs a long download more processor time. */
export class LargeReads extends Duplex {
  #socket: Socket | undefined
  #free = Buffer.alloc(0)

  /** For the socket that `attach` is then given. */
  readonly onread: OnReadOpts = {
    buffer: () => (this.#free.length < LEAST_READ_BYTES ? (this.#free = Buffer.allocUnsafeSlow(SLAB_BYTES)) : this.#free),
    callback: (length) => {
      const piece = this.#free.subarray(0, length)
      this.#free = this.#free.subarray(length)
      return this.push(piece)
    }
  }

  attach(socket: Socket): this {
    this.#socket = socket.on('error', (error) => this.destroy(error)).on('end', () => this.push(null))
    return this.on('error', () => {})
  }

  ref(): void {
    this.#socket?.ref()
  }

  unref(): void {
    this.#socket?.unref()
  }

  override _read(): void {
    this.#socket?.resume()
  }

  override _write(bytes: Buffer, _: BufferEncoding, done: (error?: Error | null) => void): void {
    this.#socket?.write(bytes, done)
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket?.destroy()
    done(error)
  }
}
