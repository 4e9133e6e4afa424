/** What happens to a publisher that stops answering: it is polled, then its providers are hidden, then removed. */
import type { Directory } from '../../catalog/directory.js'
import type { Transaction } from '../../catalog/transaction.js'
import type { ClaimRecord } from '../../catalog/records.js'
import type { PublisherRecord, Retry } from '../../catalog/sync-records.js'
import { dropChain, dropClaims } from '../../catalog/sweep.js'
import type { Config } from '../../config/schema.js'
import type { Assignment } from './assignment.js'
import { publisherSettings, settingsFor } from '../settings.js'

/** A poll is retried like any other request this many times, and from then on only every `pollRetry`. */
const QUICK_POLL_RETRIES = 5

/** When the publisher's head is to be read next. */
export function headDue(config: Config['ingest'], directory: Directory, publisher: string, record: PublisherRecord): number {
  if (record.retired) return Infinity
  if (record.headRetry) return record.headRetry.due
  if (record.check || record.hints.length > 0) return 0
  return (record.lastContact ?? record.created) + publisherSettings(config, directory, publisher).pollAfter
}

/** Drops a publisher's last provider, or else just those named. */
export function removeProviders(assignment: Assignment, tx: Transaction, removed: (claim: ClaimRecord) => boolean): void {
  const had = tx.chain.claims.length
  dropClaims(tx, removed)
  if (tx.chain.claims.length === 0) retire(assignment, tx, had > 0 ? 'kept' : 'forgotten')
}

export function retire(assignment: Assignment, tx: Transaction, retired: 'kept' | 'forgotten'): void {
  assignment.interrupt()
  dropChain(tx)
  const { created, worked, lastContact, progress } = assignment.record
  tx.put(assignment.key, { created, worked, lastContact, progress, announced: [], hints: [], retired })
}

/** No address has given a head. Providers are hidden or removed only here, so never for a time in which nobody asked. */
export async function noteSilence(assignment: Assignment, retry: Retry): Promise<void> {
  const { record, settings, publisher, parts } = assignment
  const now = Date.now()
  const silentSince = record.silentSince ?? (now >= (record.lastContact ?? record.created) + settings.pollAfter ? now : undefined)
  if (silentSince === undefined) return assignment.update({ headRetry: retry })

  const periods = (claim: ClaimRecord): Config['ingest'] => settingsFor(parts.config().ingest, [claim.provider, publisher])
  const claims = parts.catalog.directory.claimsOfPublisher(publisher)
  const deadlines = (claims.length > 0 ? claims.map(periods) : [settings]).flatMap(({ hideAfter, removeAfter }) => [hideAfter, removeAfter])
  const isAwaited = record.check !== undefined || record.hints.length > 0
  const poll = now + settings.pollRetry
  const due = isAwaited || retry.failures < QUICK_POLL_RETRIES ? Math.min(retry.due, poll) : poll
  const isExpired = (claim: ClaimRecord): boolean => now >= silentSince + periods(claim).removeAfter
  assignment.update({
    silentSince,
    headRetry: { ...retry, due: Math.min(due, ...deadlines.map((period) => silentSince + period).filter((time) => time > now)) },
    incomplete: record.incomplete || claims.some(isExpired) || undefined
  })
  await assignment.chain.edit((tx) => {
    for (const claim of claims) {
      if (claim.hidden || now < silentSince + periods(claim).hideAfter) continue
      parts.logger.warn({ publisher, provider: claim.provider }, 'a provider is hidden, as its publisher does not answer')
      tx.changeClaim(claim.id, () => ({ hidden: true }))
    }
    if (claims.length > 0 ? !claims.some(isExpired) : now < silentSince + settings.removeAfter) return
    parts.logger.warn(
      { publisher, providers: claims.filter(isExpired).map(({ provider }) => provider) },
      'providers are removed, as their publisher does not answer'
    )
    removeProviders(assignment, tx, isExpired)
  })
}

export function showProviders(tx: Transaction): void {
  for (const id of tx.chain.claims) if (tx.claim(id)?.hidden) tx.changeClaim(id, () => ({ hidden: undefined }))
}
