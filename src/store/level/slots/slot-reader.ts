/**
 * The file `slots` has what a hit needs of each number, at a place that follows from the number, so that any thread finds it
 * with one read however many there are. It is derived from the records, which answer wherever a slot is empty or damaged.
 *
 *   | CRC-32 of the rest, seeded with the number | 156 bytes, of which the first is not zero |
 */
import { read, readSync } from 'node:fs'
import { crc32 } from 'node:zlib'
import { ReadPlace } from '../records/read-place.js'

export const SLOT_BYTES = 160
export const CHECKSUM_BYTES = 4
/** A power of two. Numbers that share a version only cost each other a read. */
export const VERSIONS = 2 ** 16

export interface SharedSlots {
  fd: number
  /** Each rises after a write to the slot of one of its numbers. One more is zero while the file may not be read. */
  versions: Int32Array
}

export class SlotReader {
  readonly place = new ReadPlace()
  protected readonly slot = Buffer.alloc(SLOT_BYTES)
  protected readonly content = this.slot.subarray(CHECKSUM_BYTES)

  constructor(readonly shared: SharedSlots) {}

  /** What was read of a slot after this call holds for as long as this gives the same. */
  versionOf(number: number): number {
    return Atomics.load(this.shared.versions, number & (VERSIONS - 1))
  }

  /** The slot's content, valid until the next call. Absent if it is empty or damaged, or is being written. */
  read(number: number): Buffer | undefined {
    const { slot, content, place } = this
    const { fd, versions } = this.shared
    if (Atomics.load(versions, VERSIONS) === 0) return undefined
    try {
      const start = performance.now()
      const length = readSync(fd, slot, 0, SLOT_BYTES, number * SLOT_BYTES)
      place.readAtOnce(start)
      return length === SLOT_BYTES && content[0] !== 0 && crc32(content, number) === slot.readUInt32LE(0) ? content : undefined
    } catch {
      return undefined
    }
  }

  /** While reads reach the disk, what to wait for so that `read` does not. */
  fetch(number: number): Promise<unknown> | undefined {
    if (!this.place.takePool()) return undefined
    return new Promise((resolve) => read(this.shared.fd, Buffer.allocUnsafe(SLOT_BYTES), 0, SLOT_BYTES, number * SLOT_BYTES, resolve))
  }
}
