/** A publisher's status follows from its records alone, so it survives a restart and is the same on every node. */
import type { Catalog } from '../catalog/catalog.js'
import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { PublisherRecord, Retry } from '../catalog/records/sync-records.js'
import { gapsOf, isGap } from '../catalog/chain/walk-list.js'
import type { PublisherStatus } from './types.js'
import type { Policy } from '../policy/policy.js'

/** Advertisements whose entries wait to be fetched for the first time, and again. */
export function backlogOf(resident: ResidentRecords, policy: Policy, publisher: string): { pending: number; retries: number } {
  const backlog = { pending: 0, retries: 0 }
  for (const claim of resident.claimsOfPublisher(publisher)) {
    if (claim.pending + claim.retries === 0 || policy.refusalReason(claim)) continue
    backlog.pending += claim.pending
    backlog.retries += claim.retries
  }
  return backlog
}

function knownAddresses({ worked, announced }: PublisherRecord): string[] {
  return (worked.length > 0 ? worked : announced).flatMap(({ address }) => address || [])
}

/** `held` is the work that the whole node has paused: fetching entries, or all of it. */
export function publisherStatus(
  { resident, recordStore: { clock } }: Catalog,
  policy: Policy,
  publisher: string,
  held?: 'entries' | 'all'
): PublisherStatus | undefined {
  const record = resident.publishers.get(publisher)
  if (!record) return undefined
  const chain = resident.chains.get(publisher)
  const walks = chain?.walks ?? []
  const { pending, retries } = backlogOf(resident, policy, publisher)
  const overQuota = pending + retries > 0 ? policy.reachedQuota(publisher) : undefined
  const entriesRetry = retries > 0 ? record.entriesRetry : undefined
  const waits = [record.headRetry, entriesRetry, ...walks.map((walk) => walk.retry)].filter(
    (retry): retry is Retry => retry?.error !== undefined
  )
  const now = clock.now()
  const isDue = (retry: Retry | undefined): boolean => (retry?.due ?? 0) <= now
  const isHeadAwaited = record.check !== undefined || record.hints.length > 0
  const hasWorkDue =
    (isHeadAwaited && isDue(record.headRetry)) ||
    walks.some((walk) => isDue(walk.retry)) ||
    (!held && !overQuota && (pending > 0 || (retries > 0 && (!entriesRetry?.error || isDue(entriesRetry)))))
  const hasWorkLeft = hasWorkDue || walks.length + pending + retries > 0 || isHeadAwaited || record.headRetry?.error !== undefined
  const mayWork = held !== 'all' && !record.suspended && policy.isAllowed(publisher)
  const gaps = walks.filter(isGap)
  const errors = waits.flatMap(({ error }) => error ?? []).sort((a, b) => b.time - a.time)
  return {
    publisher,
    state: hasWorkDue && mayWork ? 'syncing' : hasWorkLeft ? 'waiting' : 'idle',
    addresses: knownAddresses(record),
    head: chain?.head,
    lastContact: record.lastContact,
    progress: record.progress,
    backlog: { walks: walks.length, advertisements: pending + retries },
    error: errors.find((error) => !gaps.some((walk) => walk.retry?.error === error)) ?? errors[0],
    nextRetry: waits.length > 0 ? clock.wallTime() + Math.max(Math.min(...waits.map(({ due }) => due)) - now, 0) : undefined,
    overQuota,
    gaps: chain ? gapsOf(chain) : [],
    forked: chain?.forked,
    pruning: (mayWork && (chain?.reading?.prunes || chain?.reread?.prunes)) || undefined,
    skipped: chain?.skipped ?? []
  }
}

export function quotaReason({ entries, quota }: NonNullable<PublisherStatus['overQuota']>): string {
  return `the publisher has ${entries} live entries, and its quota here is ${quota} (policy.quota)`
}

/** The status's error, unless it is only a gap: a publisher may prune its chain, and that must not raise an alert for ever. */
export function failureOf({ error, gaps }: PublisherStatus): PublisherStatus['error'] {
  return error?.stage === 'advertisement' && gaps.includes(error.cid ?? '') ? undefined : error
}
