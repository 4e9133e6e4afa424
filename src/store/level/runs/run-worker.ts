/** The thread that gathers postings, and writes and merges runs. */
import { workerData } from 'node:worker_threads'
import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { discard } from '../../../util/buffer-pool.js'
import { serve } from '../../../util/thread.js'
import { StoreError } from '../../store.js'
import { NO_NUMBERS, type NumberBits } from '../merge/number-bits.js'
import { PagePacker, type Ranks } from './page-packer.js'
import { PostingBuffer } from '../postings/posting-buffer.js'
import { Run } from './run.js'
import { RunError, type RunFault } from './run-fault.js'
import type { RunInfo } from './run-format.js'
import { RunScan } from './run-scan.js'
import { type RunTarget, writeRun, type WrittenRun } from './run-writer.js'

export interface RunWorkerData {
  seed: Int32Array
  bufferBytes: number
  /** Shared; set when the store closes. */
  stop: Int32Array
}

export interface MergeRequest {
  target: RunTarget
  inputs: { info: RunInfo; folder: string }[]
  dead: NumberBits
  ranks?: Ranks
  /** Estimates of what is not dead. */
  postings: number
  bytes: number
}

/** Small enough to be sorted within the processor's cache. */
const MERGE_SLICE_BYTES = 2 * 2 ** 20

const { seed, bufferBytes, stop } = workerData as RunWorkerData
const buffer = new PostingBuffer(seed, bufferBytes)
const sliceBuffer = new PostingBuffer(seed, 0)
const packer = new PagePacker()

function gather(scans: RunScan[], slice: number, sliceBits: number, dead: NumberBits): PostingBuffer {
  if (Atomics.load(stop, 0) !== 0) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
  sliceBuffer.clear()
  const selection = { sliceBits, slice, dead }
  for (const scan of scans) {
    // A small run's page can span several slices; it is then read for each.
    const pages = 2 ** (scan.run.info.bucketBits - sliceBits)
    for (let bucket = Math.floor(slice * pages); bucket < (slice + 1) * pages; bucket++) {
      sliceBuffer.addWords(scan.pageSync(bucket), selection)
    }
  }
  return sliceBuffer
}

const methods = {
  /** Gives the batch's memory back. */
  add({ number, batch }: { number: number; batch: MultihashBatch }): ArrayBuffer {
    buffer.add(number, batch)
    return batch.bytes.buffer as ArrayBuffer
  },

  addWords(postings: Int32Array<ArrayBuffer>): void {
    buffer.addWords(postings, { sliceBits: 0, slice: 0, dead: NO_NUMBERS })
    // This thread's heap hardly grows, so V8 would collect only after 64 MiB of dead buffers.
    discard([postings.buffer])
  },

  /** Writes what has been added as a run, and starts afresh whether that works or not. */
  flush(target: RunTarget): WrittenRun {
    try {
      return writeRun(target, { seed, postings: buffer.count, bytes: buffer.used * 4, sliceBytes: Infinity, slice: () => buffer }, packer)
    } finally {
      buffer.clear()
    }
  },

  async merge({ target, inputs, dead, ranks, postings, bytes }: MergeRequest): Promise<WrittenRun | { fault: RunFault }> {
    const scans: RunScan[] = []
    try {
      for (const { info, folder } of inputs) scans.push(new RunScan(await Run.open(info, folder)))
      const slice = (index: number, bits: number): PostingBuffer => gather(scans, index, bits, dead)
      return writeRun(target, { seed, postings, bytes, sliceBytes: MERGE_SLICE_BYTES, slice, ranks }, packer)
    } catch (error) {
      if (error instanceof RunError) return { fault: error.fault }
      throw error
    } finally {
      for (const scan of scans) scan.end()
      await Promise.all(scans.map(({ run }) => run.close()))
    }
  }
}

export type RunWorker = typeof methods

serve(methods, (result: unknown) => (result instanceof ArrayBuffer ? [result] : []))
