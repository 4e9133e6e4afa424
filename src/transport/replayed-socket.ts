import { Duplex } from 'node:stream'

/** Lets undici read the response to a request that has been sent already. What undici writes goes nowhere. */
export class ReplayedSocket extends Duplex {
  /** What has arrived before undici has written its request, when it would take a response for a fault. */
  #early: (Buffer | null)[] | undefined = []
  #isClaimed = false

  /** For undici's `connect`, which can have this stream only once. */
  claim(): this {
    if (this.#isClaimed) throw new Error('the response cannot be read')
    this.#isClaimed = true
    return this.on('error', () => {})
  }

  /** Copies the bytes. `null` is the connection's end. */
  receive(bytes: Buffer | null): void {
    const copy = bytes && Buffer.from(bytes)
    if (this.#early) this.#early.push(copy)
    else this.push(copy)
  }

  override _read(): void {}

  override _write(_bytes: Buffer, _encoding: BufferEncoding, done: () => void): void {
    done()
    queueMicrotask(() => {
      const early = this.#early ?? []
      this.#early = undefined
      for (const bytes of early) this.push(bytes)
    })
  }
}
