/** The part of `step` for a head that cannot be read: the publisher is polled, and in time its providers are hidden or removed. */
import type { PublisherRecord } from '../../catalog/records/sync-records.js'
import { changed } from '../../util/changed.js'
import type { Moment, Outcome, PublisherEvent } from './events.js'

/** A poll is retried like any other request this many times, and from then on only every `pollRetry`. */
const QUICK_POLL_RETRIES = 5
/** At a start the fault is more often this node's, whose network may not be up yet. */
const QUICK_RETRIES_AT_START = 12

/** Only the time between two failed polls counts as silence, and only if this node was running and heard from others. */
export function afterSilence(
  record: PublisherRecord,
  { retry, periods, othersAnswer }: Extract<PublisherEvent, { type: 'round failed' }>,
  { now, wallTime, settings }: Moment
): Outcome {
  const heardAt = record.heardAt ?? record.lastContact ?? record.created
  if (record.silentSince === undefined && now < heardAt + settings.pollAfter) return { record: changed(record, { headRetry: retry }) }

  const { counted: before = 0, failedAt = now } = record.silence ?? {}
  // An interval much longer than `pollRetry` means that this node was off, so it does not count in full.
  const counted = before + (othersAnswer ? Math.min(Math.max(now - failedAt, 0), 2 * settings.pollRetry) : 0)
  const isAwaited = record.check !== undefined || record.hints.length > 0
  const poll = now + settings.pollRetry
  const deadlines = periods.flatMap(({ hideAfter, removeAfter }) => [hideAfter, removeAfter]).filter((period) => period > counted)
  const due = Math.min(
    isAwaited || retry.failures < (record.unchecked ? QUICK_RETRIES_AT_START : QUICK_POLL_RETRIES) ? Math.min(retry.due, poll) : poll,
    ...(othersAnswer ? deadlines.map((period) => now + period - counted) : [])
  )
  return {
    record: changed(record, {
      headRetry: { ...retry, due },
      silentSince: record.silentSince ?? wallTime,
      silence: { counted, failedAt: now },
      incomplete: record.incomplete || periods.some(({ removeAfter }) => counted >= removeAfter) || undefined
    }),
    effects: [{ type: 'expire providers', silentFor: counted }]
  }
}
