/**
 * The hash functions and digest lengths that CARs hold but `checkBlock` refuses. It is strict because an indexer reads strangers'
 * blocks; a CAR is the user's own, so here a weak hash still serves to find damage. Loaded only when such a block is met.
 */
import { createHash, getHashes, hash } from 'node:crypto'
import { blake3 } from '@noble/hashes/blake3.js'
import { kt128 } from '@noble/hashes/sha3-addons.js'
import { keccak_224, keccak_256, keccak_384, keccak_512 } from '@noble/hashes/sha3.js'
import type { MultihashDigest } from 'multiformats/hashes/interface'
import { codeOf } from '../../errors.js'
import { digestOf } from '../../protocol/ipld/block.js'
import { equal } from '../../protocol/bytes.js'

/** `length` matters only to functions whose output has no fixed length. */
type HashFunction = (bytes: Uint8Array, length: number) => Uint8Array

/** Some builds of OpenSSL leave out the older and the national functions. */
function native(name: string): HashFunction | undefined {
  return getHashes().includes(name) ? (bytes) => hash(name, bytes, 'buffer') : undefined
}

function shake(name: string): HashFunction {
  return (bytes, outputLength) => createHash(name, { outputLength }).update(bytes).digest()
}

/** By code in the multicodec table. */
const HASH_FUNCTIONS: Record<number, HashFunction | undefined> = {
  0x11: native('sha1'),
  0x18: shake('shake128'),
  0x19: shake('shake256'),
  0x1a: (bytes) => keccak_224(bytes),
  0x1b: (bytes) => keccak_256(bytes),
  0x1c: (bytes) => keccak_384(bytes),
  0x1d: (bytes) => keccak_512(bytes),
  0x1e: (bytes, dkLen) => blake3(bytes, { dkLen }),
  0x56: (bytes) => hash('sha256', hash('sha256', bytes, 'buffer'), 'buffer'),
  0xd5: native('md5'),
  0x1013: native('sha224'),
  0x1014: native('sha512-224'),
  0x1053: native('ripemd160'),
  0x1d01: (bytes, dkLen) => kt128(bytes, { dkLen }),
  0x534d: native('sm3')
}

/** Whether `bytes` have this multihash, or `undefined` when its hash function is not one that we can compute. */
export function matchesMultihash({ code, digest }: MultihashDigest, bytes: Uint8Array): boolean | undefined {
  try {
    const whole = HASH_FUNCTIONS[code]?.(bytes, digest.length) ?? digestOf(code, bytes)
    return equal(digest, whole.subarray(0, digest.length))
  } catch (error) {
    if (codeOf(error) === 'ERR_UNSUPPORTED') return undefined
    throw error
  }
}
