import { existsSync } from 'node:fs'
import { constants, open } from 'node:fs/promises'
import { dirname } from 'node:path'
import { getSystemErrorMap } from 'node:util'
import type { CID } from 'multiformats/cid'
import { codeOf, IpnidError } from '../../errors.js'
import { view } from '../../protocol/bytes.js'

/**
 * Where a block's bytes are: in a file (named relative to the published path), or nowhere but here.
 * `sha256` is the digest of a block that `checkBlock` cannot check against its CID, by which a change of the file is noticed.
 * `isWrapped`: the block is those bytes inside a UnixFS node.
 */
export type Location = { file: string; offset: number; length: number; sha256?: Uint8Array; isWrapped?: boolean } | { bytes: Uint8Array }

/** Takes the blocks of a CAR, a file or a folder as they are read. */
export interface BlockSink {
  /** `cid`, and the `bytes` of a CAR's block, may be views of a buffer that is reused. A returned promise must be awaited. */
  block(cid: CID, location: Location, bytes?: Uint8Array): Promise<void> | undefined
  /** Told how many more bytes of the source have been read; throws to stop the reading. */
  advance(bytes: number): void
}

/** Names the file and the cause when the system would not let us read it. */
export function unreadable(error: unknown): never {
  const { errno = 0, path } = error as NodeJS.ErrnoException
  // Node has put U+FFFD in place of an argument's bytes that are not UTF-8.
  const isMisread = codeOf(error) === 'ENOENT' && path?.includes('\ufffd')
  const reason = isMisread ? 'its name is not UTF-8: rename it' : getSystemErrorMap().get(errno)?.[1]
  throw reason && path ? new IpnidError('ERR_BAD_SOURCE', `cannot read ${path}: ${reason}`, { cause: error }) : error
}

/** A multihash as the key of a `Map` or a `Set`. */
export const nameOf = (multihash: Uint8Array): string => view(multihash).toString('latin1')

/** `path` if it exists, or else the nearest of its ancestors that does. */
export function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path))
}

/** Fewer bytes if the file is shorter. They have an `ArrayBuffer` to themselves. */
export async function readRange(path: string, offset: number, length: number): Promise<Buffer> {
  // Without O_NONBLOCK, a pipe in the file's place would hold a thread for ever.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafeSlow(length), 0, length, offset)
    return buffer.subarray(0, bytesRead)
  } finally {
    await file.close()
  }
}
