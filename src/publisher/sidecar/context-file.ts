/**
 * One context's multihashes, which have one length, and when each was last provided.
 *
 *   CAPACITY times    uint32, little-endian: the running time in quarter seconds, or 0 for an entry that no longer counts;
 *                     the top bit makes the parity even
 *   multihashes       back to back, only ever appended
 *
 * Writes are synchronous, so they survive the process once a call has returned; `sync` makes them survive the machine.
 */
import { closeSync, constants, fdatasync, fstatSync, openSync, readSync, writeSync } from 'node:fs'
import { promisify } from 'node:util'
import { multihashLength } from '../../protocol/ipld/multihash.js'
import { readRange } from '../content/source.js'

/** Entries in one context. More would mean fewer advertisements for a burst, but more to advertise again when one entry expires. */
export const CAPACITY = 65_536
/** The stamp of an entry that no longer counts. */
export const VOID = 0

const TIME_UNIT_MS = 250
const TIMES_BYTES = CAPACITY * 4
const oneTime = Buffer.alloc(4)

/** A stamp is a running time as the file has it. This rounds up, so that nothing expires early. */
export const stampOf = (milliseconds: number): number => Math.floor(milliseconds / TIME_UNIT_MS) + 1
export const timeOf = (stamp: number): number => stamp * TIME_UNIT_MS

export const entryOffset = (index: number, width: number): number => TIMES_BYTES + index * width

function parityOf(word: number): number {
  for (let shift = 16; shift > 0; shift >>= 1) word ^= word >>> shift
  return word & 1
}

const STAMP_BITS = 0x7fffffff
const withParity = (stamp: number): number => (stamp | (parityOf(stamp) << 31)) >>> 0

/** Entries `from` up to `to`, or fewer if the file is shorter. */
export function readEntries(path: string, width: number, from: number, to: number): Promise<Buffer> {
  return readRange(path, entryOffset(from, width), (to - from) * width)
}

export class ContextFile {
  readonly #descriptor: number
  readonly #oneEntry: Buffer
  #written: number
  #pending: Uint8Array[] = []
  #pendingStamps: number[] = []

  /** Creates the file if it is absent. `now` gives the running time. */
  constructor(
    path: string,
    private readonly width: number,
    private readonly now: () => number
  ) {
    this.#descriptor = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600)
    this.#oneEntry = Buffer.alloc(width)
    this.#written = Math.min(Math.floor(Math.max(fstatSync(this.#descriptor).size - TIMES_BYTES, 0) / width), CAPACITY)
  }

  get count(): number {
    return this.#written + this.#pending.length
  }

  /** Returns the entry's index. It is in the file after `flush`. */
  append(multihash: Uint8Array, stamp: number): number {
    this.#pending.push(multihash)
    this.#pendingStamps.push(stamp)
    return this.count - 1
  }

  flush(): void {
    if (this.#pending.length === 0) return
    const stamps = Buffer.allocUnsafe(this.#pending.length * 4)
    this.#pendingStamps.forEach((stamp, index) => stamps.writeUInt32LE(withParity(stamp), index * 4))
    this.#write(stamps, this.#written * 4)
    this.#write(Buffer.concat(this.#pending), entryOffset(this.#written, this.width))
    this.#written = this.count
    this.#pending = []
    this.#pendingStamps = []
  }

  sync(): Promise<void> {
    return promisify(fdatasync)(this.#descriptor)
  }

  holds(index: number, multihash: Uint8Array): boolean {
    if (index >= this.count) return false
    if (index >= this.#written) return Buffer.compare(this.#pending[index - this.#written], multihash) === 0
    readSync(this.#descriptor, this.#oneEntry, 0, this.width, entryOffset(index, this.width))
    return this.#oneEntry.equals(multihash)
  }

  stamp(index: number): number {
    readSync(this.#descriptor, oneTime, 0, 4, index * 4)
    return this.#checked(oneTime.readUInt32LE(), index)
  }

  setStamp(index: number, stamp: number): void {
    if (index >= this.#written) return void (this.#pendingStamps[index - this.#written] = stamp)
    oneTime.writeUInt32LE(withParity(stamp))
    this.#write(oneTime, index * 4)
  }

  /** Four bytes for each entry, without the parity. */
  stamps(): Buffer<ArrayBuffer> {
    const stamps = this.#read(this.#written * 4, 0)
    for (let at = 0; at < stamps.length; at += 4) stamps.writeUInt32LE(this.#checked(stamps.readUInt32LE(at), at / 4), at)
    return stamps
  }

  /** For a file that was written without parity. */
  addParity(): void {
    const stamps = this.#read(this.#written * 4, 0)
    for (let at = 0; at < stamps.length; at += 4) stamps.writeUInt32LE(withParity(stamps.readUInt32LE(at) & STAMP_BITS), at)
    this.#write(stamps, 0)
  }

  /** Without those at the end that are no multihashes, as a power cut may leave. The next one appended takes their place. */
  entries(): Buffer<ArrayBuffer> {
    const bytes = this.#read(this.#written * this.width, TIMES_BYTES)
    while (this.#written > 0 && multihashLength(bytes, (this.#written - 1) * this.width) !== this.width) this.#written--
    return bytes.subarray(0, this.#written * this.width)
  }

  close(): void {
    closeSync(this.#descriptor)
  }

  /** A damaged stamp becomes the present, so that nothing expires early, or never. */
  #checked(word: number, index: number): number {
    if (parityOf(word) === 0) return word & STAMP_BITS
    const stamp = stampOf(this.now())
    this.setStamp(index, stamp)
    return stamp
  }

  #read(length: number, position: number): Buffer<ArrayBuffer> {
    const bytes = Buffer.allocUnsafeSlow(length)
    return bytes.fill(0, readSync(this.#descriptor, bytes, 0, length, position))
  }

  #write(bytes: Buffer, position: number): void {
    for (let done = 0; done < bytes.length;) done += writeSync(this.#descriptor, bytes, done, bytes.length - done, position + done)
  }
}
