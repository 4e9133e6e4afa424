import { Interruption } from './source-client.js'

/** Cuts a stream of chunks into frames of given lengths, without copying. */
export class FrameReader {
  private rest: Buffer = Buffer.alloc(0)

  constructor(private readonly chunks: AsyncGenerator<Buffer>) {}

  async read(length: number): Promise<Buffer[]> {
    const parts: Buffer[] = []
    for (let missing = length; missing > 0;) {
      if (this.rest.length === 0) {
        const next = await this.chunks.next()
        if (next.done) throw new Interruption("the source's answer ended early")
        this.rest = next.value
      }
      const part = this.rest.subarray(0, missing)
      this.rest = this.rest.subarray(part.length)
      missing -= part.length
      parts.push(part)
    }
    return parts
  }

  /** Closes the connection if the answer has not ended. */
  async close(): Promise<void> {
    await this.chunks.return(undefined)
  }
}
