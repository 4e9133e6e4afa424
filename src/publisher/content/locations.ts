/**
 * Content is not copied: the index says where each block lies in its source.
 *
 *   0 | block                                       a block that we made, such as a folder's
 *   1 | offset (6 bytes) | length (4) | file name   a stretch of a file
 */
import { constants, open } from 'node:fs/promises'
import { join } from 'node:path'
import type { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { checkBlock } from '../../protocol/block.js'
import type { BlockSets } from '../block-sets.js'
import type { Location } from './source.js'

const NAME_AT = 11
const CHANGES = new Set(['ERR_BLOCK_MISMATCH', 'ENOENT', 'ENOTDIR', 'EISDIR', 'ESPIPE'])

/** Gives a published block that matches its CID. Rejects with `ERR_NOT_FOUND` when there is none. */
export type ReadBlock = (cid: CID) => Promise<Uint8Array>

export function encodeLocation(location: Location): Buffer {
  if ('bytes' in location) return Buffer.concat([Uint8Array.of(0), location.bytes])
  const value = Buffer.allocUnsafe(NAME_AT + Buffer.byteLength(location.file))
  value[0] = 1
  value.writeUIntBE(location.offset, 1, 6)
  value.writeUInt32BE(location.length, 7)
  value.write(location.file, NAME_AT)
  return value
}

async function readStretch(path: string, offset: number, length: number): Promise<Uint8Array> {
  // Without O_NONBLOCK, a pipe in the file's place would hold a thread for ever.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, offset)
    return buffer.subarray(0, bytesRead)
  } finally {
    await file.close()
  }
}

/** Each set's description is the path that was published. A block is hashed at every read, as its file may have changed. */
export function blockReader(sets: BlockSets, logger: Logger): ReadBlock {
  return async (cid) => {
    if (cid.multihash.code === identity.code) return cid.multihash.digest
    let refusal: unknown
    for await (const { value, description } of sets.find(cid.multihash.bytes)) {
      if (value[0] === 0) return value.subarray(1)
      const path = join(description, value.toString('utf8', NAME_AT))
      try {
        const bytes = await readStretch(path, value.readUIntBE(1, 6), value.readUInt32BE(7))
        checkBlock(cid, bytes)
        return bytes
      } catch (error) {
        refusal = error
        if (!CHANGES.has(codeOf(error) ?? '')) continue
        logger.warn({ path, reason: messageOf(error) }, 'a published file has changed: publish it again, or remove its context')
        refusal = new IpnidError('ERR_NOT_FOUND', `the file that held ${cid.toString()} has changed since it was published`)
      }
    }
    throw refusal ?? new IpnidError('ERR_NOT_FOUND', `${cid.toString()} is not published here`)
  }
}
