import { LRUCache } from 'lru-cache'
import type { Catalog } from '../catalog/catalog.js'
import { isLive } from '../catalog/liveness.js'
import { outranks } from '../catalog/position.js'
import type { ClaimRecord } from '../catalog/records.js'
import { answerAddresses, type Audience } from '../protocol/answer-addresses.js'
import { view } from '../protocol/bytes.js'
import type { Policy } from '../policy/policy.js'
import type { Scope } from '../scope.js'
import type { ProviderRecord } from './types.js'
import { linesOf } from './provider-records.js'
import { RecordCache, type Resolved } from './record-cache.js'

/** In a cluster, how long a lookup may go by a record after it was last known to be current. */
const CLUSTER_CACHE_MS = 1000
const NONE: readonly ProviderRecord[] = []

export interface LookupOptions {
  cachedRecords: number
  /** Whole answers of at least `minRecords` lines are kept, up to `records` lines in all. */
  answers?: { records: number; minRecords: number }
  /** `find.publicAddressesOnly`, asked at every lookup. */
  publicOnly?: () => boolean
}

export interface Hit {
  resolved: Resolved
  claim: ClaimRecord
}

interface KeptAnswer {
  version: number
  audience: Audience
  records: readonly ProviderRecord[]
}

function highestOfEachContext(hits: Hit[]): Hit[] {
  const highest = new Map<string, Hit>()
  for (const hit of hits) {
    const { number, context } = hit.resolved
    const key = `${number.claim} ${context.contextId}`
    if (outranks(number.position, highest.get(key)?.resolved.number.position)) highest.set(key, hit)
  }
  return [...highest.values()]
}

/** From a multihash to its answer: postings, their advertisements and contexts, and whether those count. */
export class Lookup {
  private readonly catalog: Catalog
  private readonly policy: Policy
  private readonly records: RecordCache
  private readonly answers?: LRUCache<string, KeptAnswer>
  private readonly minRecords: number
  private readonly publicOnly: () => boolean
  /** A kept answer holds only for the version that it was made in. */
  private version = 0

  constructor(catalog: Catalog, policy: Policy, { cachedRecords, answers, publicOnly = () => false }: LookupOptions) {
    const { cluster } = catalog.store
    this.catalog = catalog
    this.policy = policy
    this.publicOnly = publicOnly
    this.records = new RecordCache(catalog, cachedRecords, cluster ? CLUSTER_CACHE_MS : Infinity)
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

  /** Those of a peer's addresses that a client in `scope` gets. The default is a caller in this process. */
  shown(addresses: readonly string[], scope: Scope = 'loopback'): readonly string[] {
    return answerAddresses(addresses, this.audienceOf(scope))
  }

  async find(multihash: Uint8Array, scope: Scope = 'loopback'): Promise<readonly ProviderRecord[]> {
    const { answers, policy, version } = this
    const audience = this.audienceOf(scope)
    const kept = answers?.size ? answers.get(view(multihash).toString('latin1')) : undefined
    if (kept?.version === version && kept.audience === audience) return kept.records
    const numbers = await this.catalog.store.postings.get(multihash)
    if (numbers.length === 0) return NONE
    let all = numbers.map((number) => this.records.known(number))
    if (numbers.length === 1) all[0] ??= await this.records.resolveLone(numbers[0])
    if (all.includes(undefined)) all = await this.resolve(multihash, numbers.length === 1 ? undefined : numbers)

    const records: ProviderRecord[] = []
    for (const { claim, resolved } of this.believed(this.liveHits(all))) {
      const addresses = policy.addressesOf(claim.provider, claim)
      resolved.lines = linesOf(claim, resolved.context, addresses, this.catalog.directory.floorOf(claim), audience, resolved.lines)
      for (const record of resolved.lines.records) if (!record.extended || policy.isAllowed(record.provider)) records.push(record)
    }
    if (records.length >= this.minRecords) answers?.set(view(multihash).toString('latin1'), { version, audience, records })
    return records
  }

  /** The contexts that hold a multihash, each once, whether their claims count or not. */
  async hits(multihash: Uint8Array): Promise<Hit[]> {
    return this.liveHits(await this.resolve(multihash, await this.catalog.store.postings.get(multihash)))
  }

  private audienceOf(scope: Scope): Audience {
    return this.publicOnly() ? 'routable' : scope
  }

  /** The records of a multihash's numbers. If one is missing, the postings are read again; at once, when no `numbers` are given. */
  private async resolve(multihash: Uint8Array, numbers: number[] | undefined): Promise<(Resolved | undefined)[]> {
    const resolveAll = (list: number[]): Promise<(Resolved | undefined)[]> =>
      Promise.all(list.map(async (number) => this.records.known(number) ?? this.records.resolve(number)))
    const all = numbers && (await resolveAll(numbers))
    // A resync may have put a new number in the place of one since the postings were read.
    return !all || all.includes(undefined) ? resolveAll(await this.catalog.store.postings.get(multihash)) : all
  }

  private liveHits(all: (Resolved | undefined)[]): Hit[] {
    const { directory } = this.catalog
    const live: Hit[] = []
    for (const resolved of all) {
      const claim = resolved && directory.claims.get(resolved.number.claim)
      if (resolved && claim && isLive(resolved.number.position, resolved.context, directory.floorOf(claim))) live.push({ resolved, claim })
    }
    return (live.length < 2 ? live : highestOfEachContext(live)).filter((hit) => !hit.resolved.number.erases)
  }

  /** Where several publishers tell of one provider's context, the one that is believed soonest speaks. */
  private believed(hits: Hit[]): Hit[] {
    const { policy } = this
    const shown = hits.filter(({ claim }) => !claim.hidden && !policy.objection(claim))
    if (shown.length < 2) return shown
    const best = new Map<string, Hit>()
    for (const hit of shown) {
      const key = `${hit.claim.provider} ${hit.resolved.context.contextId}`
      const rival = best.get(key)?.claim
      if (!rival || policy.compare(hit.claim, rival) < 0) best.set(key, hit)
    }
    return [...best.values()]
  }
}
