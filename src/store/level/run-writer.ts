import { syncFolder } from './files.js'
import { blocksFor } from './filter.js'
import type { PagePacker } from './page-packer.js'
import type { PostingBuffer } from './posting-buffer.js'
import { filterKey, NUMBERS_KEY, openRunDatabase, pageKey, type RunInfo, seal } from './run-format.js'

const BATCH_BYTES = 512 * 1024
/** Also the size of a table file: large runs take large ones, because LevelDB maps only 1,000 files a process. */
const tableBytes = (runBytes: number): number => (runBytes > 2 ** 28 ? 2 ** 24 : 2 ** 22)

export interface RunTarget {
  id: number
  folder: string
  /** Pairs of (advertisement number, postings). */
  numbers: Int32Array
}

export interface RunSource {
  /** Estimates, which size the pages and the filter. */
  postings: number
  bytes: number
  /** Pages average between half of this and all of it. */
  pageBytes: number
  /** About how many bytes of entries `slice` may return at once. */
  sliceBytes: number
  /** The postings whose place hash starts with the `bits` bits of `index`. */
  slice(index: number, bits: number): PostingBuffer
}

type Operation = { type: 'put'; key: Buffer; value: Buffer }

/** Copies of the values for one write. LevelDB's own chained batch would keep its memory until a full collection, which may be a gigabyte later. */
class Batch {
  private readonly space = Buffer.allocUnsafeSlow(2 * BATCH_BYTES)
  private operations: Operation[] = []
  private used = 0

  get isFull(): boolean {
    return this.used >= BATCH_BYTES
  }

  put(key: Buffer, value: Buffer): void {
    const copy =
      this.used + value.length <= this.space.length
        ? this.space.subarray(this.used, this.used + value.length)
        : Buffer.allocUnsafe(value.length)
    copy.set(value)
    this.used += value.length
    this.operations.push({ type: 'put', key, value: copy })
  }

  /** Valid until the next `put`. An open database copies them before its call returns. */
  take(): Operation[] {
    const { operations } = this
    this.operations = []
    this.used = 0
    return operations
  }
}

const bitsFor = (bytes: number, each: number): number => Math.max(0, Math.ceil(Math.log2(bytes / each)))

/** Writes a whole run; once it resolves, the run survives a power cut. */
export async function writeRun({ id, folder, numbers }: RunTarget, source: RunSource, packer: PagePacker): Promise<RunInfo> {
  const sliceBits = bitsFor(source.bytes, source.sliceBytes)
  const bucketBits = Math.max(sliceBits, bitsFor(source.bytes, source.pageBytes))
  const run: RunInfo = { id, postings: 0, bytes: 0, bucketBits, sliceBits, sliceBlocks: blocksFor(source.postings / 2 ** sliceBits) }
  const buckets = 2 ** (bucketBits - sliceBits)
  const db = await openRunDatabase(folder, { writeBufferSize: tableBytes(source.bytes) })
  let writing = Promise.resolve()
  try {
    const batch = new Batch()
    for (let slice = 0; slice < 2 ** sliceBits; slice++) {
      packer.sort(source.slice(slice, sliceBits), run, slice)
      for (let index = 0; index < buckets; index++) {
        batch.put(pageKey(slice * buckets + index), packer.pack(index))
        if (!batch.isFull) continue
        // One batch is written while the next is packed.
        await writing
        writing = db.batch(batch.take())
      }
      batch.put(filterKey(run, slice), packer.filterPart())
    }
    const pairs = new Int32Array(numbers.length + 1)
    pairs.set(numbers)
    await writing
    batch.put(NUMBERS_KEY, seal(pairs, numbers.length))
    await db.batch(batch.take())
    // Compacting an empty range moves LevelDB's log into a table, and rewrites nothing.
    const beyond = Buffer.alloc(5, 0xff)
    await db.compactRange(beyond, beyond)
  } finally {
    await writing.catch(() => {})
    await db.close()
  }
  await syncFolder(folder)
  return run
}
