import { createHash } from 'node:crypto'
import type { CID } from 'multiformats/cid'
import type { PendingSet } from './block-sets.js'
import { ChunkBuilder } from './chunk-builder.js'

export const CHUNK_ENTRIES = 16_384

/** The specification's limits: chunks under 4 MB, and 400 of them in an advertisement. */
const LIMITS = { chunkEntries: CHUNK_ENTRIES, chunkBytes: 1024 * 1024, listChunks: 400 }

/** The entries of one advertisement. */
export interface EntryList {
  cid: CID
  count: number
}

/** The same blocks make the same context, wherever they lie. */
export function contextIdOf(lists: EntryList[]): Buffer {
  return lists.reduce((hash, { cid }) => hash.update(cid.bytes), createHash('sha256')).digest()
}

export const entriesIn = (lists: EntryList[]): number => lists.reduce((sum, { count }) => sum + count, 0)

/** Streams multihashes into linked chunks. Each chunk links to the one written before it, so only one is ever in memory. */
export class EntriesWriter {
  readonly #lists: EntryList[] = []
  #chunks = 0
  #chunk = new ChunkBuilder()
  #heldBytes = 0

  constructor(
    private readonly set: PendingSet,
    private readonly limits = LIMITS
  ) {}

  /** Copies the multihash. A returned promise must be awaited. */
  add(multihash: Uint8Array): Promise<void> | undefined {
    this.#chunk.add(multihash)
    this.#heldBytes += multihash.length
    return this.#chunk.count >= this.limits.chunkEntries || this.#heldBytes >= this.limits.chunkBytes ? this.#writeChunk() : undefined
  }

  async finish(): Promise<EntryList[]> {
    if (this.#chunk.count > 0) await this.#writeChunk()
    await this.set.settle()
    return this.#lists
  }

  async #writeChunk(): Promise<void> {
    const list = this.#chunks++ % this.limits.listChunks === 0 ? undefined : this.#lists.pop()
    const { cid, bytes } = this.#chunk.finish(list?.cid)
    this.#lists.push({ cid, count: (list?.count ?? 0) + this.#chunk.count })
    this.#chunk = new ChunkBuilder()
    this.#heldBytes = 0
    await this.set.add(cid.multihash.bytes, bytes)
  }
}
