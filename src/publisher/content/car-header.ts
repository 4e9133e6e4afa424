import type { FileHandle } from 'node:fs/promises'
import { readHeader } from '@ipld/car/decoder'
import * as dagCbor from '@ipld/dag-cbor'
import { decodeFirst } from 'cborg'
import { varint } from 'multiformats'
import { CID } from 'multiformats/cid'
import { codeOf, IpnidError, messageOf } from '../../errors.js'

/** go-car's limit for a header, which we take for blocks too. */
export const MAX_SECTION = 32 * 1024 * 1024

const V2_PRAGMA = Buffer.from('0aa16776657273696f6e02', 'hex')
const INDEX_SORTED = 0x0400
const MULTIHASH_INDEX_SORTED = 0x0401

export interface CarFile {
  path: string
  file: FileHandle
  size: number
}

interface CarLayout {
  roots: CID[]
  /** The range of the file that holds the blocks. In a truncated CARv2, `end` lies past the end of the file. */
  start: number
  end: number
  /** Where a CARv2's index starts, if it has one. */
  index?: number
}

export function badCar(car: CarFile, offset: number, problem: string): IpnidError {
  return new IpnidError('ERR_BAD_CAR', `${car.path}, offset ${offset}: ${problem}`)
}

/** Gives fewer bytes than `length` when the file ends first. */
async function readUpTo(car: CarFile, offset: number, length: number): Promise<Buffer> {
  if (offset >= car.size) return Buffer.alloc(0)
  const { buffer, bytesRead } = await car.file.read(Buffer.alloc(length), 0, length, offset)
  return buffer.subarray(0, bytesRead)
}

async function readExactly(car: CarFile, offset: number, length: number): Promise<Buffer> {
  if (offset + length > car.size) throw badCar(car, offset, `truncated: the file ends at ${car.size}, before the end of the header`)
  return readUpTo(car, offset, length)
}

/** The value of the varint at the start of `bytes` and its length, or nothing when it is malformed or does not end there. */
export function leadingVarint(bytes: Uint8Array): [value: number, length: number] | undefined {
  try {
    return varint.decode(bytes.subarray(0, 8))
  } catch {
    return undefined
  }
}

/**
 * Rewrites a CARv1 header as strict dag-cbor, which is all that @ipld/car reads. go-car reads any CBOR, takes roots without
 * their tag, and itself writes `null` for no roots. Bytes that are no CARv1 header are returned as they are.
 */
function normalized(bytes: Uint8Array): Uint8Array {
  try {
    const [header] = decodeFirst(bytes, { tags: dagCbor.decodeOptions.tags }) as [{ version?: unknown; roots?: unknown[] }, Uint8Array]
    if (header.version !== 1) return bytes
    const roots = (header.roots ?? []).map((root) => (root instanceof Uint8Array ? CID.decode(root.subarray(1)) : root))
    return dagCbor.encode({ version: 1, roots })
  } catch {
    return bytes
  }
}

/** Refuses with `ERR_BAD_CAR`. */
export async function readCarLayout(car: CarFile): Promise<CarLayout> {
  let headerStart = 0
  const reader: Parameters<typeof readHeader>[0] = {
    pos: 0,
    seek: (length) => {
      if (length < 0) throw badCar(car, V2_PRAGMA.length, 'the CARv2 header places the data inside itself: was the file finished?')
      reader.pos += length
    },
    // @ipld/car asks for an inexact length only to read the varint that starts a header.
    upTo: async (length) => {
      headerStart = reader.pos
      await readExactly(car, reader.pos, 1)
      return readUpTo(car, reader.pos, length)
    },
    exactly: async (length, seek) => {
      if (length > MAX_SECTION) throw new RangeError(`it claims more than the limit of ${MAX_SECTION} bytes`)
      const bytes = await readExactly(car, reader.pos, length)
      if (seek) reader.pos += length
      return normalized(bytes)
    }
  }
  const header = await readHeader(reader).catch((error: unknown) => {
    // An error with a code is ours or the file system's.
    throw codeOf(error) ? error : badCar(car, headerStart, `not a CAR header (${messageOf(error)})`)
  })
  const { roots } = header
  if (header.version === 1) return { roots, start: reader.pos, end: car.size }
  const end = header.dataOffset + header.dataSize
  if (end < reader.pos) throw badCar(car, V2_PRAGMA.length, 'the CARv2 header gives the data too small a size')
  return { roots, start: reader.pos, end, index: header.indexOffset || undefined }
}

/** True also of a CARv2 that is damaged after its pragma. */
export async function startsAsCar(car: CarFile): Promise<boolean> {
  if (V2_PRAGMA.equals(await readUpTo(car, 0, V2_PRAGMA.length))) return true
  return readCarLayout(car).then(
    () => true,
    () => false
  )
}

/** Whether the file ends before the CARv2 index at `start` does. Of an index in an unknown format, only the start is looked for. */
export async function isIndexCut(car: CarFile, start: number): Promise<boolean> {
  const [codec, skip] = leadingVarint(await readUpTo(car, start, 8)) ?? [0, 2]
  let offset = start + skip
  // Past the end of the file, `next` gives zeros.
  const next = async (length: number): Promise<Buffer> => Buffer.concat([await readUpTo(car, (offset += length) - length, length)], length)
  const skipBuckets = async (): Promise<void> => {
    for (let buckets = (await next(4)).readInt32LE(); buckets > 0 && offset <= car.size; buckets--) {
      const length = Number((await next(12)).readBigUInt64LE(4))
      offset += length
    }
  }
  if (codec === INDEX_SORTED) await skipBuckets()
  if (codec === MULTIHASH_INDEX_SORTED) {
    for (let codes = (await next(4)).readInt32LE(); codes > 0 && offset <= car.size; codes--) await next(8).then(skipBuckets)
  }
  return offset > car.size
}
