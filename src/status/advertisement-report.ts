/** All that the web page tells of an advertisement, and of a stretch of a chain. */
import type { Catalog } from '../catalog/catalog.js'
import { contextOf } from '../catalog/contexts/numbers.js'
import { isLive } from '../catalog/garbage/liveness.js'
import { type AdRecord, keys } from '../catalog/records/records.js'
import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { Retry, Walk } from '../catalog/records/sync-records.js'
import type { Policy } from '../policy/policy.js'
import { advertisementStatus } from './advertisement-status.js'
import { adviceOnSkip, adviceOnWait, REMOVED_ADVICE, UNKNOWN_ADVICE } from './advice.js'
import type { AdvertisementReport, ChainReport } from './types.js'

/** The walk that has come down to an advertisement, and has not taken it. */
function walkAt({ chains }: ResidentRecords, publisher: string, cid: string): Pick<Walk, 'id' | 'retry'> | undefined {
  const chain = chains.get(publisher)
  return chain?.walks.find(({ cursor }) => cursor === cid) ?? chain?.stopped.find(({ cursor }) => cursor === cid)
}

const hasAnnounced = ({ publishers }: ResidentRecords, publisher: string, cid: string): boolean =>
  publishers.get(publisher)?.hints.some((hint) => hint.cid === cid) === true

/** The publisher whose chain has led to an advertisement that is not fetched yet, or that has announced it. */
function awaitedFrom(resident: ResidentRecords, cid: string): string | undefined {
  for (const publisher of resident.chains.keys()) if (walkAt(resident, publisher, cid)) return publisher
  for (const publisher of resident.publishers.keys()) if (hasAnnounced(resident, publisher, cid)) return publisher
  return undefined
}

/** A publisher that has served the advertisement: its signer if that has, or else the first. */
async function servedBy({ recordStore }: Catalog, cid: string): Promise<string | undefined> {
  let first: string | undefined
  for await (const [publisher, { signer }] of recordStore.rows(keys.ad(cid, ''))) {
    if (publisher === signer) return publisher
    first ??= publisher
  }
  return first
}

/** What this very advertisement waits for: its entries, its own block, or the head that is to vouch for it. */
async function retryOf({ resident, recordStore }: Catalog, publisher: string, cid: string, ad?: AdRecord): Promise<Retry | undefined> {
  if (ad) return ad.queue === 'retries' ? recordStore.get(keys.queued(ad.queue, publisher, ad.number as number)) : undefined
  const walk = walkAt(resident, publisher, cid)
  if (walk) return walk.retry
  return hasAnnounced(resident, publisher, cid) ? resident.publishers.get(publisher)?.headRetry : undefined
}

/** Whether a later advertisement has removed its entries. */
async function isRemoved({ recordStore }: Catalog, ad: AdRecord): Promise<boolean> {
  if (!ad.statement?.entries || ad.claim === undefined) return false
  return !isLive(ad.position, await recordStore.get(keys.context(contextOf(ad), ad.claim)), 0)
}

async function reportUnder(catalog: Catalog, policy: Policy, publisher: string, cid: string): Promise<AdvertisementReport> {
  const { recordStore } = catalog
  const [status, ad] = await Promise.all([advertisementStatus(catalog, policy, cid), recordStore.get(keys.ad(cid, publisher))])
  const { provider, previous, count: entries, statement } = ad ?? {}
  const kind = statement && (statement.isRm ? 'removal' : statement.entries ? 'entries' : 'update')
  const report: AdvertisementReport = { cid, ...status, publisher, provider, previous, kind, entries }
  if (status.state === 'skipped') return { ...report, advice: adviceOnSkip(status.reason ?? '') }
  if (status.state === 'indexed')
    return ad && (await isRemoved(catalog, ad)) ? { ...report, state: 'removed', advice: REMOVED_ADVICE } : report

  const { clock } = recordStore
  const retry = await retryOf(catalog, publisher, cid, ad)
  const failure = status.failure ?? retry?.error
  const nextRetry = retry && failure && clock.wallTime() + Math.max(retry.due - clock.now(), 0)
  return { ...report, failure, nextRetry, advice: adviceOnWait(status.reason ?? '') }
}

export async function advertisementReport(catalog: Catalog, policy: Policy, cid: string): Promise<AdvertisementReport> {
  const publisher = (await servedBy(catalog, cid)) ?? awaitedFrom(catalog.resident, cid)
  return publisher === undefined ? { cid, state: 'unknown', advice: UNKNOWN_ADVICE } : reportUnder(catalog, policy, publisher, cid)
}

/** `count` advertisements from `from` down. Below one that is missing it goes on with what an earlier walk has fetched. */
export async function chainReport(catalog: Catalog, policy: Policy, publisher: string, count: number, from?: string): Promise<ChainReport> {
  const { resident, recordStore } = catalog
  const chain = resident.chains.get(publisher)
  const advertisements: AdvertisementReport[] = []
  const isOnChain = from === undefined || walkAt(resident, publisher, from) || (await recordStore.get(keys.ad(from, publisher)))
  let next = isOnChain ? (from ?? chain?.head) : undefined
  while (next !== undefined && advertisements.length < count) {
    const report = await reportUnder(catalog, policy, publisher, next)
    const walk = walkAt(resident, publisher, next)
    advertisements.push(report)
    next = report.previous ?? (walk && chain?.tips?.findLast((tip) => tip.walk < walk.id)?.cid)
  }
  return { advertisements, older: next }
}
