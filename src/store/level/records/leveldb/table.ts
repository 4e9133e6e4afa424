import { readSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { basename } from 'node:path'
import { lowerBound } from '../../../../util/lower-bound.js'
import { BlockReader } from './block.js'
import { FOOTER_BYTES, MAGIC, TRAILER_BYTES, VarintReader } from './coding.js'
import { storedChecksum } from './crc32c.js'

/** A file does not hold what was written to it. */
export class Corruption extends Error {}

/** Some bytes of a table. */
export interface Extent {
  table: Table
  position: number
  length: number
}

/**
 * One of LevelDB's table files, read by position. `level` would map it: a cold read then costs the device's whole
 * read-ahead, and a page that cannot be read ends the process with SIGBUS.
 */
export class Table {
  size = 0
  private readonly name: string
  /** For each block, a key from its last up to the next block's first. */
  private keys = new Float64Array(0)
  /** Where each block starts, and where one more would. */
  private starts = new Float64Array(0)

  private constructor(
    path: string,
    private readonly file: FileHandle
  ) {
    this.name = basename(path)
  }

  static async open(path: string): Promise<Table> {
    const table = new Table(path, await open(path, 'r'))
    try {
      await table.readIndex()
      return table
    } catch (error) {
      await table.close()
      throw error
    }
  }

  get fd(): number {
    return this.file.fd
  }

  get lastKey(): number {
    return this.keys[this.keys.length - 1]
  }

  /** Bytes of memory that the index takes. */
  get memory(): number {
    return this.keys.byteLength + this.starts.byteLength
  }

  /** The only block that can have the key, which must be at most `lastKey`. */
  blockOf(key: number): Extent {
    const { keys, starts } = this
    const low = lowerBound(keys.length - 1, (at) => keys[at] < key)
    return { table: this, position: starts[low], length: starts[low + 1] - starts[low] - TRAILER_BYTES }
  }

  /** Fills the first `length` bytes of `into`. */
  readSync(position: number, length: number, into: Buffer): void {
    for (let done = 0; done < length;) done += this.progress(readSync(this.file.fd, into, done, length - done, position + done))
  }

  async read(position: number, length: number, into: Buffer = Buffer.allocUnsafe(length)): Promise<Buffer> {
    for (let done = 0; done < length;) done += this.progress((await this.file.read(into, done, length - done, position + done)).bytesRead)
    return into.subarray(0, length)
  }

  /** Waits for the reads under way. */
  close(): Promise<void> {
    return this.file.close()
  }

  private progress(bytesRead: number): number {
    if (bytesRead === 0) throw new Corruption(`${this.name} has lost its end`)
    return bytesRead
  }

  private async readIndex(): Promise<void> {
    this.size = (await this.file.stat()).size
    const footer = await this.read(Math.max(0, this.size - FOOTER_BYTES), FOOTER_BYTES)
    if (!footer.subarray(-MAGIC.length).equals(MAGIC)) throw new Corruption(`${this.name} has lost its end`)
    const handles = new VarintReader(footer)
    const [, , position, length] = Array.from({ length: 4 }, () => handles.next())
    const index = new BlockReader(await this.readChecked(position, length))
    const keys: number[] = []
    const starts = [0]
    while (index.step()) {
      keys.push(index.key)
      starts.push(index.next() + index.next() + TRAILER_BYTES)
    }
    if (keys.length === 0) throw new Corruption(`the index of ${this.name} is empty`)
    this.keys = Float64Array.from(keys)
    this.starts = Float64Array.from(starts)
    if (!index.isShortened) return
    // A shortened last key may lie beyond the keys of the next table, so the true one is read from the last block.
    const last = this.blockOf(Infinity)
    for (const block = new BlockReader(await this.readChecked(last.position, last.length)); block.step();) {
      this.keys[keys.length - 1] = block.key
    }
  }

  private async readChecked(position: number, length: number): Promise<Buffer> {
    if (position + length + TRAILER_BYTES <= this.size) {
      const bytes = await this.read(position, length + TRAILER_BYTES)
      if (storedChecksum(bytes.subarray(0, length + 1)) === bytes.readUInt32LE(length + 1)) return bytes.subarray(0, length)
    }
    throw new Corruption(`a checksum of ${this.name} is wrong`)
  }
}
