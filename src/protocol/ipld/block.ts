import { hash } from 'node:crypto'
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import { blake2b, blake2s } from '@noble/hashes/blake2.js'
import { blake3 } from '@noble/hashes/blake3.js'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { equal } from '../bytes.js'
import { decodeCbor, decodeJson } from './codecs.js'
import { ProtocolError } from '../errors.js'

export type Codec = 'dag-json' | 'dag-cbor'

export interface Block {
  cid: CID
  bytes: Uint8Array
}

const IDENTITY = 0x00
const SHA2_256 = 0x12
const BLAKE3 = 0x1e
const NATIVE_HASHES: Record<number, string | undefined> = {
  [SHA2_256]: 'sha256',
  0x13: 'sha512',
  0x14: 'sha3-512',
  0x15: 'sha3-384',
  0x16: 'sha3-256',
  0x17: 'sha3-224',
  0x20: 'sha384',
  0x1015: 'sha512-256',
  0xb240: 'blake2b512',
  0xb260: 'blake2s256'
}

/** Early publishers cut their digests to 16 bytes. A shorter digest is too easy to collide with. */
const SHORTEST_DIGEST = 16

export function digestOf(code: number, bytes: Uint8Array): Uint8Array {
  const native = NATIVE_HASHES[code]
  if (native) return hash(native, bytes, 'buffer')
  if (code > 0xb200 && code < 0xb240) return blake2b(bytes, { dkLen: code - 0xb200 })
  if (code > 0xb240 && code < 0xb260) return blake2s(bytes, { dkLen: code - 0xb240 })
  if (code === BLAKE3) return blake3(bytes, { dkLen: 64 })
  throw new ProtocolError('ERR_UNSUPPORTED', `the hash function 0x${code.toString(16)} is not supported`)
}

export function checkBlock(cid: CID, bytes: Uint8Array): void {
  const { code, digest } = cid.multihash
  if (code !== IDENTITY && digest.length < SHORTEST_DIGEST) {
    throw new ProtocolError('ERR_UNSUPPORTED', `the digest of ${cid.toString()} is shorter than ${SHORTEST_DIGEST} bytes`)
  }
  if (!equal(digest, code === IDENTITY ? bytes : digestOf(code, bytes).subarray(0, digest.length))) {
    throw new ProtocolError('ERR_BLOCK_MISMATCH', `the ${bytes.length} bytes served for ${cid.toString()} do not match that CID`)
  }
}

/** Does not check the bytes against the CID. */
export function decodeBlock(cid: CID, bytes: Uint8Array, { nesting }: { nesting: number }): unknown {
  if (cid.code === dagJson.code) return decodeJson('the block', bytes, nesting)
  if (cid.code === dagCbor.code) return decodeCbor('the block', bytes, nesting)
  throw new ProtocolError('ERR_UNSUPPORTED', `the codec 0x${cid.code.toString(16)} is neither dag-json nor dag-cbor`)
}

export function encodeBlock(value: unknown, codec: Codec = 'dag-json'): Block {
  const { code, encode } = codec === 'dag-json' ? dagJson : dagCbor
  const bytes = encode(value)
  return { cid: CID.createV1(code, Digest.create(SHA2_256, new Uint8Array(digestOf(SHA2_256, bytes)))), bytes }
}
