import type { FileHandle } from 'node:fs/promises'

const READ_BYTES = 4 * 1024 * 1024

/**
 * A forward-only view of part of a file. It reads the next buffer while the caller hashes this one,
 * in two buffers that take turns; only a piece that spans both is copied, into a third.
 */
export class FileWindow {
  /** The file offset of the next byte. */
  position: number
  readonly #buffers: Buffer[]
  #joined: Buffer = Buffer.alloc(0)
  #current: Buffer = Buffer.alloc(0)
  #ahead: Promise<Buffer>
  #readTo: number

  constructor(
    private readonly file: FileHandle,
    start: number,
    private readonly end: number
  ) {
    this.position = this.#readTo = start
    this.#buffers = [0, 1].map(() => Buffer.allocUnsafeSlow(Math.min(READ_BYTES, end - start)))
    this.#ahead = this.#read()
  }

  get remaining(): number {
    return this.end - this.position
  }

  /** The bytes at hand, without waiting. Like those from `take`, they hold until the next `take` or `fill`. */
  get buffered(): Buffer {
    return this.#current
  }

  /** Passes over bytes that are `buffered`. */
  skip(length: number): void {
    this.#current = this.#current.subarray(length)
    this.position += length
  }

  /** Waits for the next read if nothing is `buffered`. False at the end. */
  async fill(): Promise<boolean> {
    if (this.#current.length > 0) return true
    this.#current = await this.#ahead
    if (this.#current.length === 0) return false
    this.#ahead = this.#read()
    return true
  }

  /** The next `length` bytes; fewer when the file ends first. */
  async take(length: number): Promise<Buffer> {
    if (length > this.#current.length && length > this.#joined.length) this.#joined = Buffer.allocUnsafeSlow(length + (length >> 2))
    let filled = 0
    while (filled < length && (await this.fill())) {
      const piece = this.#current.subarray(0, length - filled)
      this.skip(piece.length)
      if (piece.length === length) return piece
      filled += piece.copy(this.#joined, filled)
    }
    return this.#joined.subarray(0, filled)
  }

  #read(): Promise<Buffer> {
    const [buffer] = this.#buffers.reverse()
    const reading = this.file.read(buffer, 0, Math.min(buffer.length, this.end - this.#readTo), this.#readTo).then(({ bytesRead }) => {
      this.#readTo += bytesRead
      return buffer.subarray(0, bytesRead)
    })
    // The caller may stop before it needs these bytes.
    reading.catch(() => {})
    return reading
  }
}
