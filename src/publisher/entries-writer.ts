import { hash } from 'node:crypto'
import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { sha256 } from 'multiformats/hashes/sha2'
import type { Block } from '../protocol/block.js'
import { view } from '../protocol/bytes.js'
import type { PendingSet } from './block-sets.js'

export const CHUNK_ENTRIES = 16_384

/** The specification's limits: chunks under 4 MB, and 400 of them in an advertisement. */
const LIMITS = { chunkEntries: CHUNK_ENTRIES, chunkBytes: 1024 * 1024, listChunks: 400 }

/** The entries of one advertisement. */
export interface EntryList {
  cid: CID
  count: number
}

/** What `encodeChunk` gives, from multihashes in base64. The general encoder takes longer than hashing a CAR of small blocks. */
export function chunkOf(multihashes: string[], next?: CID): Block {
  const entries = multihashes.join('"}},{"/":{"bytes":"').replaceAll('=', '')
  const bytes = Buffer.from(`{"Entries":[{"/":{"bytes":"${entries}"}}]${next ? `,"Next":{"/":"${next.toString()}"}` : ''}}`, 'latin1')
  return { cid: CID.createV1(dagJson.code, Digest.create(sha256.code, hash('sha256', bytes, 'buffer'))), bytes }
}

/** Streams multihashes into linked chunks. Each chunk links to the one written before it, so only one is ever in memory. */
export class EntriesWriter {
  readonly #set: PendingSet
  readonly #limits: typeof LIMITS
  readonly #lists: EntryList[] = []
  #chunks = 0
  #held: string[] = []
  #heldBytes = 0

  constructor(set: PendingSet, limits = LIMITS) {
    this.#set = set
    this.#limits = limits
  }

  /** Copies the multihash. A returned promise must be awaited. */
  add(multihash: Uint8Array): Promise<void> | undefined {
    this.#held.push(view(multihash).toString('base64'))
    this.#heldBytes += multihash.length
    return this.#held.length >= this.#limits.chunkEntries || this.#heldBytes >= this.#limits.chunkBytes ? this.#writeChunk() : undefined
  }

  async finish(): Promise<EntryList[]> {
    if (this.#held.length > 0) await this.#writeChunk()
    await this.#set.settle()
    return this.#lists
  }

  async #writeChunk(): Promise<void> {
    const list = this.#chunks++ % this.#limits.listChunks === 0 ? undefined : this.#lists.pop()
    const { cid, bytes } = chunkOf(this.#held, list?.cid)
    this.#lists.push({ cid, count: (list?.count ?? 0) + this.#held.length })
    this.#held = []
    this.#heldBytes = 0
    await this.#set.add(cid.multihash.bytes, bytes)
  }
}
