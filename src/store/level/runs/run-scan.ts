import { discard } from '../../../util/buffer-pool.js'
import type { Extent, Table } from '../records/leveldb/table.js'
import { grown } from '../postings/posting-buffer.js'
import type { Run } from './run.js'

const WINDOW_BYTES = 128 * 1024

/** Reads a run's pages in ascending order, many with each read. A page's postings are valid until the next is asked for. */
export class RunScan {
  private window = Buffer.allocUnsafeSlow(WINDOW_BYTES)
  /** What the window holds. */
  private held: { table?: Table; position: number; length: number } = { position: 0, length: 0 }
  private aligned = new Int32Array(0)
  private postings = new Int32Array(0)
  private readonly space = (words: number): Int32Array => (this.postings = grown(this.postings, words)).subarray(0, words)

  constructor(readonly run: Run) {}

  async page(bucket: number): Promise<Int32Array> {
    try {
      const extent = this.run.extentOf(bucket)
      if (!this.holds(extent)) await this.fill(this.widened(extent)).catch(() => this.fill(extent))
      return this.postingsOf(extent, bucket)
    } catch (error) {
      throw this.run.failure(bucket, error)
    }
  }

  pageSync(bucket: number): Int32Array {
    try {
      const extent = this.run.extentOf(bucket)
      try {
        if (!this.holds(extent)) this.fillSync(this.widened(extent))
      } catch {
        // The fault may lie in a later page, which must not be blamed on this one.
        this.fillSync(extent)
      }
      return this.postingsOf(extent, bucket)
    } catch (error) {
      throw this.run.failure(bucket, error)
    }
  }

  /** Frees its window now. */
  end(): void {
    discard([this.window.buffer])
  }

  private holds({ table, position, length }: Extent): boolean {
    const { held } = this
    return table === held.table && position >= held.position && position + length <= held.position + held.length
  }

  private widened({ table, position, length }: Extent): Extent {
    return { table, position, length: Math.max(length, Math.min(WINDOW_BYTES, table.size - position)) }
  }

  private async fill(extent: Extent): Promise<void> {
    await extent.table.read(extent.position, extent.length, this.emptied(extent.length))
    this.held = extent
  }

  private fillSync(extent: Extent): void {
    extent.table.readSync(extent.position, extent.length, this.emptied(extent.length))
    this.held = extent
  }

  private emptied(length: number): Buffer {
    this.held = { position: 0, length: 0 }
    if (length > this.window.length) this.window = Buffer.allocUnsafeSlow(length)
    return this.window
  }

  private postingsOf({ position, length }: Extent, bucket: number): Int32Array {
    const start = position - this.held.position
    this.aligned = grown(this.aligned, Math.ceil(length / 4))
    const bytes = Buffer.from(this.aligned.buffer, 0, length)
    this.window.copy(bytes, 0, start, start + length)
    return this.run.postingsIn(bytes, bucket, this.space)
  }
}
