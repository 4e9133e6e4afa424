/** Puts a mirror's advertisements into chains. Links give the order where they can, and the files' times across the holes. */
import { listItem } from '../../store/store.js'
import type { Listed, Listing, Table } from './listing.js'

export interface ImportedChain {
  publisher: string
  /** It reaches from a head file's advertisement to the start without a hole, so it shows every removal and update. */
  isWhole: boolean
  /** Its CIDs, newest first. */
  cids: () => AsyncIterable<string>
}

/** Advertisements that link to one another, from `top` down to `bottom`. */
interface Segment {
  top: string
  bottom: string
  publisher?: string
  hasHead: boolean
  reachesStart: boolean
}

/** The peers whose head files name each CID. */
export type Heads = Map<string, string[]>

async function segmentFrom(top: Listed, listing: Listing, heads: Heads): Promise<Segment> {
  let [bottom, hasHead] = [top, false]
  let signed: Listed | undefined
  for await (bottom of listing.downFrom(top.cid)) {
    hasHead ||= heads.has(bottom.cid)
    if (bottom.signer !== undefined) signed ??= bottom
  }
  // An advertisement does not name its publisher, but is signed by either it or the provider.
  const publisher = heads.get(top.cid)?.find((peer) => peer !== signed?.provider) ?? signed?.signer
  return { top: top.cid, bottom: bottom.cid, publisher, hasHead, reachesStart: bottom.previous === undefined }
}

/** Newest first: those that begin at a head file's advertisement, then those that hold one, then the rest; each kind by time. */
async function segmentsOf(listing: Listing, heads: Heads, signal: AbortSignal): Promise<AsyncIterable<Segment>> {
  const segments = listing.table<Segment>('segments')
  for await (const top of listing.tops()) {
    signal.throwIfAborted()
    const segment = await segmentFrom(top, listing, heads)
    const kind = heads.has(top.cid) ? 0 : segment.hasHead ? 1 : 2
    await segments.put(`${kind}${listItem(Math.round(2 ** 52 - top.modified))}${top.cid}`, segment)
  }
  return segments.values()
}

export async function chainsOf(listing: Listing, heads: Heads, signal: AbortSignal): Promise<ImportedChain[]> {
  const chains = new Map<string, ImportedChain>()
  const bottoms = listing.table<true>('bottoms')
  const topsOf = (publisher: string): Table<string> => listing.table(`tops of ${publisher}`)
  async function* cidsOf(publisher: string): AsyncIterable<string> {
    for await (const top of topsOf(publisher).values()) for await (const { cid } of listing.downFrom(top)) yield cid
  }
  let count = 0
  for await (const { top, bottom, publisher, hasHead, reachesStart } of await segmentsOf(listing, heads, signal)) {
    signal.throwIfAborted()
    // Branches that join end at the same advertisement, and all but the newest were abandoned.
    if (await bottoms.has(bottom)) continue
    await bottoms.put(bottom, true)
    if (publisher === undefined) continue
    await topsOf(publisher).put(listItem(count++), top)
    chains.set(publisher, { publisher, isWhole: !chains.has(publisher) && hasHead && reachesStart, cids: () => cidsOf(publisher) })
  }
  return [...chains.values()]
}
