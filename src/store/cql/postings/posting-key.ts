/**
 * A posting's row is (key, number, rest). The key is the multihash itself and the rest is empty, except for:
 *
 *   a long multihash   key = 00 00 01 | its SHA-256            rest = the multihash
 *   an alias           key = 00 00 02 | the second hash's digest   rest = the original multihash
 *
 * No multihash is such a key, as 00 00 is a whole one.
 */
import { hash } from 'node:crypto'
import { view } from '../../../protocol/bytes.js'
import { aliasDigest, aliasOf, aliasOriginal, isAlias, secondDigest } from '../../alias.js'

const MAX_KEY_BYTES = 128
const LONG = Buffer.of(0, 0, 1)
const ALIAS = Buffer.of(0, 0, 2)
const EMPTY = Buffer.alloc(0)

export interface PostingKey {
  key: Buffer
  rest: Buffer
}

export function aliasKey(digest: Uint8Array): Buffer {
  return Buffer.concat([ALIAS, digest])
}

export function postingKey(multihash: Uint8Array): PostingKey {
  if (isAlias(multihash)) {
    // What only looks like an alias is a multihash like any other. So it cannot take the row of a true one.
    const original = aliasOriginal(multihash)
    const digest = secondDigest(original)
    if (original.length > 0 && view(multihash).equals(aliasOf(digest, original)))
      return { key: aliasKey(aliasDigest(multihash)), rest: view(original) }
  }
  if (multihash.length <= MAX_KEY_BYTES) return { key: view(multihash), rest: EMPTY }
  return { key: Buffer.concat([LONG, hash('sha256', multihash, 'buffer')]), rest: view(multihash) }
}

export function multihashOf({ key, rest }: PostingKey): Uint8Array {
  if (!rest?.length) return key
  return key[2] === ALIAS[2] ? aliasOf(key.subarray(ALIAS.length), rest) : rest
}
