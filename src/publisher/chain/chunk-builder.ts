import { hash } from 'node:crypto'
import * as dagJson from '@ipld/dag-json'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { sha256 } from 'multiformats/hashes/sha2'
import type { Block } from '../../protocol/ipld/block.js'

const DIGITS = Buffer.from('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/')
const FIRST = Buffer.from('{"Entries":[{"/":{"bytes":"')
const BETWEEN = Buffer.from('"}},{"/":{"bytes":"')
/** Enough for the start and the end, with its link. */
const FRAME_BYTES = 160

const entryBytes = (length: number): number => BETWEEN.length + Math.ceil((length * 4) / 3)

/**
 * Writes what `encodeChunk` gives, with no object for an entry. With the general encoder, publishing a CAR of small blocks
 * takes nearly twice the processor time. A chunk must have an entry.
 */
export class ChunkBuilder {
  count = 0
  #bytes: Buffer
  #size = 0

  /** Starts with room for `count` multihashes of that `length`. */
  constructor(count = 16, length = 34) {
    this.#bytes = Buffer.allocUnsafeSlow(FRAME_BYTES + count * entryBytes(length))
  }

  add(source: Uint8Array, start = 0, end = source.length): void {
    const needed = this.#size + entryBytes(end - start) + FRAME_BYTES - FIRST.length
    if (needed > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], needed * 2)
    const bytes = this.#bytes
    const opening = this.count++ === 0 ? FIRST : BETWEEN
    let size = this.#size
    for (let at = 0; at < opening.length; at++) bytes[size++] = opening[at]
    // Base64 with no padding: a last group of one or two bytes has two or three digits.
    for (let at = start; at < end; at += 3) {
      const group = (source[at] << 16) | (at + 1 < end ? source[at + 1] << 8 : 0) | (at + 2 < end ? source[at + 2] : 0)
      bytes[size++] = DIGITS[group >> 18]
      bytes[size++] = DIGITS[(group >> 12) & 63]
      if (at + 1 < end) bytes[size++] = DIGITS[(group >> 6) & 63]
      if (at + 2 < end) bytes[size++] = DIGITS[group & 63]
    }
    this.#size = size
  }

  finish(next?: CID): Block {
    const ending = `"}}]${next ? `,"Next":{"/":"${next.toString()}"}` : ''}}`
    const bytes = this.#bytes.subarray(0, this.#size + this.#bytes.write(ending, this.#size))
    return { cid: CID.createV1(dagJson.code, Digest.create(sha256.code, hash('sha256', bytes, 'buffer'))), bytes }
  }
}
