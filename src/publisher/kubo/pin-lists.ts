/**
 * The blocks of each pin, on disk, so that no DAG is walked twice and an unpinned block's other holders are known without Kubo.
 *
 *   sidecar/pin/<id, 8 bytes><page, 4 bytes>    multihashes, back to back
 *
 * A pin's last page has the number `LAST_PAGE`, so a list that lacks it is not whole. Memory holds 8 bytes for each pin.
 */
import { hash } from 'node:crypto'
import { multihashLength } from '../../protocol/ipld/multihash.js'
import { lowerBound } from '../../util/lower-bound.js'
import { commit, keyOf, under, type Database } from '../chain/database.js'
import type { Pin } from './rpc.js'

export const PAGE_ENTRIES = 4096
export const LAST_PAGE = 0xffffffff

const PREFIX = keyOf('sidecar/pin/')

export type PinId = bigint

export interface Page {
  id: PinId
  number: number
  multihashes: Uint8Array[]
}

export const idOf = ({ cid, isRecursive }: Pin): PinId => BigInt(`0x${hash('sha256', `${isRecursive} ${cid}`).slice(0, 16)}`)

/** The place of `id` in `sorted`, or -1. */
export function indexIn(sorted: BigUint64Array, id: PinId): number {
  const index = lowerBound(sorted.length, (at) => sorted[at] < id)
  return sorted[index] === id ? index : -1
}

export function multihashesIn(page: Buffer): Buffer[] {
  const multihashes: Buffer[] = []
  for (let at = 0, length = 0; (length = multihashLength(page, at)) > 0; at += length) multihashes.push(page.subarray(at, at + length))
  return multihashes
}

function pageKey(id: PinId, number: number): Buffer {
  const key = Buffer.concat([PREFIX], PREFIX.length + 12)
  key.writeUInt32BE(number, key.writeBigUInt64BE(id, PREFIX.length))
  return key
}

export class PinLists {
  #sorted = new BigUint64Array()
  /** The whole lists that `#sorted` does not have yet. */
  readonly #added = new Set<PinId>()
  /** How many pages each list has besides its last, for the few that have any. */
  readonly #pageCounts = new Map<PinId, number>()

  constructor(private readonly db: Database) {}

  async load(): Promise<void> {
    let count = 0
    for await (const key of this.db.keys(under(PREFIX))) {
      const [id, number] = [key.readBigUInt64BE(PREFIX.length), key.readUInt32BE(PREFIX.length + 8)]
      if (number !== LAST_PAGE) this.#notePage(id, number)
      else {
        if (count === this.#sorted.length) this.#resize(count * 2 + 1024)
        this.#sorted[count++] = id
      }
    }
    this.#resize(count)
  }

  /** The pins whose lists are whole, in order. Later writes do not change the array. */
  whole(): BigUint64Array {
    if (this.#added.size === 0) return this.#sorted
    const { length } = this.#sorted
    this.#resize(length + this.#added.size)
    this.#sorted.set([...this.#added], length)
    this.#added.clear()
    return this.#sorted.sort()
  }

  /** The pins whose walks have stored some blocks, and not ended. */
  partial(): PinId[] {
    return [...this.#pageCounts.keys()].filter((id) => !this.isWhole(id))
  }

  isWhole(id: PinId): boolean {
    return this.#added.has(id) || indexIn(this.#sorted, id) >= 0
  }

  /** How many pages a list has besides its last. */
  pageCount(id: PinId): number {
    return this.#pageCounts.get(id) ?? 0
  }

  async save(pages: Page[]): Promise<void> {
    await commit(this.db, (batch) => {
      for (const { id, number, multihashes } of pages) {
        const [key, bytes] = [pageKey(id, number), Buffer.concat(multihashes)]
        // A second walk of a pin must not shorten what the first has published.
        const isShort = number !== LAST_PAGE && multihashes.length < PAGE_ENTRIES
        if (!isShort || bytes.length > (this.db.getSync(key)?.length ?? 0)) batch.put(key, bytes)
      }
    })
    for (const { id, number } of pages) {
      if (number === LAST_PAGE) this.#added.add(id)
      else this.#notePage(id, number)
    }
  }

  async delete(ids: Set<PinId>): Promise<void> {
    await commit(this.db, (batch) => {
      for (const id of ids) for (const key of this.#keysOf(id)) batch.del(key)
    })
    this.#sorted = this.whole().filter((id) => !ids.has(id))
    for (const id of ids) this.#pageCounts.delete(id)
  }

  *pagesOf(id: PinId): Generator<Buffer> {
    for (const key of this.#keysOf(id)) {
      const page = this.db.getSync(key)
      if (page) yield page
    }
  }

  async *pages(): AsyncGenerator<[PinId, Buffer]> {
    for await (const [key, page] of this.db.iterator(under(PREFIX))) yield [key.readBigUInt64BE(PREFIX.length), page]
  }

  #keysOf(id: PinId): Buffer[] {
    return [...Array(this.pageCount(id)).keys(), LAST_PAGE].map((number) => pageKey(id, number))
  }

  #notePage(id: PinId, number: number): void {
    this.#pageCounts.set(id, Math.max(this.pageCount(id), number + 1))
  }

  #resize(length: number): void {
    const resized = new BigUint64Array(length)
    resized.set(this.#sorted.subarray(0, length))
    this.#sorted = resized
  }
}
