import type { FileHandle } from 'node:fs/promises'
import * as dagCbor from '@ipld/dag-cbor'
import { varint } from 'multiformats'
import { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'

/** go-car's limit for a header, which we take for blocks too. */
export const MAX_SECTION = 32 * 1024 * 1024

const V2_HEADER_BYTES = 40
const INDEX_SORTED = 0x0400
const MULTIHASH_INDEX_SORTED = 0x0401

export interface CarFile {
  path: string
  file: FileHandle
  size: number
}

export function badCar(car: CarFile, offset: number, problem: string): IpnidError {
  return new IpnidError('ERR_BAD_CAR', `${car.path}, offset ${offset}: ${problem}`)
}

async function readAt(car: CarFile, offset: number, length: number, what: string): Promise<Buffer> {
  if (offset + length > car.size) throw badCar(car, offset, `truncated: the file ends at ${car.size}, before the end of ${what}`)
  return (await car.file.read(Buffer.alloc(length), 0, length, offset)).buffer
}

/** The value of the varint at the start of `bytes` and its length, or nothing when it does not end there. */
export function leadingVarint(bytes: Uint8Array): [value: number, length: number] | undefined {
  try {
    return varint.decode(bytes.subarray(0, 8))
  } catch {
    return undefined
  }
}

async function varintAt(car: CarFile, offset: number): Promise<[value: number, length: number] | undefined> {
  return leadingVarint((await car.file.read(Buffer.alloc(8, 0x80), 0, 8, offset)).buffer)
}

/** A CARv1 header, or a CARv2's pragma, which has no roots. */
async function headerAt(car: CarFile, offset: number): Promise<{ roots?: CID[]; end: number }> {
  const [length, skip] = (await varintAt(car, offset)) ?? [0, 0]
  if (length === 0 || length > MAX_SECTION) throw badCar(car, offset, 'not a CAR header')
  const bytes = await readAt(car, offset + skip, length, 'the header')
  let header: { version?: unknown; roots?: unknown } | null
  try {
    header = dagCbor.decode(bytes)
  } catch {
    header = null
  }
  const end = offset + skip + length
  if (header?.version === 2 && offset === 0 && length === 10) return { end }
  const roots = header?.roots
  if (header?.version === 1 && Array.isArray(roots) && roots.every((root) => CID.asCID(root))) return { roots, end }
  throw badCar(car, offset, 'not a CAR header of version 1 or 2')
}

/** We use nothing of a CARv2's index, but a file that ends inside it is a broken copy. */
async function checkIndexLength(car: CarFile, start: number): Promise<void> {
  await readAt(car, start, 2, 'the index')
  const [codec, skip] = (await varintAt(car, start)) ?? [0, 0]
  let offset = start + skip
  const next = async (length: number): Promise<Buffer> => readAt(car, (offset += length) - length, length, 'the index')
  const skipBuckets = async (): Promise<void> => {
    for (let buckets = (await next(4)).readInt32LE(); buckets > 0; buckets--) {
      const length = Number((await next(12)).readBigUInt64LE(4))
      offset += length
    }
  }
  if (codec === INDEX_SORTED) await skipBuckets()
  if (codec === MULTIHASH_INDEX_SORTED) {
    for (let codes = (await next(4)).readInt32LE(); codes > 0; codes--) await next(8).then(skipBuckets)
  }
  if (offset > car.size) throw badCar(car, start, `truncated: the file ends at ${car.size}, before the end of the index`)
}

export async function startsAsCar(car: CarFile): Promise<boolean> {
  return headerAt(car, 0).then(
    () => true,
    () => false
  )
}

/** The roots, and the stretch of the file that holds the blocks. `end` lies past the end of a truncated file. */
export async function readCarLayout(car: CarFile): Promise<{ roots: CID[]; start: number; end: number }> {
  const first = await headerAt(car, 0)
  if (first.roots) return { roots: first.roots, start: first.end, end: car.size }

  const header = await readAt(car, first.end, V2_HEADER_BYTES, 'the CARv2 header')
  const [dataOffset, dataSize, indexOffset] = [16, 24, 32].map((at) => Number(header.readBigUInt64LE(at)))
  if (dataOffset < first.end + V2_HEADER_BYTES) throw badCar(car, first.end, 'the CARv2 header places the data inside itself')
  await readAt(car, dataOffset, 1, 'the header')
  const { roots = [], end: start } = await headerAt(car, dataOffset)
  const end = dataOffset + dataSize
  if (end < start) throw badCar(car, first.end, 'the CARv2 header gives the data too small a size')
  if (indexOffset > 0 && end <= car.size) await checkIndexLength(car, indexOffset)
  return { roots, start, end }
}
