/**
 * One block of an IPLD HAMT, whose keys are multihashes.
 *
 *   node     [bitmap, [element…]], or {map, data}
 *   element  a link to a node, a node, or a bucket [[key, value]…]
 */
import { CID } from 'multiformats/cid'
import { asBytes, asList, isMap } from './shape.js'

interface HamtBlock {
  keys: Uint8Array[]
  links: CID[]
}

export function isHamtNode(value: unknown): boolean {
  return Array.isArray(value) ? value[0] instanceof Uint8Array : isMap(value) && 'data' in value
}

/** The keys held in this node and in those inline under it, and the links to the rest. The decoder has bounded its depth. */
export function readHamtNode(node: unknown, found: HamtBlock = { keys: [], links: [] }): HamtBlock {
  for (const element of asList(isMap(node) ? node.data : asList(node, 'a HAMT node')[1], 'the data of a HAMT node')) {
    if (element instanceof CID) found.links.push(element)
    else if (isHamtNode(element)) readHamtNode(element, found)
    else for (const entry of asList(element, 'a HAMT bucket')) found.keys.push(asBytes(asList(entry, 'a HAMT entry')[0], 'a HAMT key'))
  }
  return found
}
