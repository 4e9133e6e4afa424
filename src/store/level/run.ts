import { codeOf, messageOf } from '../../errors.js'
import { StoreError } from '../store.js'
import { BLOCK_WORDS } from './filter.js'
import { corrupt, filterKey, NUMBERS_KEY, openRunDatabase, pageKey, type RunDatabase, type RunInfo, unseal } from './run-format.js'

const GROUP_READS = 16

/** Hears of a page, or of why it cannot be had. */
export interface PageReader {
  onPage(page: Int32Array): void
  onFailure(error: unknown): void
}

/** An open run, for reading. Threads may each open the same one. */
export class Run {
  readonly info: RunInfo
  readonly folder: string
  /** Absent while the memory budget has no room for it. */
  filter?: Int32Array<ArrayBuffer>
  /** Why it cannot be merged, once a read has failed. */
  damage?: string
  private readonly db: RunDatabase
  private group?: { keys: Buffer[]; readers: PageReader[] }

  private constructor(info: RunInfo, folder: string, db: RunDatabase) {
    this.info = info
    this.folder = folder
    this.db = db
  }

  static async open(info: RunInfo, folder: string): Promise<Run> {
    try {
      return new Run(info, folder, await openRunDatabase(folder))
    } catch (error) {
      const why = messageOf((error as Error).cause ?? error)
      throw new StoreError('ERR_STORE_CORRUPT', `run ${info.id} in ${folder} cannot be opened: ${why}`, { cause: error })
    }
  }

  get filterBytes(): number {
    return 2 ** this.info.sliceBits * this.info.sliceBlocks * BLOCK_WORDS * 4
  }

  pageSync(bucket: number): Int32Array {
    const key = pageKey(bucket)
    try {
      return unseal(this.db.getSync(key), this.info.id, key)
    } catch (error) {
      throw this.failure(key, error)
    }
  }

  page(bucket: number): Promise<Int32Array> {
    return this.read(pageKey(bucket))
  }

  /** As `page`, but reads that are asked for together share a trip to the thread pool. */
  pageInGroup(bucket: number, reader: PageReader): void {
    if (!this.group) {
      this.group = { keys: [], readers: [] }
      setImmediate(() => this.sendGroup())
    }
    this.group.keys.push(pageKey(bucket))
    if (this.group.readers.push(reader) === GROUP_READS) this.sendGroup()
  }

  /** Pairs of (advertisement number, postings). A number can repeat, and repeated postings may be counted. */
  numbers(): Promise<Int32Array> {
    return this.read(NUMBERS_KEY)
  }

  async readFilter(): Promise<Int32Array<ArrayBuffer>> {
    const { filterBytes } = this
    // A resizable buffer can give its memory back to the system at once, with no wait for the garbage collector.
    const filter = new Int32Array(new ArrayBuffer(filterBytes, { maxByteLength: filterBytes }), 0, filterBytes / 4)
    for (let slice = 0; slice < 2 ** this.info.sliceBits; slice++) {
      filter.set(await this.read(filterKey(this.info, slice)), slice * this.info.sliceBlocks * BLOCK_WORDS)
    }
    return filter
  }

  dropFilter(): void {
    this.filter?.buffer.resize(0)
    this.filter = undefined
  }

  close(): Promise<void> {
    this.sendGroup()
    return this.db.close()
  }

  private sendGroup(): void {
    if (!this.group) return
    const { keys, readers } = this.group
    this.group = undefined
    const fail = (index: number, error: unknown): void => readers[index].onFailure(this.failure(keys[index], error))
    this.db.getMany(keys).then(
      (values) =>
        values.forEach((value, index) => {
          try {
            readers[index].onPage(unseal(value, this.info.id, keys[index]))
          } catch (error) {
            fail(index, error)
          }
        }),
      (error: unknown) => keys.forEach((_, index) => fail(index, error))
    )
  }

  private async read(key: Buffer): Promise<Int32Array> {
    try {
      return unseal(await this.db.get(key), this.info.id, key)
    } catch (error) {
      throw this.failure(key, error)
    }
  }

  private failure(key: Buffer, error: unknown): StoreError {
    if (codeOf(error) === 'LEVEL_DATABASE_NOT_OPEN') return new StoreError('ERR_STORE_CLOSED', 'the store is closed')
    if (codeOf(error) === 'LEVEL_IO_ERROR')
      return new StoreError('ERR_STORE_UNAVAILABLE', `run ${this.info.id} cannot be read: ${messageOf(error)}`)
    const failure = error instanceof StoreError ? error : corrupt(this.info.id, key, messageOf(error), error)
    this.damage ??= failure.message
    return failure
  }
}
