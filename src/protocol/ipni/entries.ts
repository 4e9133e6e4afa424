import type { CID } from 'multiformats/cid'
import { type Block, type Codec, decodeBlock, encodeBlock } from '../ipld/block.js'
import { isHamtNode, readHamtNode } from './hamt.js'
import { type MultihashBatch, packMultihashes } from '../ipld/multihash.js'
import { asLink, asList, asMap, isMap, optional } from '../ipld/shape.js'

export type Entries =
  | { kind: 'chunk'; multihashes: MultihashBatch; next?: CID }
  | { kind: 'hamt'; multihashes: MultihashBatch; links: CID[] }

/** A chunk, a HAMT's root or one of its linked nodes. A malformed multihash is dropped, and the rest kept. */
export function decodeEntries(cid: CID, bytes: Uint8Array, limits: { nesting: number }): Entries {
  const block = decodeBlock(cid, bytes, limits)
  const isChunk = isMap(block) && 'Entries' in block
  const isRoot = isMap(block) && 'hamt' in block
  if (!isChunk && (isRoot || isHamtNode(block))) {
    const { keys, links } = readHamtNode(isRoot ? block.hamt : block)
    return { kind: 'hamt', multihashes: packMultihashes(keys), links }
  }
  const chunk = asMap(block, 'the entry chunk')
  const multihashes = packMultihashes(asList(chunk.Entries, "the chunk's Entries").filter((entry) => entry instanceof Uint8Array))
  const next = optional(asLink, chunk.Next, "the chunk's Next")
  return next ? { kind: 'chunk', multihashes, next } : { kind: 'chunk', multihashes }
}

export function encodeChunk(multihashes: Uint8Array[], next?: CID, codec?: Codec): Block {
  return encodeBlock({ Entries: multihashes, ...(next && { Next: next }) }, codec)
}
