import { LRUCache } from 'lru-cache'
import type { Catalog } from '../catalog/catalog.js'
import { isLive } from '../catalog/liveness.js'
import { outranks } from '../catalog/position.js'
import type { ClaimRecord } from '../catalog/records.js'
import { view } from '../protocol/bytes.js'
import type { Policy } from '../policy/policy.js'
import type { ProviderRecord } from '../services.js'
import { recordsOf } from './provider-records.js'
import { RecordCache, type Resolved } from './record-cache.js'

/** In a cluster, how long a lookup may go by a record that another node has changed. */
const CLUSTER_CACHE_MS = 1000
const NONE: readonly ProviderRecord[] = []

export interface LookupOptions {
  cachedRecords: number
  /** Whole answers of at least `minRecords` lines are kept, up to `records` lines in all. */
  answers?: { records: number; minRecords: number }
}

export interface Hit extends Resolved {
  claim: ClaimRecord
}

function highestOfEachContext(hits: Hit[]): Hit[] {
  const highest = new Map<string, Hit>()
  for (const hit of hits) {
    const key = hit.number.context + hit.claim.id
    if (outranks(hit.number.position, highest.get(key)?.number.position)) highest.set(key, hit)
  }
  return [...highest.values()]
}

/** From a multihash to its answer: postings, their advertisements and contexts, and whether those count. */
export class Lookup {
  private readonly catalog: Catalog
  private readonly policy: Policy
  private readonly records: RecordCache
  private readonly answers?: LRUCache<string, { version: number; records: readonly ProviderRecord[] }>
  private readonly minRecords: number
  /** A kept answer holds only for the version that it was made in. */
  private version = 0

  constructor(catalog: Catalog, policy: Policy, { cachedRecords, answers }: LookupOptions) {
    const { cluster } = catalog.store
    this.catalog = catalog
    this.policy = policy
    this.records = new RecordCache(catalog.recordStore, cachedRecords, cluster ? CLUSTER_CACHE_MS : Infinity)
    this.minRecords = answers?.minRecords ?? Infinity
    // Another node's new postings come with no edit here, so a cluster keeps no answers.
    if (answers && !cluster) this.answers = new LRUCache({ maxSize: answers.records, sizeCalculation: ({ records }) => records.length })
    catalog.recordStore.onEdit(({ key }) => {
      if (key.table !== 'publishers') this.invalidate()
    })
  }

  invalidate(): void {
    this.version++
  }

  async find(multihash: Uint8Array): Promise<readonly ProviderRecord[]> {
    const { answers, policy, version } = this
    const kept = answers?.size ? answers.get(view(multihash).toString('latin1')) : undefined
    if (kept?.version === version) return kept.records
    const numbers = await this.catalog.store.postings.get(multihash)
    if (numbers.length === 0) return NONE
    const known = numbers.map((number) => this.records.known(number))
    const records: ProviderRecord[] = []
    for (const { claim, context } of this.believed(
      this.liveHits(known.includes(undefined) ? await this.resolve(multihash, numbers) : known)
    )) {
      for (const record of recordsOf(claim, context, policy.addressesOf(claim.provider, claim), this.catalog.directory.floorOf(claim))) {
        if (!record.extended || policy.isAllowed(record.provider)) records.push(record)
      }
    }
    if (records.length >= this.minRecords) answers?.set(view(multihash).toString('latin1'), { version, records })
    return records
  }

  /** The contexts that hold a multihash, each once, whether their claims count or not. */
  async hits(multihash: Uint8Array): Promise<Hit[]> {
    return this.liveHits(await this.resolve(multihash, await this.catalog.store.postings.get(multihash)))
  }

  private async resolve(multihash: Uint8Array, numbers: number[]): Promise<(Resolved | undefined)[]> {
    const resolveAll = (list: number[]): Promise<(Resolved | undefined)[]> =>
      Promise.all(list.map((number) => this.records.resolve(number)))
    const all = await resolveAll(numbers)
    // A resync may have put a new number in the place of one since the postings were read.
    return all.includes(undefined) ? resolveAll(await this.catalog.store.postings.get(multihash)) : all
  }

  private liveHits(all: (Resolved | undefined)[]): Hit[] {
    const { directory } = this.catalog
    const live: Hit[] = []
    for (const resolved of all) {
      const claim = resolved && directory.claims.get(resolved.number.claim)
      if (resolved && claim && isLive(resolved.number.position, resolved.context, directory.floorOf(claim)))
        live.push({ number: resolved.number, context: resolved.context, claim })
    }
    return (live.length < 2 ? live : highestOfEachContext(live)).filter((hit) => !hit.number.erases)
  }

  /** Where several publishers tell of one provider's context, the one that is believed soonest speaks. */
  private believed(hits: Hit[]): Iterable<Hit> {
    const { policy } = this
    const shown = hits.filter(({ claim }) => !claim.hidden && !policy.objection(claim))
    if (shown.length < 2) return shown
    const best = new Map<string, Hit>()
    for (const hit of shown) {
      const rival = best.get(hit.number.context)?.claim
      if (!rival || policy.compare(hit.claim, rival) < 0) best.set(hit.number.context, hit)
    }
    return best.values()
  }
}
