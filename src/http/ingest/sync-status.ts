import type { Stage } from '../../catalog/records/sync-records.js'
import { shownStatus } from '../../find/shown-status.js'
import type { Scope } from '../../scope.js'
import type { PublisherStatus } from '../../status/types.js'
import { requireJson } from '../accept.js'
import { sendLazyList } from '../lazy-list.js'
import { peerOf } from '../parameters.js'
import { type Call, timestamp } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

/** What we add to the SyncStatus of IPNI's OpenAPI file. */
export interface PublisherJson {
  State: PublisherStatus['state']
  Addresses: string[]
  Head?: string
  LastContact?: string
  Progress: { Advertisements: number; Multihashes: number; Bytes: number }
  Backlog: { Walks: number; Advertisements: number }
  Error?: { Stage: Stage; Code: string; Message: string; Address?: string; Cid?: string; Time?: string }
  NextRetry?: string
  OverQuota?: { Entries: number; Quota: number }
  Gaps: string[]
  Forked?: string
  Pruning?: boolean
  Skipped: { Ad: string; Reason: string }[]
}

function publisherJson(status: PublisherStatus): PublisherJson {
  const { state, addresses, head, lastContact, progress, backlog, error, nextRetry, overQuota, gaps, forked, pruning, skipped } = status
  return {
    State: state,
    Addresses: addresses,
    Head: head,
    LastContact: timestamp(lastContact),
    Progress: { Advertisements: progress.advertisements, Multihashes: progress.multihashes, Bytes: progress.bytes },
    Backlog: { Walks: backlog.walks, Advertisements: backlog.advertisements },
    Error: error && {
      Stage: error.stage,
      Code: error.code,
      Message: error.message,
      Address: error.address,
      Cid: error.cid,
      Time: timestamp(error.time)
    },
    NextRetry: nextRetry === undefined ? undefined : new Date(nextRetry).toISOString(),
    OverQuota: overQuota && { Entries: overQuota.entries, Quota: overQuota.quota },
    Gaps: gaps,
    Forked: forked,
    Pruning: pruning,
    Skipped: skipped.map(({ cid, reason }) => ({ Ad: cid, Reason: reason }))
  }
}

/** As Go prints a duration: `1h2m3s`. */
function elapsed(milliseconds: number): string {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0)
  const minutes = Math.floor(seconds / 60)
  return `${minutes >= 60 ? `${Math.floor(minutes / 60)}h` : ''}${minutes > 0 ? `${minutes % 60}m` : ''}${seconds % 60}s`
}

/** The specification's three phases. Ours run side by side, so they share their times; each history holds the latest run. */
function phases({ state, head, progress, backlog, error }: PublisherStatus): object {
  const { startTime, advertisements, chunks, multihashes, bytes } = progress
  if (startTime === undefined) return {}
  const endTime = state === 'idle' ? (progress.endTime ?? startTime) : undefined
  const run = (...stages: Stage[]): object => ({
    StartTime: timestamp(startTime),
    EndTime: timestamp(endTime),
    Ongoing: endTime === undefined || undefined,
    Elapsed: elapsed((endTime ?? Date.now()) - startTime),
    Error: error && stages.includes(error.stage) ? error.message : undefined
  })
  const total = Math.max(advertisements, backlog.advertisements)
  const Scan = { ...run('head', 'advertisement'), AdsScanned: advertisements, HeadAd: head }
  const Processing = {
    ...run('store'),
    AdsProcessed: total - backlog.advertisements,
    AdsTotal: total,
    AdsLeft: backlog.advertisements || undefined
  }
  const Download = { ...run('entries'), BytesDownloaded: bytes, EntryChunkCount: chunks, MultihashCount: multihashes }
  return endTime === undefined
    ? { Scan, Processing, Download }
    : { ScanHistory: [Scan], ProcessingHistory: [Processing], DownloadHistory: [Download] }
}

/** `scope`, if given, replaces each client's own. */
export function syncStatusRoutes({ ingest, activity }: IndexerDependencies, scope?: Scope): Routes {
  function statusJson(whole: PublisherStatus, call: Call): object {
    const status = shownStatus(whole, scope ?? call.scope)
    return { Provider: activity.providerOf(status.publisher), ...phases(status), ...publisherJson(status) }
  }

  return {
    '/sync/status': {
      GET(call) {
        requireJson(call)
        const member = (status: PublisherStatus): string => `"${status.publisher}":${JSON.stringify(statusJson(status, call))}`
        return sendLazyList(call, ['{', ',', '}'], ingest.publisherStatuses(), member, () => call.empty(204))
      }
    },
    '/sync/status/{publisher}': {
      GET(call) {
        requireJson(call)
        const status = ingest.publisherStatus(peerOf(call))
        return status ? call.json(statusJson(status, call)) : call.empty(204)
      }
    }
  }
}
