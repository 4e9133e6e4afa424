/**
 * One block of an IPLD HAMT, whose keys are multihashes.
 *
 *            as specified                       as index-provider writes it
 *   node     [bitmap, [element…]]               {map, data: [element…]}
 *   element  a link, a node, or [entry…]        one of those, under its type's name: {Bucket: [entry…]}
 *   entry    [key, value]                       {key, value}
 */
import { CID } from 'multiformats/cid'
import { asBytes, asList, isMap } from '../ipld/shape.js'

interface HamtBlock {
  keys: Uint8Array[]
  links: CID[]
}

export function isHamtNode(value: unknown): boolean {
  return Array.isArray(value) ? value[0] instanceof Uint8Array : isMap(value) && 'data' in value
}

function untagged(element: unknown): unknown {
  return isMap(element) && Object.keys(element).length === 1 && !isHamtNode(element) ? Object.values(element)[0] : element
}

function keyOf(entry: unknown): Uint8Array {
  return asBytes(isMap(entry) ? entry.key : asList(entry, 'a HAMT entry')[0], 'a HAMT key')
}

/** The keys held in this node and in those inline under it, and the links to the rest. The decoder has bounded its depth. */
export function readHamtNode(node: unknown, found: HamtBlock = { keys: [], links: [] }): HamtBlock {
  const data = asList(isMap(node) ? node.data : asList(node, 'a HAMT node')[1], 'the data of a HAMT node')
  for (const element of data.map(untagged)) {
    if (element instanceof CID) found.links.push(element)
    else if (isHamtNode(element)) readHamtNode(element, found)
    else for (const entry of asList(element, 'a HAMT bucket')) found.keys.push(keyOf(entry))
  }
  return found
}
