/**
 * Reader privacy looks a multihash up by its second hash. An alias is a posting that makes this possible: a
 * multihash of a private code, stored under the same advertisement number, so that it lives and dies with the original.
 *
 *   0      4        8                        40
 *   | code | length | second hash's digest   | the original multihash | padding |
 *
 * The length is a varint of one to four bytes; what it leaves of its field is zero.
 */
import { hash } from 'node:crypto'
import { varint } from 'multiformats'
import { eachMultihash, type MultihashBatch, multihashLength } from '../protocol/ipld/multihash.js'

const CODE = Buffer.from(varint.encodeTo(0x3f_1b_1d, new Uint8Array(4)))
const DIGEST_AT = 8
const ORIGINAL_AT = 40
const SALT = Buffer.concat([Buffer.from('CR_DOUBLEHASH')], 64)

/** The first four bytes of every alias, as a little-endian word. */
export const ALIAS_WORD = CODE.readInt32LE()

export function secondDigest(multihash: Uint8Array): Buffer {
  return hash('sha256', Buffer.concat([SALT, multihash]), 'buffer')
}

export function aliasOf(digest: Uint8Array, multihash: Uint8Array = new Uint8Array()): Uint8Array {
  const length = ORIGINAL_AT - CODE.length + multihash.length
  const alias = Buffer.allocUnsafe(CODE.length + varint.encodingLength(length) + length).fill(0)
  alias.set(CODE)
  varint.encodeTo(length, alias, CODE.length)
  alias.set(digest, DIGEST_AT)
  alias.set(multihash, ORIGINAL_AT)
  return alias
}

export function isAlias(multihash: Uint8Array): boolean {
  return multihash.length > ORIGINAL_AT && CODE.every((byte, at) => multihash[at] === byte)
}

export function aliasDigest(alias: Uint8Array): Uint8Array {
  return alias.subarray(DIGEST_AT, ORIGINAL_AT)
}

/** A publisher can advertise bytes that look like an alias, so callers check the result against the digest. */
export function aliasOriginal(alias: Uint8Array): Uint8Array {
  return alias.subarray(ORIGINAL_AT, ORIGINAL_AT + multihashLength(alias, ORIGINAL_AT))
}

export function aliasesOf(batch: MultihashBatch): MultihashBatch {
  const bytes = new Uint8Array(batch.bytes.length + batch.count * (ORIGINAL_AT + 4))
  let end = 0
  let count = 0
  for (const multihash of eachMultihash(batch)) {
    if (isAlias(multihash)) continue
    const alias = aliasOf(secondDigest(multihash), multihash)
    bytes.set(alias, end)
    end += alias.length
    count++
  }
  return { bytes: bytes.subarray(0, end), count }
}
