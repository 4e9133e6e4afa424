import type { Catalog } from '../catalog/catalog.js'
import { type AdRecord, keys, PROVIDER_REMOVED } from '../catalog/records/records.js'
import { holderOf } from '../catalog/contexts/repeats.js'
import type { Failure } from '../catalog/records/sync-records.js'
import type { AdvertisementStatus } from './types.js'
import type { Policy } from '../policy/policy.js'
import { quotaReason } from './publisher-status.js'

const PREFERENCE: AdvertisementStatus['state'][] = ['indexed', 'resyncing', 'pending', 'skipped']

function stateOf(ad: AdRecord): AdvertisementStatus {
  if (ad.state === 'indexed') return { state: 'indexed', indexedTime: ad.time }
  if (ad.state === 'removed') return { state: 'skipped', reason: 'a later advertisement removes its context', skippedTime: ad.time }
  if (ad.state === 'skipped') return { state: 'skipped', reason: ad.reason, skippedTime: ad.time }
  return { state: ad.replaced === undefined ? 'pending' : 'resyncing', reason: ad.reason }
}

/** The failure behind the reason of an advertisement that waits. Earlier releases stored only its message, which has no scope. */
function failureBehind({ reason, failure, time }: AdRecord): Failure | undefined {
  if (reason === undefined || reason.startsWith('its entries are slow to come')) return undefined
  return failure ?? { stage: 'entries', code: 'ERR_UNEXPECTED', message: reason, time }
}

/** The status by one publisher's record. A peer that serves a copy of another's advertisement cannot make it count as skipped. */
function statusUnder({ resident }: Catalog, policy: Policy, publisher: string, ad: AdRecord): AdvertisementStatus | undefined {
  const chain = resident.chains.get(publisher)
  if (!chain || ad.position[0] < chain.floor) return undefined
  // Without a signer, the fault lies in the block itself, whoever served it.
  const isAuthor = ad.signer === undefined || ad.signer === publisher || (ad.provider === publisher && chain.proven)
  if (ad.claim === undefined) return isAuthor ? stateOf(ad) : undefined
  const claim = resident.claims.get(ad.claim)
  const refusalReason = claim ? policy.refusalReason(claim) : PROVIDER_REMOVED
  if (refusalReason) return isAuthor ? { state: 'skipped', reason: refusalReason, skippedTime: ad.time } : undefined
  const status = stateOf(ad)
  const overQuota = ad.state === 'pending' && policy.reachedQuota(publisher)
  if (overQuota) return { ...status, reason: quotaReason(overQuota) }
  if (ad.state === 'pending') return { ...status, failure: failureBehind(ad) }
  if (status.state === 'indexed' && chain.reading?.refetch && ad.position[0] < chain.base) return { state: 'resyncing' }
  return isAuthor || status.state !== 'skipped' ? status : undefined
}

/** A repeat has the state of the advertisement that holds its entries. */
async function withHolderState({ recordStore }: Catalog, publisher: string, ad: AdRecord): Promise<AdRecord> {
  const holder = (await holderOf(recordStore, publisher, ad))?.ad
  return holder ? { ...ad, state: holder.state, replaced: holder.replaced, reason: holder.reason, failure: holder.failure } : ad
}

/** Reads only records that are on disk, so an advertisement that is reported as indexed still is after a crash. */
export async function advertisementStatus(catalog: Catalog, policy: Policy, cid: string): Promise<AdvertisementStatus> {
  const statuses: AdvertisementStatus[] = []
  for await (const [publisher, ad] of catalog.recordStore.rows(keys.ad(cid, ''))) {
    const status = statusUnder(catalog, policy, publisher, ad.repeats ? await withHolderState(catalog, publisher, ad) : ad)
    if (status) statuses.push(status)
  }
  return statuses.sort((a, b) => PREFERENCE.indexOf(a.state) - PREFERENCE.indexOf(b.state))[0] ?? { state: 'unknown' }
}
