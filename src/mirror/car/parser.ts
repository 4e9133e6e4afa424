/**
 * Cuts a CAR into its blocks, which it does not check. @ipld/car awaits every field, and so costs more than a small block's decoding.
 *
 *   version 1:   | varint | header | and for each block: | varint | CID | bytes |
 *   version 2:   | PRAGMA | 16 bytes | offset of the data (8) | its size (8) | 8 bytes | … | the data: a CAR of version 1 | an index |
 */
import { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'
import type { Block } from '../../protocol/ipld/block.js'
import { equal, NO_BYTES, varintSize, varintValue, view } from '../../protocol/bytes.js'
import { decodeLink } from '../../protocol/ipld/link.js'
import { takeBytes } from '../../util/buffer-pool.js'

/** `{"version": 2}`, in the place of a version 1 header. */
const PRAGMA = Buffer.from('\xa1\x67version\x02', 'latin1')
const V2_HEADER = { bytes: 40, dataOffsetAt: 16, dataSizeAt: 24 }
const LONGEST_VARINT = 8
/** Room in a section for the CID before a block of the largest size. */
const CID_BYTES = 256

/** A step yields how many bytes it wants next, and is given them. */
type Steps<Result, Found = never> = Generator<number | Found, Result, Uint8Array>

const damaged = (why: string): IpnidError => new IpnidError('ERR_BAD_CAR', why)

function blockOf(section: Uint8Array): Block {
  try {
    const { size } = CID.inspectBytes(section)
    return { cid: decodeLink(section.subarray(0, size)), bytes: section.subarray(size) }
  } catch {
    throw damaged('a section does not begin with a CID')
  }
}

export class CarParser {
  private readonly steps = this.file()
  private wanted = this.steps.next().value as number
  /** Wanted bytes that span pieces gather here. */
  private room: Uint8Array = NO_BYTES
  private gathered = 0
  private position = 0
  private isBetweenBlocks = false
  /** True once a version 2 file's data has ended. */
  isDone = false
  /** The header of version 1, not decoded, once it is read. */
  header?: Uint8Array

  /** A longer section than `blockSize` allows is refused before it is gathered. */
  constructor(private readonly blockSize: number) {}

  /** The blocks that end in the file's next piece. Each holds only until the next is asked for, as its memory is used again. */
  *blocksIn(piece: Uint8Array): Generator<Block, void> {
    for (let at = 0; at < piece.length && !this.isDone;) {
      let bytes = piece.subarray(at, (at += this.wanted - this.gathered))
      if (bytes.length < this.wanted) {
        if (this.room.length < this.wanted) this.room = new Uint8Array(takeBytes(this.wanted).buffer)
        this.room.set(bytes, this.gathered)
        if ((this.gathered += bytes.length) < this.wanted) return
        bytes = this.room.subarray(0, this.wanted)
        this.gathered = 0
      }
      this.position += bytes.length
      this.isBetweenBlocks = false
      let step = this.steps.next(bytes)
      for (; typeof step.value === 'object'; step = this.steps.next()) yield step.value
      if (step.done) this.isDone = true
      else this.wanted = step.value
    }
  }

  /** Throws if the file has ended too early. */
  end(): void {
    if (!this.isDone && !this.isBetweenBlocks) throw damaged('it is cut short')
  }

  private *file(): Steps<void, Block> {
    let end = Infinity
    let first = yield* this.section()
    if (equal(first, PRAGMA)) {
      const header = view(yield V2_HEADER.bytes)
      const start = Number(header.readBigUInt64LE(V2_HEADER.dataOffsetAt))
      end = start + Number(header.readBigUInt64LE(V2_HEADER.dataSizeAt))
      if (start !== this.position) yield this.checked(start - this.position)
      first = yield* this.section()
    }
    this.header = new Uint8Array(first)
    while (this.position < end) {
      this.isBetweenBlocks = end === Infinity
      yield blockOf(yield* this.section())
    }
  }

  private *section(): Steps<Uint8Array> {
    const varint = new Uint8Array(LONGEST_VARINT)
    for (let at = 0; at < varint.length && (at === 0 || varint[at - 1] >= 0x80); at++) varint[at] = (yield 1)[0]
    return yield this.checked(varintValue(varint, 0, varintSize(varint, 0)))
  }

  private checked(length: number): number {
    if (length <= 0) throw damaged('a section has no valid length')
    if (length > this.blockSize + CID_BYTES) throw damaged(`a section of ${length} bytes is beyond limits.blockSize`)
    return length
  }
}
