import { varint } from 'multiformats'
import { ProtocolError } from './errors.js'

export const NO_BYTES = new Uint8Array(0)

/** The same memory as a Buffer. */
export function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** Joins into memory of its own, never a slice of Node's shared pool. */
export function join(parts: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0))
  let offset = 0
  for (const part of parts) {
    joined.set(part, offset)
    offset += part.length
  }
  return joined
}

export function equal(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}

export function base64(bytes: Uint8Array): string {
  return view(bytes).toString('base64')
}

/** Takes base64 with or without padding. Buffer alone would skip characters that do not belong. The result may be a slice of Node's shared pool. */
export function fromBase64(text: string): Uint8Array {
  if (!/^[A-Za-z0-9+/]*={0,2}$/.test(text)) throw new ProtocolError('ERR_MALFORMED', 'bytes are not written in base64')
  const { buffer, byteOffset, length } = Buffer.from(text, 'base64')
  return new Uint8Array(buffer, byteOffset, length)
}

export function varintBytes(value: number): Uint8Array {
  return varint.encodeTo(value, new Uint8Array(varint.encodingLength(value)))
}

/** The size of the varint at `offset`; 0 if it is cut, padded or over 9 bytes, all of which multiformats forbid. */
export function varintSize(bytes: Uint8Array, offset: number): number {
  for (let size = 1; size <= 9 && offset + size <= bytes.length; size++) {
    const byte = bytes[offset + size - 1]
    if (byte < 0x80) return byte === 0 && size > 1 ? 0 : size
  }
  return 0
}

export function varintValue(bytes: Uint8Array, offset: number, size: number): number {
  let value = 0
  for (let i = offset + size - 1; i >= offset; i--) value = value * 128 + (bytes[i] & 0x7f)
  return value
}

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b
}
