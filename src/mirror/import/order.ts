/**
 * Puts a mirror's advertisements into chains, and tells which of them lie below a hole, where a removal may hide.
 * Links give the order where they can, and the files' times across the holes.
 */
import { listItem } from '../../store/store.js'
import type { Listed, Listing, Table } from './listing.js'

export interface ImportedChain {
  publisher: string
  /** It reaches from its head to its start without a hole, so it shows every removal and update. */
  isWhole: boolean
  /** How many runs of linked advertisements it has, and where the newest begins. */
  segments: number
  top: string
  /** Each provider that it names, and who signed that one's newest advertisement. */
  providers: Map<string, string | undefined>
  /** Heads of its publisher or its providers that the mirror lacks, and that no advertisement links to. */
  missingHeads: string[]
  /** The newest advertisement whose provider is the publisher, and so has addresses at which that may be found. */
  own?: string
  /** Newest first. */
  advertisements: () => AsyncIterable<Placed>
}

export interface Placed extends Listed {
  /** A hole may lie between it and the chain's head. */
  isInDoubt: boolean
}

export interface Heads {
  /** For each CID, the peers whose newest advertisement it is, by a head file or the old indexer's list of providers. */
  named: Map<string, string[]>
  /** For each CID, the publisher that has just signed it as its head. */
  signed: Map<string, string>
}

/** Advertisements that link to one another, from `top` down to `bottom`. */
interface Segment {
  top: string
  bottom: string
  publisher?: string
  providers: [provider: string, signer?: string][]
  own?: string
  /** The best kind of head that it holds. */
  head?: keyof Heads
  reachesStart: boolean
}

async function segmentFrom(top: Listed, listing: Listing, heads: Heads): Promise<Segment> {
  /** Each provider's newest advertisement. */
  const newest = new Map<string, Listed>()
  let bottom = top
  let signed: Listed | undefined
  let headSigner: string | undefined
  let head: Segment['head']
  for await (bottom of listing.downFrom(top.cid)) {
    headSigner ??= heads.signed.get(bottom.cid)
    if (heads.named.has(bottom.cid)) head = 'named'
    if (bottom.signer !== undefined) signed ??= bottom
    if (bottom.provider !== undefined && !newest.has(bottom.provider)) newest.set(bottom.provider, bottom)
  }
  // An advertisement does not name its publisher, but is signed by either it or the provider.
  const publisher = headSigner ?? heads.named.get(top.cid)?.find((peer) => peer !== signed?.provider) ?? signed?.signer
  return {
    top: top.cid,
    bottom: bottom.cid,
    publisher,
    providers: [...newest].map(([provider, { signer }]) => [provider, signer]),
    own: newest.get(publisher ?? '')?.cid,
    head: headSigner ? 'signed' : head,
    reachesStart: bottom.previous === undefined
  }
}

/** Newest first: the one with the signed head; those that link to a hole before those that reach the start; by their heads; by time. */
async function segmentsOf(listing: Listing, heads: Heads, signal: AbortSignal): Promise<AsyncIterable<Segment>> {
  const segments = listing.table<Segment>()
  for await (const top of listing.tops()) {
    signal.throwIfAborted()
    const segment = await segmentFrom(top, listing, heads)
    const { head, reachesStart } = segment
    const merits = [heads.signed.has(top.cid), head === 'signed', !reachesStart, heads.named.has(top.cid), head === 'named']
    await segments.put(`${merits.map((has) => (has ? 0 : 1)).join('')}${listItem(Math.round(2 ** 52 - top.modified))}${top.cid}`, segment)
  }
  return segments.values()
}

/** One publisher's segments, as they are gathered. */
interface Gathered {
  first: Segment
  tops: Table<string>
  count: number
  providers: ImportedChain['providers']
  own?: string
  /** A later segment holds a head too, so either may be the newest. */
  hasRival: boolean
}

function chainOf(publisher: string, gathered: Gathered, missingHeads: string[], hasSignedHead: boolean, listing: Listing): ImportedChain {
  const { first, tops, count, providers, own, hasRival } = gathered
  const beginsAtHead = hasSignedHead ? first.head === 'signed' : first.head === 'named' && !hasRival && missingHeads.length === 0
  // Whatever lies beside a chain that is whole belongs to one that its publisher has abandoned.
  const isWhole = beginsAtHead && first.reachesStart
  async function* advertisements(): AsyncIterable<Placed> {
    for await (const top of isWhole ? [first.top] : tops.values())
      for await (const listed of listing.downFrom(top)) yield { ...listed, isInDoubt: !beginsAtHead || top !== first.top }
  }
  return { publisher, isWhole, segments: count, top: first.top, providers, missingHeads, own, advertisements }
}

export async function chainsOf(listing: Listing, heads: Heads, signal: AbortSignal): Promise<ImportedChain[]> {
  const chains = new Map<string, Gathered>()
  const bottoms = listing.table<true>()
  for await (const segment of await segmentsOf(listing, heads, signal)) {
    signal.throwIfAborted()
    const { top, bottom, publisher } = segment
    // Branches that join end at the same advertisement, and all but the newest were abandoned.
    if (await bottoms.has(bottom)) continue
    await bottoms.put(bottom, true)
    if (publisher === undefined) continue
    const chain: Gathered = chains.get(publisher) ?? {
      first: segment,
      tops: listing.table(),
      count: 0,
      providers: new Map(),
      hasRival: false
    }
    chains.set(publisher, chain)
    await chain.tops.put(listItem(chain.count++), top)
    for (const [provider, signer] of segment.providers)
      if (!chain.providers.has(provider)) chain.providers.set(provider, signer ?? undefined)
    chain.own ??= segment.own
    chain.hasRival ||= chain.count > 1 && segment.head !== undefined
  }
  const missing = new Map<string, string[]>()
  for (const [cid, peers] of heads.named)
    if (!(await listing.knows(cid))) for (const peer of peers) missing.set(peer, [...(missing.get(peer) ?? []), cid])
  const signers = new Set(heads.signed.values())
  return [...chains].map(([publisher, chain]) => {
    const missingHeads = new Set([publisher, ...chain.providers.keys()].flatMap((peer) => missing.get(peer) ?? []))
    return chainOf(publisher, chain, [...missingHeads], signers.has(publisher), listing)
  })
}
