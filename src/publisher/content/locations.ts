/**
 * Content is not copied: the index says where each block lies in its source.
 *
 *   0 | block                                                     a block that we made, such as a folder's
 *   1 | offset (6 bytes) | length (4) | file name                 a range of a file
 *   2 | offset (6 bytes) | length (4) | SHA-256 (32) | file name  the same, checked by this digest in place of its CID
 *   3 | offset (6 bytes) | length (4) | file name                 a range that the block wraps in a UnixFS node
 */
import { hash } from 'node:crypto'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { checkBlock } from '../../protocol/ipld/block.js'
import type { BlockSets } from '../chain/block-sets.js'
import { wrapLeaf } from './profiles.js'
import type { Secrets } from './secrets.js'
import { type Location, nearestExisting, readRange } from './source.js'

const HEAD_BYTES = 11
const SHA256_BYTES = 32
const CHANGES = new Set(['ERR_BLOCK_MISMATCH', 'ENOENT', 'ENOTDIR', 'EISDIR', 'ESPIPE'])

/** Whether a failure of `readLocated` means that the file no longer has the block. */
const isChange = (error: unknown): boolean => CHANGES.has(codeOf(error) ?? '')

/** Gives a block as it was published. Rejects with `ERR_NOT_FOUND` when there is none. */
export type ReadBlock = (cid: CID) => Promise<Uint8Array>

export function encodeLocation(location: Location): Buffer {
  if ('bytes' in location) return Buffer.concat([Uint8Array.of(0), location.bytes])
  const nameAt = HEAD_BYTES + (location.sha256 ? SHA256_BYTES : 0)
  const value = Buffer.allocUnsafe(nameAt + Buffer.byteLength(location.file))
  value[0] = location.sha256 ? 2 : location.isWrapped ? 3 : 1
  value.writeUIntBE(location.offset, 1, 6)
  value.writeUInt32BE(location.length, 7)
  if (location.sha256) value.set(location.sha256, HEAD_BYTES)
  value.write(location.file, nameAt)
  return value
}

export function decodeLocation(value: Buffer): Location {
  if (value[0] === 0) return { bytes: value.subarray(1) }
  const sha256 = value[0] === 2 ? value.subarray(HEAD_BYTES, HEAD_BYTES + SHA256_BYTES) : undefined
  const file = value.toString('utf8', HEAD_BYTES + (sha256?.length ?? 0))
  return { file, offset: value.readUIntBE(1, 6), length: value.readUInt32BE(7), sha256, isWrapped: value[0] === 3 }
}

type Range = Extract<Location, { file: string }>

/** A block from the published path `source`, and the file's bytes in it. It is hashed at every read, as its file may have changed. */
async function readLocated(cid: CID, source: string, location: Range): Promise<{ block: Uint8Array; content: Buffer }> {
  const content = await readRange(join(source, location.file), location.offset, location.length)
  const block = location.isWrapped ? wrapLeaf(content) : content
  if (!location.sha256) checkBlock(cid, block)
  else if (!hash('sha256', block, 'buffer').equals(location.sha256))
    throw new IpnidError('ERR_BLOCK_MISMATCH', `the bytes of ${cid.toString()} are not those that were published`)
  return { block, content }
}

/** Whether a block is proven to be gone from its file. Rejects if it cannot be read, or may be on a disk that is not mounted. */
export async function isLost(cid: CID, source: string, location: Range): Promise<boolean> {
  try {
    await readLocated(cid, source, location)
    return false
  } catch (error) {
    // An empty folder on the way to a missing file may be a mount point.
    const isUnmounted = codeOf(error) === 'ENOENT' && (await readdir(nearestExisting(join(source, location.file)))).length === 0
    if (isChange(error) && !isUnmounted) return true
    throw error
  }
}

/** Each set's description is the path that was published. One that was published before keys were left out may still hold some. */
export function blockReader(sets: BlockSets, secrets: Secrets, logger: Logger): ReadBlock {
  return async (cid) => {
    if (cid.multihash.code === identity.code) return cid.multihash.digest
    let refusal: unknown
    for await (const { value, description } of sets.find(cid.multihash.bytes)) {
      const location = decodeLocation(value)
      if ('bytes' in location) return location.bytes
      const path = join(description, location.file)
      try {
        const { block, content } = await readLocated(cid, description, location)
        if (!(location.offset === 0 ? secrets.inContent(content) : secrets.inBlock(content))) return block
      } catch (error) {
        refusal = error
        if (!isChange(error)) continue
        logger.warn({ path, reason: messageOf(error) }, 'a published file has changed: publish it again, or remove its context')
        refusal = new IpnidError('ERR_NOT_FOUND', `the file that held ${cid.toString()} has changed since it was published`)
      }
    }
    throw refusal ?? new IpnidError('ERR_NOT_FOUND', `${cid.toString()} is not published here`)
  }
}
