import { isDeepStrictEqual } from 'node:util'
import type { Catalog } from '../../catalog/catalog.js'
import { valueAboveFloor } from '../../catalog/chain/position.js'
import type { Edit } from '../../catalog/records/record-store.js'
import { type ClaimRecord, type ExtendedSet, keys } from '../../catalog/records/records.js'
import type { ChainRecord } from '../../catalog/records/sync-records.js'
import type { Policy } from '../../policy/policy.js'
import type { SharedStore } from '../../store/store.js'
import { type ClaimView, CONTEXT_VERSIONS, type ContextName, type IndexNews, type SharedIndex, versionIndexOf } from './messages.js'

/** What of a chain the views of its claims depend on. */
const standingOf = (chain: ChainRecord | undefined): string => `${chain?.floor} ${chain?.proven}`

/** Whether a change of a claim leaves all views of its provider's claims as they were, as most do. */
function isSameForViews(before: ClaimRecord | undefined, after: ClaimRecord | undefined, floor: number): boolean {
  if (!before || !after || before.hidden !== after.hidden || before.signedBy !== after.signedBy) return false
  const [was, is] = [before, after].map(({ addresses }) => valueAboveFloor(addresses, floor)?.list)
  return before.extended === after.extended && was?.length === is?.length && (was ?? []).every((address, at) => address === is?.[at])
}

/** Tells the lookup threads of each change of the index and the policy, before whoever has made it goes on. */
export class IndexFeed {
  readonly shared: SharedIndex
  private send?: (news: IndexNews) => void
  private readonly views = new Map<number, ClaimView>()
  /** The claims and the chains' standings that the views were made from. */
  private readonly claims = new Map<number, ClaimRecord>()
  private readonly standings = new Map<string, string>()
  /** The claims whose views may have changed. */
  private readonly stale = new Set<number>()

  constructor(
    private readonly catalog: Catalog,
    private readonly store: SharedStore,
    private readonly policy: Policy
  ) {
    this.shared = { slots: store.slots.shared, contextVersions: new Int32Array(new SharedArrayBuffer(CONTEXT_VERSIONS * 4)) }
    catalog.recordStore.onEdit((edit) => this.noteEdit(edit))
    catalog.resident.copies.onChange((provider) => this.noteProvider(provider))
  }

  /** Tells `send` of all that there is, and then of each change. It takes the place of any earlier one. */
  sendTo(send: ((news: IndexNews) => void) | undefined): void {
    this.send = send
    this.views.clear()
    this.store.sharePostings(send && ((postings): void => send({ type: 'postings', postings })))
    this.policyChanged()
  }

  policyChanged(): void {
    this.noteAll()
    this.sendViews()
  }

  async context({ name, claim }: ContextName): Promise<IndexNews> {
    const version = Atomics.load(this.shared.contextVersions, versionIndexOf(name))
    const record = await this.catalog.recordStore.get(keys.context(name, claim))
    const extended = record?.extended && { ...record.extended, value: this.allowedOf(record.extended.value) }
    const context = record && { contextId: record.contextId, metadata: record.metadata, removal: record.removal, extended }
    return { type: 'context', name, claim, version, context }
  }

  private noteEdit({ key, value }: Edit): void {
    const { resident } = this.catalog
    if (key.table === 'contexts') Atomics.add(this.shared.contextVersions, versionIndexOf(key.group), 1)
    else if (key.table === 'claims') this.noteClaim(Number(key.group), value as ClaimRecord | undefined)
    else if (key.table === 'chains' && standingOf(value as ChainRecord | undefined) !== this.standings.get(key.item)) {
      if (value) this.standings.set(key.item, standingOf(value as ChainRecord))
      else this.standings.delete(key.item)
      for (const { provider } of resident.claimsOfPublisher(key.item)) this.noteProvider(provider)
      // A deleted chain no longer lists its claims.
      if (!value) for (const claim of resident.claims.values()) if (claim.publisher === key.item) this.noteProvider(claim.provider)
    } else if (key.table === 'settings') {
      const registered = keys.registration('').item
      if (key.item.startsWith(registered)) this.noteProvider(key.item.slice(registered.length))
      else this.noteAll()
    }
  }

  private noteClaim(id: number, claim: ClaimRecord | undefined): void {
    const { resident } = this.catalog
    const before = this.claims.get(id)
    // Of a registration and an advertisement the later gives the addresses.
    const isRegistered = claim && resident.settings.size > 0 && resident.setting(keys.registration(claim.provider))
    if (claim && !isRegistered && isSameForViews(before, claim, resident.floorOf(claim))) return
    this.noteStale(id)
    this.noteProvider((claim ?? before)?.provider ?? '')
  }

  private noteProvider(provider: string): void {
    for (const { id } of this.catalog.resident.claimsOfProvider(provider)) this.noteStale(id)
  }

  private noteAll(): void {
    const { contextVersions } = this.shared
    for (let at = 0; at < contextVersions.length; at++) Atomics.add(contextVersions, at, 1)
    for (const id of this.catalog.resident.claims.keys()) this.noteStale(id)
  }

  /** The views are made once the commit is whole. */
  private noteStale(id: number): void {
    if (this.stale.size === 0) queueMicrotask(() => this.sendViews())
    this.stale.add(id)
  }

  private sendViews(): void {
    const claims: [number, ClaimView | undefined][] = []
    for (const id of this.stale) {
      const claim = this.catalog.resident.claims.get(id)
      if (claim) this.claims.set(id, claim)
      else this.claims.delete(id)
      const view = claim && this.policy.isShown(claim) ? this.viewOf(claim) : undefined
      if (isDeepStrictEqual(view, this.views.get(id))) continue
      if (view) this.views.set(id, view)
      else this.views.delete(id)
      claims.push([id, view])
    }
    this.stale.clear()
    if (claims.length > 0) this.send?.({ type: 'claims', claims })
  }

  private viewOf(claim: ClaimRecord): ClaimView {
    const { id, provider, created } = claim
    const floor = this.catalog.resident.floorOf(claim)
    const chainSet = valueAboveFloor(claim.extended, floor)
    const addresses = this.policy.addressesOf(provider, claim)
    return { id, provider, addresses, floor, chainSet: chainSet && this.allowedOf(chainSet), rank: this.policy.rankOf(claim), created }
  }

  /** A blocked provider loses its addresses, and with them its line. Its entry stays, as a set with entries may override another. */
  private allowedOf({ override, providers }: ExtendedSet): ExtendedSet {
    return { override, providers: providers.map((entry) => (this.policy.isAllowed(entry.id) ? entry : { ...entry, addresses: [] })) }
  }
}
