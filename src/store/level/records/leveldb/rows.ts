/** Reads the rows of any table that LevelDB has written, and checks every checksum, which LevelDB never does. coding.ts has the layout. */
import snappy from 'snappyjs'
import type { Row } from './batch.js'
import { FOOTER_BYTES, MAGIC, TAG_BYTES, TRAILER_BYTES, VarintReader } from './coding.js'
import { extend, masked, storedChecksum } from './crc32c.js'
import { Corruption } from './table.js'

const SNAPPY = 1

/** Gives fewer bytes than asked for at the end of the file. */
export type ReadAt = (position: number, length: number) => Buffer

interface BlockHandle {
  position: number
  length: number
}

/** A data block, and a key from its last up to the next block's first. */
export type IndexEntry = BlockHandle & { limit: string }

function nextHandle(reader: VarintReader): BlockHandle {
  return { position: reader.next(), length: reader.next() }
}

/** The block as it is stored, with its trailer. */
function readChecked(read: ReadAt, { position, length }: BlockHandle): Buffer {
  const bytes = read(position, length + TRAILER_BYTES)
  if (bytes.length < length + TRAILER_BYTES) throw new Corruption('has lost its end')
  if (storedChecksum(bytes.subarray(0, length + 1)) !== bytes.readUInt32LE(length + 1))
    throw new Corruption(`has a wrong checksum in the block at byte ${position}`)
  return bytes
}

function readBlock(read: ReadAt, handle: BlockHandle): Buffer {
  const bytes = readChecked(read, handle)
  const { length } = handle
  return bytes[length] === SNAPPY ? snappy.uncompress(bytes.subarray(0, length)) : bytes.subarray(0, length)
}

function pairsOf(block: Buffer): [key: string, value: Buffer][] {
  const end = block.length < 4 ? -1 : block.length - 4 * (block.readUInt32LE(block.length - 4) + 1)
  const reader = new VarintReader(block)
  const pairs: [string, Buffer][] = []
  for (let key = ''; reader.at < end;) {
    const [shared, own, length] = [reader.next(), reader.next(), reader.next()]
    key = key.slice(0, shared) + block.toString('latin1', reader.at, (reader.at += own))
    if (key.length < TAG_BYTES) throw new Corruption('has a block that makes no sense')
    pairs.push([key, block.subarray(reader.at, (reader.at += length))])
  }
  if (reader.at !== end) throw new Corruption('has a block that makes no sense')
  return pairs
}

export function readRows(read: ReadAt, handle: BlockHandle): Row[] {
  return pairsOf(readBlock(read, handle)).map(([stored, value]) => {
    // The tag is little-endian: one byte that tells a value from a deletion, then the sequence number.
    const tag = stored.length - TAG_BYTES
    let sequence = 0
    for (let at = stored.length - 1; at > tag; at--) sequence = sequence * 256 + stored.charCodeAt(at)
    const type = stored.charCodeAt(tag)
    const row: Row = { key: stored.slice(0, tag), sequence, value: type === 0 && value.length === 0 ? undefined : value }
    if (row.value && type !== 1) row.isMistagged = true
    return row
  })
}

/** A row's key with its tag, as a manifest has it. */
export function storedKeyOf({ key, sequence, value }: Row): Buffer {
  const stored = Buffer.from(key.padEnd(key.length + TAG_BYTES), 'latin1')
  stored.writeBigUInt64LE(BigInt(sequence) * 256n + (value ? 1n : 0n), key.length)
  return stored
}

function readFooter(read: ReadAt, size: number): { meta: BlockHandle; index: BlockHandle } {
  const footer = read(Math.max(0, size - FOOTER_BYTES), FOOTER_BYTES)
  if (footer.length < FOOTER_BYTES || !footer.subarray(-MAGIC.length).equals(MAGIC)) throw new Corruption('has lost its end')
  const reader = new VarintReader(footer)
  const handles = { meta: nextHandle(reader), index: nextHandle(reader) }
  if (Object.values(handles).some(({ position, length }) => position + length > size))
    throw new Corruption('has a footer that makes no sense')
  return handles
}

export function readIndex(read: ReadAt, size: number): IndexEntry[] {
  return pairsOf(readBlock(read, readFooter(read, size).index)).map(([stored, handle]) => ({
    ...nextHandle(new VarintReader(handle)),
    limit: stored.slice(0, -TAG_BYTES)
  }))
}

/** Finds blocks with no index: one ends where the bytes that follow are the checksum of those before. */
function* findBlocks(file: Buffer): Iterable<BlockHandle> {
  let crc = -1
  for (let position = 0, summed = 0, at = 1; at + TRAILER_BYTES <= file.length; at++) {
    if (file[at] > SNAPPY) continue
    crc = extend(crc, file.subarray(summed, (summed = at + 1)))
    if (masked(crc) !== file.readUInt32LE(at + 1)) continue
    yield { position, length: at - position }
    position = summed = at += TRAILER_BYTES
    crc = -1
  }
}

function readerOf(file: Buffer): ReadAt {
  return (position, length) => file.subarray(position, position + length)
}

/** Throws a `Corruption`, whose message follows the file's name, unless every block of the first `size` bytes is sound. */
export function checkTable(file: Buffer, size: number): void {
  const read = readerOf(file)
  // A wrong bit in a filter would hide rows from LevelDB.
  const filters = pairsOf(readBlock(read, readFooter(read, size).meta)).map(([, handle]) => nextHandle(new VarintReader(handle)))
  for (const handle of [...readIndex(read, size), ...filters]) readChecked(read, handle)
}

function unlessCorrupt<T>(step: () => T): T | undefined {
  try {
    return step()
  } catch (error) {
    if (error instanceof Corruption) return undefined
    throw error
  }
}

/** The rows of every sound data block of a whole file, in the order of their keys. */
export function* salvageRows(file: Buffer): Iterable<Row> {
  const read = readerOf(file)
  const index = unlessCorrupt(() => readIndex(read, file.length))
  for (const handle of index ?? findBlocks(file)) {
    const rows = unlessCorrupt(() => readRows(read, handle))
    // Without an index, the first block that is no list of rows is the filter, which follows the data.
    if (!rows && !index) return
    yield* rows ?? []
  }
}
