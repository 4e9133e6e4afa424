import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { lowerBound } from '../../../util/lower-bound.js'
import { StoreError } from '../../store.js'
import { topBits } from '../postings/posting.js'
import type { SharedRun } from '../postings/postings-reader.js'
import { BLOCK_WORDS, mayHold } from './filter.js'
import { keyOf, valueIn } from '../records/leveldb/block.js'
import { Corruption, type Extent, Table } from '../records/leveldb/table.js'
import { PageCodec } from './page-codec.js'
import { PageDirectory } from './page-directory.js'
import type { Probe } from './probe.js'
import { readFailure, RunError, type RunFault } from './run-fault.js'
import { DIRECTORY_KEY, filterKey, NUMBERS_KEY, type RunInfo, unseal } from './run-format.js'
import { type Chunks, chunksOf, setWords, type SharedWords } from './shared-words.js'

/** The buffer into which `searchSync` reads a page. */
const scratch = Buffer.allocUnsafeSlow(16 * 1024)
/** A longer page, which only a very popular multihash makes, is read in the pool. */
const LONG_PAGE_BYTES = 2 ** 20
/** More than LevelDB's key, lengths and restarts, and our checksum, add to a lone value. */
const BLOCK_FRAME_BYTES = 64

/** An open run of either format. It only reads, so threads and processes may each open the same one. */
export class Run {
  /** Whether the memory budget has room for the filter. */
  hasFilterRoom = false
  /** Absent without room, and until it is read. */
  filter?: Chunks
  /** Hears of each fault, before the read rejects with it. */
  onFault?: (fault: RunFault) => void
  /** In the order of their keys. */
  private readonly tables: Table[] = []
  /** Absent in format 1. */
  private packed?: { directory: PageDirectory; codec: PageCodec; bytes: number }
  private description?: SharedRun
  private closedBy?: StoreError

  private constructor(
    readonly info: RunInfo,
    readonly folder: string,
    private readonly memory?: SharedWords
  ) {}

  /** Only a run with `memory` can load its filter, and be read by other threads. */
  static async open(info: RunInfo, folder: string, memory?: SharedWords): Promise<Run> {
    const run = new Run(info, folder, memory)
    try {
      await run.openTables()
      return run
    } catch (error) {
      await run.close()
      throw readFailure(info.id, 'a table', error)
    }
  }

  get pages(): number {
    return 2 ** this.info.bucketBits
  }

  get filterBlocks(): number {
    return 2 ** this.info.sliceBits * this.info.sliceBlocks
  }

  get filterBytes(): number {
    return this.filterBlocks * BLOCK_WORDS * 4
  }

  /** What another thread needs to read it. It is the same object until the filter comes or goes. */
  get shared(): SharedRun {
    const { info, filter, filterBlocks, packed } = this
    if (this.description && this.description.filter === filter) return this.description
    const pages = packed && { fd: this.tables[0].fd, directory: packed.directory.words }
    return (this.description = { id: info.id, bucketBits: info.bucketBits, filterBlocks, filter, pages })
  }

  /** The memory that tells where its pages lie. */
  get directoryBytes(): number {
    return this.tables.reduce((sum, table) => sum + table.memory, this.packed?.bytes ?? 0)
  }

  get diskBytes(): number {
    return this.tables.reduce((sum, table) => sum + table.size, 0)
  }

  mayHold({ placeHash, bitsHash }: Probe<unknown>): boolean {
    return !this.filter || mayHold(this.filter, this.filterBlocks, placeHash, bitsHash)
  }

  /** Blocks until the page is read. Returns false, having done nothing, for a long page. */
  searchSync(probe: Probe<unknown>): boolean {
    const bucket = topBits(probe.placeHash, this.info.bucketBits)
    try {
      const { table, position, length } = this.extentOf(bucket)
      if (length > LONG_PAGE_BYTES) return false
      const bytes = length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length)
      table.readSync(position, length, bytes)
      this.searchIn(bytes, bucket, probe)
      return true
    } catch (error) {
      throw this.failure(bucket, error)
    }
  }

  async search(probe: Probe<unknown>): Promise<void> {
    const bucket = topBits(probe.placeHash, this.info.bucketBits)
    try {
      const { table, position, length } = this.extentOf(bucket)
      this.searchIn(await table.read(position, length), bucket, probe)
    } catch (error) {
      throw this.failure(bucket, error)
    }
  }

  /** The bytes that hold a bucket's page. RunScan reads them for many pages at once. */
  extentOf(bucket: number): Extent {
    if (this.closedBy) throw this.closedBy
    if (!this.packed) return this.blockOf(keyOf(bucket))
    const { directory } = this.packed
    return { table: this.tables[0], position: directory.position(bucket), length: directory.length(bucket) }
  }

  /** A page's postings, from the bytes of its extent. `space` gives memory for so many words. */
  postingsIn(bytes: Buffer, bucket: number, space: (words: number) => Int32Array): Int32Array {
    const page = this.pageIn(bytes, bucket)
    return this.packed ? this.packed.codec.unpack(page, bucket, space) : page
  }

  /** Pairs of (advertisement number, postings). A number can repeat, and its count includes repeats that were dropped. */
  async numbers(): Promise<Int32Array> {
    try {
      return await this.read(NUMBERS_KEY)
    } catch (error) {
      throw this.failure('the list of numbers', error)
    }
  }

  /** It is read into `space`, if that is large enough. */
  async filterPart(slice: number, space?: Buffer): Promise<Int32Array> {
    try {
      return await this.read(filterKey(this.info, slice), space)
    } catch (error) {
      throw this.failure('the filter', error)
    }
  }

  /** Gives up without a filter when that loses its room meanwhile. */
  async loadFilter(): Promise<void> {
    const { info } = this
    const filter = (this.memory as SharedWords).lend(this.filterBytes / 4)
    const partWords = info.sliceBlocks * BLOCK_WORDS
    const space = Buffer.allocUnsafeSlow(partWords * 4 + BLOCK_FRAME_BYTES)
    try {
      for (let slice = 0; slice < 2 ** info.sliceBits; slice++) {
        setWords(filter, slice * partWords, await this.filterPart(slice, space))
        if (!this.hasFilterRoom) return
      }
      this.filter = filter
    } finally {
      if (this.filter !== filter) this.memory?.takeBack(filter)
    }
  }

  /** Other threads must hear of this before any more of the memory is lent. */
  dropFilter(): void {
    this.hasFilterRoom = false
    this.memory?.takeBack(this.filter)
    this.filter = undefined
  }

  /** The error for a failed read of a bucket's page, or of another part. */
  failure(part: number | string, cause: unknown): StoreError {
    if (this.closedBy) return this.closedBy
    const error = readFailure(this.info.id, part, cause)
    if (error instanceof RunError) this.onFault?.(error.fault)
    return error
  }

  /** Lets the reads under way end. Later ones reject with `reason`. */
  async close(reason = new StoreError('ERR_STORE_CLOSED', `run ${this.info.id} is closed`)): Promise<void> {
    if (!this.closedBy) this.memory?.takeBack(this.packed?.directory.words)
    this.closedBy ??= reason
    await Promise.all(this.tables.map((table) => table.close()))
  }

  private async openTables(): Promise<void> {
    const { tables, folder, info } = this
    for (const name of await readdir(folder)) if (name.endsWith('.ldb')) tables.push(await Table.open(join(folder, name)))
    tables.sort((a, b) => a.lastKey - b.lastKey)
    if (tables.at(-1)?.lastKey !== NUMBERS_KEY || (info.format && tables.length !== 2)) throw new Corruption('it is missing')
    if (!info.format) return
    const words = await this.read(DIRECTORY_KEY)
    const lent = this.memory?.lend(words.length)
    if (lent) setWords(lent, 0, words)
    const directory = new PageDirectory(lent ?? chunksOf(words), this.pages)
    this.packed = { directory, codec: new PageCodec(directory.packing, info.bucketBits), bytes: words.byteLength }
  }

  private blockOf(key: number): Extent {
    const { tables } = this
    return tables[lowerBound(tables.length - 1, (at) => tables[at].lastKey < key)].blockOf(key)
  }

  private async read(key: number, space?: Buffer): Promise<Int32Array> {
    const { table, position, length } = this.blockOf(key)
    const block = await table.read(position, length, space && space.length >= length ? space : Buffer.allocUnsafeSlow(length))
    const value = valueIn(block, key)
    // Moving the value to the start of its memory aligns it, and saves a second copy of what may be megabytes.
    return unseal(value && block.subarray(0, value.copy(block)))
  }

  private pageIn(bytes: Buffer, bucket: number): Int32Array {
    return this.packed ? unseal(bytes, bucket) : unseal(valueIn(bytes, keyOf(bucket)))
  }

  private searchIn(bytes: Buffer, bucket: number, probe: Probe<unknown>): void {
    const page = this.pageIn(bytes, bucket)
    if (this.packed) this.packed.codec.search(page, probe)
    else probe.search(page)
  }
}
