/** The postings as another thread reads them: from the main thread's files and memory, with no lock. */
import { read, readSync } from 'node:fs'
import { promisify } from 'node:util'
import type { ReadPlace } from '../records/read-place.js'
import { mayHold } from '../runs/filter.js'
import { PageCodec } from '../runs/page-codec.js'
import { PageDirectory } from '../runs/page-directory.js'
import { Probe } from '../runs/probe.js'
import { checksumOf, unseal } from '../runs/run-format.js'
import type { Chunks } from '../runs/shared-words.js'
import { type HashChains, searchChains } from './memtable.js'
import { postingMultihash, postingWords, topBits } from './posting.js'
import { PostingBuffer } from './posting-buffer.js'
import { withSharers } from './sharers.js'

/** A longer page is that of a very popular multihash, whose answer the main thread makes in slices. */
const LONGEST_PAGE = 64 * 1024
const SAMPLED_PAGES = 16
const MOST_SAMPLED = 1000

export interface SharedRun {
  id: number
  bucketBits: number
  filterBlocks: number
  filter?: Chunks
  /** The file of its pages, and where they lie in it. Absent in format 1. */
  pages?: { fd: number; directory: Chunks }
}

/** Where the postings lie, until the next such list. A run that is as it was in the list before is only named by its `id`. */
export interface SharedPostings {
  seed: Int32Array
  tables: HashChains[]
  sharers: Int32Array
  runs: (SharedRun | number)[]
}

interface Pages {
  fd: number
  directory: PageDirectory
  codec: PageCodec
}

type ReadRun = Omit<SharedRun, 'pages'> & { pages?: Pages }

const readInPool = promisify(read)
const scratch = new ArrayBuffer(LONGEST_PAGE)
const scratchWords = new Int32Array(scratch)
/** By their length in words. Making a view costs as much as searching the page. */
const views: (Int32Array | undefined)[] = Array.from({ length: LONGEST_PAGE / 4 })

function opened({ pages, ...run }: SharedRun): ReadRun {
  if (!pages) return run
  const directory = new PageDirectory(pages.directory, 2 ** run.bucketBits)
  return { ...run, pages: { fd: pages.fd, directory, codec: new PageCodec(directory.packing, run.bucketBits) } }
}

/**
 * Once the main thread has sent the next list, it may close these files and reuse this memory. So what a reader has found
 * counts only if no newer list has come by then.
 */
export class PostingsReader {
  private readonly tables: HashChains[]
  private readonly sharers: Int32Array
  private readonly runs: ReadRun[]
  private readonly buffer: PostingBuffer

  constructor(
    { seed, tables, sharers, runs }: SharedPostings,
    private readonly place: ReadPlace,
    before: PostingsReader | undefined
  ) {
    this.tables = tables
    this.sharers = sharers
    this.runs = runs.map((run) => (typeof run === 'number' ? (before?.runs.find(({ id }) => id === run) as ReadRun) : opened(run)))
    this.buffer = before?.buffer ?? new PostingBuffer(seed, 256)
  }

  /** As `Postings.get`, with a promise only for reads from the disk. It gives nothing where the main thread must look, as at any fault. */
  get(multihash: Uint8Array): number[] | undefined | Promise<number[] | undefined> {
    const probe = Probe.numbers(this.buffer, multihash)
    let reads: Promise<boolean>[] | undefined
    for (const table of this.tables) searchChains(table, probe)
    for (const { filter, filterBlocks, pages, bucketBits } of this.runs) {
      if (filter && !mayHold(filter, filterBlocks, probe.placeHash, probe.bitsHash)) continue
      const isRead = pages && this.search(pages, topBits(probe.placeHash, bucketBits), probe)
      if (!isRead) return undefined
      if (isRead !== true) (reads ??= []).push(isRead)
    }
    if (!reads) return withSharers(this.sharers, probe.found)
    return Promise.all(reads).then((all) => (all.includes(false) ? undefined : withSharers(this.sharers, probe.found)))
  }

  /** The multihashes on some pages of the largest run. It rejects if that has been merged away meanwhile. */
  async sample(): Promise<Uint8Array[]> {
    const { pages, bucketBits = 0 } = this.runs.toSorted((a, b) => b.bucketBits - a.bucketBits).at(0) ?? {}
    const found: Uint8Array[] = []
    for (let bucket = 0; pages && bucket < Math.min(SAMPLED_PAGES, 2 ** bucketBits); bucket++) {
      const length = Math.min(pages.directory.length(bucket), LONGEST_PAGE)
      const { buffer } = await readInPool(pages.fd, Buffer.allocUnsafe(length), 0, length, pages.directory.position(bucket))
      const words = pages.codec.unpack(unseal(buffer, bucket), bucket, (count) => new Int32Array(count))
      for (let at = 0; at < words.length && found.length < MOST_SAMPLED; at += postingWords(words, at))
        found.push(postingMultihash(words, at))
    }
    return found
  }

  /** Whether the page was read, and was sound. */
  private search({ fd, directory, codec }: Pages, bucket: number, probe: Probe<number>): boolean | Promise<boolean> {
    const position = directory.position(bucket)
    const length = directory.length(bucket)
    if (!(length > 0 && length <= LONGEST_PAGE && length % 4 === 0 && Number.isSafeInteger(position))) return false
    if (this.place.takePool())
      return readInPool(fd, Buffer.allocUnsafe(length), 0, length, position)
        .then(({ buffer, bytesRead }) => codec.search(unseal(buffer.subarray(0, bytesRead), bucket), probe))
        .then(
          () => true,
          () => false
        )
    try {
      const start = performance.now()
      const bytesRead = readSync(fd, scratchWords, 0, length, position)
      this.place.readAtOnce(start)
      const page = (views[length / 4 - 1] ??= new Int32Array(scratch, 0, length / 4 - 1))
      if (bytesRead < length || checksumOf(page, bucket) !== scratchWords[page.length] >>> 0) return false
      codec.search(page, probe)
      return true
    } catch {
      return false
    }
  }
}
