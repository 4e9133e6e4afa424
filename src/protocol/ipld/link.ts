/** CIDs to and from bytes and text. Every block has a few, so those with a sha2-256 digest skip the general parser; a property test holds it equal to `multiformats`. */
import { CID } from 'multiformats/cid'
import { Digest } from 'multiformats/hashes/digest'
import { ProtocolError, quoted } from '../errors.js'
import { decodeBase32, encodeBase32 } from './fast-bases.js'

/** Version 1, a codec of one or two bytes, and a whole sha2-256 digest. */
function usualLink({ buffer, byteOffset, length }: Uint8Array): CID | undefined {
  const bytes = new Uint8Array(buffer as ArrayBuffer, byteOffset, length)
  const at = length - 34
  const code = at === 2 ? bytes[1] : (bytes[1] & 0x7f) | (bytes[2] << 7)
  const isCodec = at === 2 ? code < 0x80 : at === 3 && bytes[1] >= 0x80 && bytes[2] > 0 && bytes[2] < 0x80
  if (!isCodec || bytes[0] !== 1 || bytes[at] !== 0x12 || bytes[at + 1] !== 32) return undefined
  return new CID(1, code, new Digest(0x12, 32, bytes.subarray(at + 2), bytes.subarray(at)), bytes)
}

/** The CID may share the bytes' memory. */
export function decodeLink(bytes: Uint8Array): CID {
  return usualLink(bytes) ?? CID.decode(bytes)
}

/** The CID, if it is a usual one in base32. */
export function parseUsualLink(text: string): CID | undefined {
  const bytes = text[0] === 'b' ? decodeBase32(text, 1) : undefined
  return bytes && usualLink(bytes)
}

/** Base58 and base36 take quadratic time, so only base32 may be long. */
export function parseLink(text: string): CID {
  if (text.length > (text[0] === 'b' ? 4096 : 160)) throw new ProtocolError('ERR_MALFORMED', `the link ${quoted(text)} is too long`)
  return parseUsualLink(text) ?? CID.parse(text)
}

export function linkText(cid: CID): string {
  return cid.version === 1 ? encodeBase32('b', cid.bytes) : cid.toString()
}
