/** The thread that gathers postings, and writes and merges runs. */
import { workerData } from 'node:worker_threads'
import type { MultihashBatch } from '../../protocol/multihash.js'
import { serve } from '../../util/thread.js'
import { StoreError } from '../store.js'
import { PagePacker } from './page-packer.js'
import { PostingBuffer } from './posting-buffer.js'
import { Run } from './run.js'
import type { RunInfo } from './run-format.js'
import { type RunTarget, writeRun } from './run-writer.js'

export interface RunWorkerData {
  seed: Int32Array
  bufferBytes: number
  /** Shared; set when the store closes. */
  stop: Int32Array
}

export interface MergeOrder {
  target: RunTarget
  inputs: { info: RunInfo; folder: string }[]
  dead: Set<number>
  /** Estimates of what is not dead. */
  postings: number
  bytes: number
}

/** Large pages are quick to write, and small ones to read. A merged run lasts, and is read for long. */
const FLUSH_PAGE_BYTES = 4096
const MERGE_PAGE_BYTES = 1536
/** Small enough to be sorted within the processor's cache. */
const MERGE_SLICE_BYTES = 2 * 2 ** 20

const { seed, bufferBytes, stop } = workerData as RunWorkerData
const buffer = new PostingBuffer(seed, bufferBytes)
const sliceBuffer = new PostingBuffer(seed, 0)
const packer = new PagePacker()

function gather(runs: Run[], slice: number, sliceBits: number, dead: Set<number>): PostingBuffer {
  if (Atomics.load(stop, 0) !== 0) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
  sliceBuffer.clear()
  const selection = { sliceBits, slice, dead }
  for (const run of runs) {
    // A small run's page can span several slices; it is then read for each.
    const pages = 2 ** (run.info.bucketBits - sliceBits)
    for (let bucket = Math.floor(slice * pages); bucket < (slice + 1) * pages; bucket++)
      sliceBuffer.addEntries(run.pageSync(bucket), selection)
  }
  return sliceBuffer
}

const methods = {
  /** Gives the batch's memory back. */
  add({ number, batch }: { number: number; batch: MultihashBatch }): ArrayBuffer {
    buffer.add(number, batch)
    return batch.bytes.buffer as ArrayBuffer
  },

  addEntries(entries: Int32Array): void {
    buffer.addEntries(entries, { sliceBits: 0, slice: 0, dead: new Set() })
  },

  /** Writes what has been added as a run, and starts afresh whether that works or not. */
  async flush(target: RunTarget): Promise<RunInfo> {
    try {
      const source = {
        postings: buffer.count,
        bytes: buffer.used * 4,
        pageBytes: FLUSH_PAGE_BYTES,
        sliceBytes: Infinity,
        slice: () => buffer
      }
      return await writeRun(target, source, packer)
    } finally {
      buffer.clear()
    }
  },

  async merge({ target, inputs, dead, postings, bytes }: MergeOrder): Promise<RunInfo | { damaged: number; why: string }> {
    const runs: Run[] = []
    try {
      for (const { info, folder } of inputs) runs.push(await Run.open(info, folder))
      const slice = (index: number, bits: number): PostingBuffer => gather(runs, index, bits, dead)
      return await writeRun(target, { postings, bytes, pageBytes: MERGE_PAGE_BYTES, sliceBytes: MERGE_SLICE_BYTES, slice }, packer)
    } catch (error) {
      const run = runs.find(({ damage }) => damage !== undefined)
      if (run?.damage) return { damaged: run.info.id, why: run.damage }
      throw error
    } finally {
      await Promise.all(runs.map((run) => run.close()))
    }
  }
}

export type RunWorker = typeof methods

serve(methods, (result: unknown) => (result instanceof ArrayBuffer ? [result] : []))
