/** Samples a publisher's chain evenly from its head to its start, whether the contexts were removed later or not. */
import { codeOf, messageOf } from '../errors.js'
import { dialAddresses } from '../ingest/follow/import-publishers.js'
import { linkText, parseLink } from '../protocol/ipld/link.js'
import { RemoteChain } from '../publisher/inspect/remote-chain.js'
import type { BlockKind } from '../transport/transport.js'
import { pace } from './pace.js'
import { type Ad, readAd, type Sampled, sampleEntries } from './samples.js'
import type { Side } from './side.js'

/** So many advertisements at most are read one after another, to follow their links or to learn what became of a context. */
const LONGEST_WALK = 2000
/** A chain of up to this length is read whole, so that its removed and updated contexts are sure to be sampled. */
const SHORT = 100
/** A publisher that fails this often for another reason than a 404 is not asked further. */
const MOST_FAILURES = 3
/** Nor one that has deleted the entries of this many advertisements for each that is wanted. */
const MOST_GONE = 20

/** What the chain says of a context now. */
export type Fate = 'removed' | { metadata: string }

/** Every index once: both ends, then the middle, the quarters and so on. Wherever a reader stops, those it has had lie evenly. */
export function* evenly(length: number): Iterable<number> {
  yield* [0, length - 1].slice(0, length)
  const ranges = [[0, length - 1]]
  for (const [from, to] of ranges) {
    if (to - from < 2) continue
    const middle = (from + to) >> 1
    yield middle
    ranges.push([from, middle], [middle, to])
  }
}

export class ChainSampler {
  /** The signed head's chain as far as it is known, newest first. */
  readonly cids: string[] = []
  /** Advertisements whose entries the publisher no longer serves, as is usual after a removal. */
  readonly gone: Ad[] = []
  private problem?: string
  private readonly sampled = new Map<string, number>()
  private chain?: RemoteChain
  private readonly ads = new Map<string, Ad>()
  private readonly turn: () => Promise<void>

  constructor(
    private readonly publisher: string,
    readonly providers: string[],
    private readonly sides: Side[],
    rate: number
  ) {
    this.turn = pace(rate)
  }

  /** Up to `size` advertisements with entries of each provider, besides the changed ones of a short chain; all with a `size` of 0. */
  async *samples(size: number): AsyncIterable<Sampled> {
    const { cids, sampled, gone } = this
    await this.list(Infinity, size === 0 ? Infinity : LONGEST_WALK)
    const changed = await this.changed()
    const wanted = new Set(this.providers)
    let failures = 0
    for (const index of new Set([...changed, ...evenly(cids.length)])) {
      if (wanted.size === 0 || failures === MOST_FAILURES || (size > 0 && gone.length >= SHORT + MOST_GONE * size)) break
      let ad: Ad | undefined
      try {
        ad = await this.read(cids[index])
        const { provider = '', entries } = ad
        if (!entries || !wanted.has(provider)) continue
        yield await sampleEntries(ad, (cid) => this.block(cid, 'EntryChunk'), size === 0)
        sampled.set(provider, (sampled.get(provider) ?? 0) + (changed.includes(index) ? 0 : 1))
        if (size > 0 && sampled.get(provider) === size) wanted.delete(provider)
      } catch (error) {
        const isNotServed = codeOf(error) === 'ERR_NOT_SERVED'
        if (!isNotServed) failures++
        if (!ad || !isNotServed) this.problem ??= `the advertisement ${cids[index]} cannot be read: ${messageOf(error)}`
        else if (index >= SHORT || typeof (await this.fateOf(ad)) !== 'object') gone.push(ad)
        else this.problem ??= `its publisher does not serve the entries of ${ad.cid}`
      }
    }
  }

  /** Why `samples` has left out some or all of a provider's content. */
  problemOf(provider: string): string | undefined {
    const heads = this.sides.flatMap((side) => side.providers.get(provider)?.head ?? [])
    // A provider that has only registered has no chain.
    if (heads.length === 0 && !this.sides.some((side) => side.providers.get(provider)?.publisher)) return undefined
    if (this.problem) return this.problem
    if (heads.length > 0 && !heads.some((head) => this.cids.includes(head))) return `its publisher's chain no longer leads to ${heads[0]}`
    return this.gone.length > 0 && !this.sampled.has(provider) ? 'its publisher serves none of the entries that were asked for' : undefined
  }

  /** Enough for `fateOf`. */
  listNewest(): Promise<void> {
    return this.list(LONGEST_WALK, LONGEST_WALK)
  }

  /** Nothing if the advertisement is not among the newest that can be read. */
  async fateOf({ cid, provider, contextId }: Ad): Promise<Fate | undefined> {
    let metadata = ''
    for (const newer of this.cids.slice(0, LONGEST_WALK)) {
      const ad = await this.read(newer).catch(() => undefined)
      if (!ad) break
      if (ad.provider !== provider || ad.contextId !== contextId) continue
      if (ad.isRm) return 'removed'
      metadata ||= ad.metadata
      if (newer === cid) return { metadata }
    }
    return undefined
  }

  async close(): Promise<void> {
    await this.chain?.close()
  }

  /** The places in a short chain of the advertisements whose contexts a newer one removes or updates. */
  private async changed(): Promise<number[]> {
    const places: number[] = []
    const later = new Set<string>()
    for (const [index, cid] of this.cids.length <= SHORT ? this.cids.entries() : []) {
      const ad = await this.read(cid).catch(() => undefined)
      if (!ad) break
      if (!ad.entries) later.add(`${ad.provider} ${ad.contextId}`)
      else if (later.delete(`${ad.provider} ${ad.contextId}`)) places.push(index)
    }
    return places
  }

  /** The first address that gives the signed head. None leads to a narrower scope than that of the indexer which names it. */
  private async open(): Promise<string> {
    let failure: unknown = new Error('neither indexer has an address of its publisher')
    const tried = new Set<string>()
    for (const side of this.sides) {
      const named = this.providers.flatMap((id) => side.providers.get(id)?.publisher ?? []).filter(({ id }) => id === this.publisher)
      for (const address of dialAddresses(named.flatMap(({ addresses }) => addresses))) {
        if (tried.size === tried.add(`${side.scope} ${address}`).size) continue
        try {
          this.chain = await RemoteChain.open(`${address}/p2p/${this.publisher}`, side.scope)
          return linkText(await this.chain.head())
        } catch (error) {
          failure = error
          await this.close()
          this.chain = undefined
        }
      }
    }
    throw failure
  }

  /** An ipnid lists a thousand CIDs in one request. Where neither side knows the chain, it is followed link by link. */
  private async list(length: number, links: number): Promise<void> {
    const { cids, sides } = this
    const heads = new Set(this.providers.flatMap((id) => sides.map((side) => side.providers.get(id)?.head)))
    const listed = new Set<string>()
    try {
      let cid: string | undefined = await this.open()
      for (let isKnown = true; cid !== undefined && !listed.has(cid) && cids.length < length;) {
        let page: string[] = []
        for (const side of isKnown || heads.has(cid) ? sides : []) if (page.length < 2) page = await side.chainPage(this.publisher, cid)
        isKnown = page.length > 1 && page[0] === cid
        for (const each of isKnown ? page.slice(0, -1) : [cid]) if (listed.size < listed.add(each).size) cids.push(each)
        if (!isKnown && links-- === 0) throw new Error('neither indexer lists it, and it is long; --sample 0 reads it all')
        cid = isKnown ? page.at(-1) : (await this.read(cid)).previous
      }
    } catch (error) {
      this.problem = `its chain cannot be read${cids.length > 0 ? ` from ${cids.at(-1)} down` : ''}: ${messageOf(error)}`
    }
  }

  private async read(cid: string): Promise<Ad> {
    const ad = this.ads.get(cid) ?? readAd(cid, await this.block(cid, 'Advertisement'))
    if (this.ads.size < 2 * LONGEST_WALK) this.ads.set(cid, ad)
    return ad
  }

  private async block(cid: string, kind: BlockKind): Promise<Uint8Array> {
    await this.turn()
    return (this.chain as RemoteChain).block(parseLink(cid), kind)
  }
}
