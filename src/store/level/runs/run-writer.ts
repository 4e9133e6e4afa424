import { mkdirSync } from 'node:fs'
import type { NumberRange } from '../../store.js'
import { discard } from '../../../util/buffer-pool.js'
import { postingNumber, isAliasPosting, topBits } from '../postings/posting.js'
import { blocksFor } from './filter.js'
import { keyBytes, keyOf } from '../records/leveldb/block.js'
import { FIRST_TABLE, writeManifest } from '../records/leveldb/manifest.js'
import { TableWriter } from '../records/leveldb/table-writer.js'
import { rangesOf } from './number-ranges.js'
import { PageCodec, type Packing } from './page-codec.js'
import { DirectoryWriter, GROUP_PAGES } from './page-directory.js'
import type { PagePacker, Ranks } from './page-packer.js'
import { grown, type PostingBuffer } from '../postings/posting-buffer.js'
import { bytesOf, DIRECTORY_KEY, filterKey, NUMBERS_KEY, type RunInfo, seal, sealed } from './run-format.js'

/** Pages average between half of this and all of it, so that most lie within one of the disk's blocks of 4 KiB. */
const PAGE_BYTES = 2048
const REPEAT_BYTES = 3
const SAMPLED_POSTINGS = 16_384

export interface RunTarget {
  id: number
  folder: string
  /** Pairs of (advertisement number, postings), for every number that has postings in the source. */
  numbers: Int32Array
}

interface RunSource {
  seed: Int32Array
  /** Estimates, which size the pages and the filter. */
  postings: number
  bytes: number
  /** About how many bytes of postings `slice` may return at once. */
  sliceBytes: number
  /** The postings whose place hash starts with the `bits` bits of `index`. */
  slice(index: number, bits: number): PostingBuffer
  ranks?: Ranks
}

/** How many multihashes a run has under each ranked number. */
export type Kept = Map<number, number>

export interface WrittenRun {
  kept?: Kept
  info: RunInfo
  ranges: NumberRange[]
}

const bitsFor = (bytes: number, each: number): number => Math.max(0, Math.ceil(Math.log2(bytes / each)))

/** Writes a whole run into a new folder. Its tables are synced; the folder's other files and its name are not. */
export function writeRun({ id, folder, numbers }: RunTarget, source: RunSource, packer: PagePacker): WrittenRun {
  const info = shapeOf(id, source)
  const ranges = rangesOf(numbers)
  const [lowestNumber, highestNumber] = [ranges.at(0)?.[0] ?? 0, ranges.at(-1)?.[1] ?? 0]
  const packing = { seed: source.seed, lowestNumber, numberBits: 32 - Math.clz32(highestNumber - lowestNumber) }
  const tables: TableWriter[] = []
  try {
    mkdirSync(folder, { recursive: true })
    // The filter has a table apart from the pages, so that a start's reading of it reads no page ahead.
    for (const number of [FIRST_TABLE, FIRST_TABLE + 1]) tables.push(new TableWriter(folder, number))
    const [pages, summary] = tables
    const kept = source.ranks && new Map(Array.from(source.ranks.keys(), (number) => [number, 0]))
    const directory = writePages(info, packing, source, packer, pages, summary, kept)
    summary.put(keyBytes(DIRECTORY_KEY), directory.seal())
    const pairs = new Int32Array(numbers.length + 1)
    pairs.set(numbers)
    summary.put(keyBytes(NUMBERS_KEY), sealed(pairs))
    writeManifest(folder, [pages.finish(), summary.finish()])
    return { info, ranges, kept }
  } finally {
    for (const table of tables) table.close()
  }
}

/** An empty run's info, with pages and a filter for the source's distinct multihashes. */
function shapeOf(id: number, source: RunSource): RunInfo {
  const sliceBits = bitsFor(source.bytes, source.sliceBytes)
  const distinct = distinctMultihashes(source, sliceBits)
  const bytes = (source.bytes * distinct) / Math.max(source.postings, 1) + (source.postings - distinct) * REPEAT_BYTES
  const bucketBits = Math.max(sliceBits, bitsFor(bytes, PAGE_BYTES))
  return { id, format: 2, postings: 0, bytes: 0, bucketBits, sliceBits, sliceBlocks: blocksFor(distinct / 2 ** sliceBits) }
}

/** An estimate, from the postings with the lowest place hashes. */
function distinctMultihashes(source: RunSource, sliceBits: number): number {
  const bits = Math.max(sliceBits, bitsFor(source.postings, SAMPLED_POSTINGS))
  const { hashes, count } = source.slice(0, sliceBits)
  const seen = new Set<number>()
  let sampled = 0
  for (let index = 0; index < count; index++) {
    if (topBits(hashes[index], bits) !== 0) continue
    seen.add(hashes[index])
    sampled++
  }
  // A sample without repeats may still be far from typical, if a few multihashes have most postings.
  const isTypical = seen.size === sampled && sampled * 2 ** bits > source.postings / 2
  return isTypical ? source.postings : Math.min(source.postings, seen.size * 2 ** bits)
}

/** `picks` are pairs that begin with a posting's start. */
function countKept(kept: Kept, words: Int32Array, picks: Int32Array): void {
  for (let at = 0; at < picks.length; at += 2) {
    const number = postingNumber(words, picks[at])
    const count = kept.get(number)
    if (count !== undefined && !isAliasPosting(words, picks[at])) kept.set(number, count + 1)
  }
}

function writePages(
  info: RunInfo,
  packing: Packing,
  source: RunSource,
  packer: PagePacker,
  pages: TableWriter,
  summary: TableWriter,
  kept: Kept | undefined
): DirectoryWriter {
  const buckets = 2 ** info.bucketBits
  const bucketsASlice = 2 ** (info.bucketBits - info.sliceBits)
  const codec = new PageCodec(packing, info.bucketBits)
  const directory = new DirectoryWriter(packing, buckets)
  let group = new Int32Array((Math.min(buckets, GROUP_PAGES) * PAGE_BYTES) / 4)
  let used = 0
  for (let slice = 0, bucket = 0; bucket < buckets; slice++) {
    const buffer = source.slice(slice, info.sliceBits)
    packer.sort(buffer, info, slice, source.ranks)
    for (let index = 0; index < bucketsASlice; index++, bucket++) {
      const before = info.bytes
      const picks = packer.pick(index)
      if (kept) for (const list of [picks.firsts, picks.repeats]) countKept(kept, buffer.words, list)
      // Besides its postings, a page has a header and a checksum.
      group = grown(group, used + (info.bytes - before) / 4 + 4)
      const end = used + codec.pack(buffer.words, picks, group.subarray(used))
      seal(group, used, end, bucket)
      used = end + 1
      directory.setEnd(bucket, used * 4)
      if ((bucket + 1) % GROUP_PAGES !== 0 && bucket + 1 < buckets) continue
      const number = Math.floor(bucket / GROUP_PAGES)
      directory.setGroup(number, pages.put(keyBytes(keyOf(number)), bytesOf(group, 0, used)))
      used = 0
    }
    summary.put(keyBytes(filterKey(info, slice)), packer.filterPart())
  }
  discard([group.buffer])
  return directory
}
