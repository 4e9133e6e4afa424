import { checkBlock } from '../../../protocol/ipld/block.js'
import { decodeEntries } from '../../../protocol/ipni/entries.js'
import { ProtocolError } from '../../../protocol/errors.js'
import { decodeLink, linkText } from '../../../protocol/ipld/link.js'
import type { MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { scanChunk } from '../../../protocol/ipni/scan-chunk.js'
import { aliasesOf } from '../../../store/alias.js'

export interface EntriesRequest {
  /** In binary. */
  cid: Uint8Array
  /** The block, which the result overwrites. */
  bytes: Uint8Array
  nesting: number
  withAliases: boolean
}

export interface EntriesBlock {
  multihashes: MultihashBatch
  aliases?: MultihashBatch
  /** The next chunk, or a HAMT node's children. */
  links: string[]
  isHamt: boolean
}

/** A block that is what its CID names, and still cannot be used. No other address or later try would change that. */
export interface Refusal {
  refused: string
}

/** The refusal that an error amounts to. Any other error is thrown again. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof ProtocolError && error.code !== 'ERR_BLOCK_MISMATCH') return { refused: error.message }
  throw error
}

let scratch = new Uint8Array(0)

/** Checks a block of entries against its CID, and decodes it. */
export function readEntries({ cid: name, bytes, nesting, withAliases }: EntriesRequest): EntriesBlock | Refusal {
  try {
    const cid = decodeLink(name)
    checkBlock(cid, bytes)
    if (scratch.length < bytes.length) scratch = new Uint8Array(bytes.length)
    const scanned = scanChunk(cid, bytes, scratch, { nesting })
    const entries = scanned ?? decodeEntries(cid, bytes, { nesting })
    const links = (entries.kind === 'hamt' ? entries.links : entries.next ? [entries.next] : []).map(linkText)
    let { multihashes } = entries
    if (scanned) {
      // The block's own memory carries the result, so a chunk costs no allocation here.
      bytes.set(multihashes.bytes)
      multihashes = { bytes: bytes.subarray(0, multihashes.bytes.length), count: multihashes.count }
    }
    return { multihashes, aliases: withAliases ? aliasesOf(multihashes) : undefined, links, isHamt: entries.kind === 'hamt' }
  } catch (error) {
    return asRefusal(error)
  }
}
