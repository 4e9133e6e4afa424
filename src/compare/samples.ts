/** What the samples of a chain and of a mirror share. No choice is random, so a second run asks for the same multihashes. */
import { limits } from '../config/sections/ingest.js'
import { readEntries } from '../ingest/fetch/workers/read-entries.js'
import { base64 } from '../protocol/bytes.js'
import { checkBlock } from '../protocol/ipld/block.js'
import { linkText, parseLink } from '../protocol/ipld/link.js'
import { eachMultihash } from '../protocol/ipld/multihash.js'
import { decodeAdvertisement, NO_ENTRIES } from '../protocol/ipni/advertisement.js'
import { parsePeerId } from '../protocol/peer/peer-id.js'

export const LIMITS = limits.parse({})
/** An advertisement's entries are read until either is reached, as they may be hundreds of megabytes. */
const ENOUGH = { blocks: 16, multihashes: 20_000 }
/** Indexers do not store identity multihashes. */
export const IDENTITY = 0x00

/** What sampling needs of an advertisement. Its signature is left to the indexers. Bytes are in base64. */
export interface Ad {
  cid: string
  previous?: string
  provider?: string
  contextId: string
  metadata: string
  isRm: boolean
  entries?: string
}

export interface Sampled {
  ad: Ad
  multihashes: Uint8Array[]
}

export function readAd(cid: string, bytes: Uint8Array): Ad {
  const link = parseLink(cid)
  checkBlock(link, bytes)
  const { previous, provider, contextId, metadata, isRm, entries } = decodeAdvertisement(link, bytes, LIMITS)
  return {
    cid,
    previous: previous && linkText(previous),
    provider: parsePeerId(provider),
    contextId: base64(contextId),
    metadata: base64(metadata),
    isRm,
    entries: isRm || entries.equals(NO_ENTRIES) ? undefined : linkText(entries)
  }
}

/** The first multihash, and the last of each block that is read. With `whole`, every block is. */
export async function sampleEntries(ad: Ad, block: (cid: string) => Promise<Uint8Array>, whole: boolean): Promise<Sampled> {
  const multihashes: Uint8Array[] = []
  const waiting = ad.entries ? [ad.entries] : []
  for (let blocks = 0, seen = 0, cid; (cid = waiting.pop()) && blocks < LIMITS.chunks; blocks++) {
    if (!whole && (blocks >= ENOUGH.blocks || seen >= ENOUGH.multihashes)) break
    const read = readEntries({ cid: parseLink(cid).bytes, bytes: await block(cid), nesting: LIMITS.nesting, withAliases: false })
    if ('refused' in read) throw new Error(read.refused)
    const usable = [...eachMultihash(read.multihashes)].filter(([code]) => code !== IDENTITY)
    const picked = usable.filter((_, index) => index === usable.length - 1 || seen + index === 0)
    multihashes.push(...picked.map((multihash) => new Uint8Array(multihash)))
    seen += usable.length
    waiting.push(...read.links)
  }
  return { ad, multihashes }
}
