import { valueAboveFloor } from '../catalog/chain/position.js'
import { type ClaimRecord, type ExtendedSet, keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import { hasWaitingAds } from '../catalog/chain/walk-list.js'
import { failureOf, publisherStatus } from '../status/publisher-status.js'
import { providerState } from '../status/provider-state.js'
import type { Scope } from '../scope.js'
import type { Lookup } from './lookup.js'
import { shownFailure } from './shown-status.js'
import { Slices } from '../util/slices.js'
import type { ExtendedProviderInfo, ProviderInfo } from './types.js'

/** Contexts with extended providers that a provider's record lists. Find answers use them all. */
const MAX_LISTED_CONTEXTS = 10_000
const READ_AT_ONCE = 128

async function extendedOf(lookup: Lookup, claim: ClaimRecord, scope: Scope): Promise<ProviderInfo['extended']> {
  const { recordStore, resident } = lookup.catalog
  const entriesOf = (set: ExtendedSet | undefined): ExtendedProviderInfo[] =>
    (set?.providers ?? [])
      .filter(({ id }) => lookup.policy.isAllowed(id))
      .map(({ id, addresses, metadata }) => ({ id, addresses: lookup.shown(addresses, scope), metadata: Buffer.from(metadata, 'base64') }))
  const floor = resident.floorOf(claim)
  const chain = entriesOf(valueAboveFloor(claim.extended, floor))
  const contexts: NonNullable<ProviderInfo['extended']>['contexts'] = []
  if (claim.contextual) {
    const names = await recordStore.scan(keys.extended(claim.id, 0), MAX_LISTED_CONTEXTS)
    const slices = new Slices()
    for (let from = 0; from < names.length; from += READ_AT_ONCE) {
      const some = names.slice(from, from + READ_AT_ONCE)
      for (const context of await Promise.all(some.map(([, name]) => recordStore.get(keys.context(name, claim.id))))) {
        const set = valueAboveFloor(context?.extended, floor)
        if (context && set?.providers.length)
          contexts.push({ contextId: Buffer.from(context.contextId, 'base64'), override: set.override, providers: entriesOf(set) })
      }
      if (slices.isOver) await slices.next()
    }
  }
  return chain.length + contexts.length > 0 ? { chain, contexts } : undefined
}

export async function providerInfo(lookup: Lookup, id: string, scope: Scope = 'loopback'): Promise<ProviderInfo | undefined> {
  const { catalog, policy } = lookup
  const { resident } = catalog
  const state = providerState(resident, policy, id)
  if (!state) return undefined
  const claims = policy.claimsOn(id)
  const claim = claims.find(({ hidden }) => !hidden) ?? claims.at(0)
  const info: ProviderInfo = {
    id,
    addresses: lookup.shown(policy.addressesOf(id, claim), scope),
    lag: 0,
    indexCount: claims.reduce((sum, each) => sum + resident.entriesOf(each), 0),
    inactive: state === 'inactive'
  }
  if (!claim || claim.publisher === LOCAL_PUBLISHER) return info

  const status = publisherStatus(catalog, policy, claim.publisher)
  const failure = status && failureOf(status)
  const latest = claim.latest?.value
  const chain = resident.chains.get(claim.publisher)
  // Clients take the last advertisement, and all before it, as indexed. So while any waits, an earlier one is named.
  const last = chain && hasWaitingAds(chain, claim) ? valueAboveFloor(claim.completed, chain.floor) : latest
  const frozen = resident.setting(keys.frozen())
  const untouched = frozen && latest?.cid ? { advertisement: latest.cid, time: frozen } : undefined
  return {
    ...info,
    publisher: { id: claim.publisher, addresses: lookup.shown(status?.addresses ?? [], scope) },
    lastAdvertisement: last?.cid,
    lastAdvertisementTime: last?.time,
    lag: status ? status.backlog.advertisements + Math.max(0, status.backlog.walks - status.gaps.length) : 0,
    gaps: status?.gaps.length ? status.gaps : undefined,
    skipped: status?.skipped.length ? status.skipped.map(({ cid }) => cid) : undefined,
    frozenAt: frozen && claim.frozenAt?.time === frozen ? claim.frozenAt : untouched,
    lastError: failure && { message: shownFailure(failure, scope).message, time: failure.time },
    extended: await extendedOf(lookup, claim, scope)
  }
}
