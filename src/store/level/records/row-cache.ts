import { constants } from 'node:buffer'

/** A row's number and its length come before its text. */
const HEADER = 6
const LONGEST_ROW = 1024
/** Room for a row in every other slot, since not every number has a row. */
const BYTES_A_SLOT = 32

/**
 * The latest rows that were put, by number, in a ring of bytes. It makes no object for a row, so it costs the garbage
 * collector nothing however many it holds. Its memory is touched only as it fills.
 */
export class RowCache {
  private readonly ring: Buffer
  /** For a number's slot, the count of bytes that were written up to its row. 0 for none. */
  private readonly slots: Float64Array
  private written: number
  /** Rows written before this position have been cleared. */
  private start: number

  constructor(bytes: number) {
    this.ring = Buffer.alloc(Math.min(Math.max(bytes, 4 * LONGEST_ROW), constants.MAX_LENGTH))
    this.slots = new Float64Array(Math.floor(this.ring.length / BYTES_A_SLOT))
    this.start = this.written = this.ring.length
  }

  get(number: number): string | undefined {
    const { ring } = this
    const position = this.slots[number % this.slots.length]
    if (position < this.start || position < this.written - ring.length) return undefined
    const at = position % ring.length
    return ring.readUInt32LE(at) === number ? ring.toString('utf8', at + HEADER, at + HEADER + ring.readUInt16LE(at + 4)) : undefined
  }

  /** A `text` of `undefined` forgets the row. */
  set(number: number, text: string | undefined): void {
    const { ring, slots } = this
    slots[number % slots.length] = 0
    if (text === undefined || text.length > LONGEST_ROW) return
    const room = ring.length - (this.written % ring.length)
    if (room < HEADER + 3 * text.length) this.written += room
    const at = this.written % ring.length
    const length = ring.write(text, at + HEADER)
    ring.writeUInt32LE(number, at)
    ring.writeUInt16LE(length, at + 4)
    slots[number % slots.length] = this.written
    this.written += HEADER + length
  }

  clear(): void {
    this.start = this.written
  }
}
