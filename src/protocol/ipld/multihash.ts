import { join, varintSize, varintValue } from '../bytes.js'
import { ProtocolError } from '../errors.js'

/** Well-formed multihashes, back to back. */
export interface MultihashBatch {
  bytes: Uint8Array
  count: number
}

/** The length of the multihash at `offset`, or 0 if it is malformed or cut. Any hash function will do. */
export function multihashLength(bytes: Uint8Array, offset: number): number {
  let length: number
  if (bytes[offset] < 0x80 && bytes[offset + 1] < 0x80) {
    length = 2 + bytes[offset + 1]
  } else {
    const codeSize = varintSize(bytes, offset)
    const lengthSize = codeSize && varintSize(bytes, offset + codeSize)
    if (lengthSize === 0) return 0
    length = codeSize + lengthSize + varintValue(bytes, offset + codeSize, lengthSize)
  }
  return offset + length <= bytes.length ? length : 0
}

export function isMultihash(bytes: Uint8Array): boolean {
  return bytes.length > 0 && multihashLength(bytes, 0) === bytes.length
}

/** The bytes of a caller's multihash, given as bytes, as a multihash object or as a CID of any version of `multiformats`. */
export function multihashIn(value: unknown): Uint8Array | undefined {
  const fields = value as { bytes?: unknown; multihash?: { bytes?: unknown } } | null | undefined
  const bytes = value instanceof Uint8Array ? value : (fields?.multihash ?? fields)?.bytes
  return bytes instanceof Uint8Array && isMultihash(bytes) ? bytes : undefined
}

/** Drops the malformed ones. The batch has an `ArrayBuffer` to itself. */
export function packMultihashes(multihashes: Iterable<Uint8Array>): MultihashBatch {
  const kept = [...multihashes].filter(isMultihash)
  return { bytes: join(kept), count: kept.length }
}

/** Views into the batch, not copies. */
export function* eachMultihash({ bytes, count }: MultihashBatch): Iterable<Uint8Array> {
  for (let i = 0, offset = 0; i < count; i++) {
    const length = multihashLength(bytes, offset)
    if (length === 0) throw new ProtocolError('ERR_MALFORMED', `multihash ${i} of a batch of ${count} is malformed`)
    yield bytes.subarray(offset, (offset += length))
  }
}
